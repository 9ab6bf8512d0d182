"""Made-up EEG with the gross features of a real wearer."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from muse_agent.samples import CHANNELS, RATE_HZ, Chunk, Floats

Activity = Literal["eyes_open", "eyes_closed", "unworn"]
Gesture = Literal["blink", "double_blink", "jaw_clench", "bite", "eyebrow_raise"]

_BLOCK = 32
_BLINK_EVERY_S = (3.0, 5.0)
# By channel. The reference sits on the forehead, so the ears see the most of everything.
_BACKGROUND_UV = np.array([[9.0], [5.0], [5.0], [9.0]])
_ALPHA_UV = np.array([[20.0], [4.0], [4.0], [19.0]])
_BLINK_UV = np.array([[-170.0], [-45.0], [-45.0], [-165.0]])
_MUSCLE_UV = np.array([[90.0], [30.0], [30.0], [90.0]])
_JOLT_UV = np.array([[-400.0], [-20.0], [-20.0], [-390.0]])
_BROW_UV = np.array([[-150.0], [600.0], [580.0], [-150.0]])
_OFFSET_UV = np.array([[28.0], [35.0], [31.0], [24.0]])


def _pink_kernel() -> Floats:
    """An FIR filter of unit gain that gives white noise the 1/f spectrum of EEG."""
    kernel = np.fft.fftshift(np.fft.irfft(np.maximum(np.arange(RATE_HZ // 2 + 1), 1) ** -0.65))
    return np.asarray(kernel / np.linalg.norm(kernel), dtype=np.float64)


class Wearer:
    """An endless source of chunks. Set `activity` or call `make` at any time.

    With open eyes the wearer blinks now and then, unless `blinks` is off.
    """

    def __init__(self, activity: Activity = "eyes_open", seed: int = 0, blinks: bool = True):
        self.activity, self.blinks = activity, blinks
        self._random = np.random.default_rng(seed)
        self._kernel = _pink_kernel()
        self._noise = self._white(len(self._kernel) - 1)
        self._gesture = np.zeros((len(CHANNELS), 0))
        self._sample = 0
        self._plan_blink()

    def __iter__(self) -> Iterator[Chunk]:
        return self

    def __next__(self) -> Chunk:
        t = (self._sample + np.arange(_BLOCK)) / RATE_HZ
        self._sample += _BLOCK
        mains = np.sin(2 * np.pi * 50 * t)
        if self.activity == "unworn":
            return Chunk(np.clip(1500 * mains + 400 * self._white(_BLOCK), -1000, 1000))
        if self.blinks and self.activity == "eyes_open" and t[0] >= self._next_blink_s:
            self.make("blink")
        uv = _OFFSET_UV + _BACKGROUND_UV * self._background() + 6 * mains
        if self.activity == "eyes_closed":
            waxing = 1 + 0.25 * np.sin(2 * np.pi * 0.4 * t)
            uv += _ALPHA_UV * waxing * np.sin(2 * np.pi * 10 * t + np.sin(2 * np.pi * 0.7 * t))
        now, self._gesture = self._gesture[:, :_BLOCK], self._gesture[:, _BLOCK:]
        uv[:, : now.shape[1]] += now
        return Chunk(uv)

    def make(self, gesture: Gesture) -> None:
        """Begin a gesture, after any that is under way."""
        if gesture == "jaw_clench":
            uv = self._muscle(RATE_HZ)
        elif gesture == "bite":
            jolt = np.sin(2 * np.pi * 16 * np.arange(64) / RATE_HZ) * np.hanning(64)
            uv = 1.3 * self._muscle(64) + _JOLT_UV * jolt
        elif gesture == "eyebrow_raise":
            uv = _BROW_UV * np.concatenate([np.hanning(64), -0.6 * np.hanning(96)])
            uv[:, :64] += self._muscle(64)
        else:
            # A sharp trough as the lids close, and a shallow rebound.
            shape = np.concatenate([np.hanning(56), -0.25 * np.hanning(56)])
            uv = _BLINK_UV * np.tile(shape, 1 + (gesture == "double_blink"))
        self._gesture = np.concatenate([self._gesture, uv], axis=1)
        self._plan_blink()

    def _muscle(self, n: int) -> Floats:
        uv: Floats = _MUSCLE_UV * np.diff(self._white(n + 1)) / np.sqrt(2) * np.hanning(n) ** 0.25
        return uv

    def _plan_blink(self) -> None:
        self._next_blink_s = self._sample / RATE_HZ + self._random.uniform(*_BLINK_EVERY_S)

    def _white(self, n: int) -> Floats:
        return self._random.standard_normal((len(CHANNELS), n))

    def _background(self) -> Floats:
        noise = np.concatenate([self._noise, self._white(_BLOCK)], axis=1)
        self._noise = noise[:, _BLOCK:]
        return np.array([np.convolve(row, self._kernel, "valid") for row in noise])
