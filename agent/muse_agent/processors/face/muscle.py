"""Measures how active the muscles of the face are, in blocks of 1/16 s."""

import numpy as np
from numpy.typing import NDArray

from muse_agent.samples import CHANNELS, RATE_HZ, TICK, Floats, Hole

BLOCK = 16
BLOCKS_PER_TICK = TICK // BLOCK
_TAPS = 25
# The band-pass delays by this many samples.
DELAY = _TAPS // 2
_SPAN = TICK + _TAPS - 1
_KEPT = 8 * RATE_HZ // BLOCK
# A click, as from a jump in the phase of mains, raises this many blocks.
CLICK = 2
# No electrode on skin is quieter than this, so a flat one is not given a huge level.
_LEAST_REST_UV = 0.25
# Keeps a flat channel above zero, since levels are divided by each other.
_LEAST_UV = 0.01


def _band_pass() -> Floats:
    """70 to 90 Hz, as a matrix from `_SPAN` samples to `TICK`.

    Muscle activity stands about twice as far above the EEG there as from 20 to 40 Hz. The taps are
    a windowed cosine with DC, mains and its harmonics projected out (150 Hz aliases to 106).
    """
    phase = 2 * np.pi * (np.arange(_TAPS) - DELAY) / RATE_HZ
    window = np.hanning(_TAPS + 2)[1:-1]
    wave, hum = np.cos(80 * phase), np.cos(np.outer([0, 50, 60, 100, 106, 120], phase))
    taps = window * (wave - np.linalg.solve(hum * window @ hum.T, hum * window @ wave) @ hum)
    return np.array([np.convolve(row, taps / (taps @ wave), "valid") for row in np.eye(_SPAN)])


_BAND_PASS = _band_pass()


class Muscle:
    """Up to 8 s of the Muse's four channels in blocks of 1/16 s, newest last.

    Attributes:
        uv: The RMS from 70 to 90 Hz, shape (channels, blocks).
        rest_uv: Its lower quartile, which a gesture hardly moves, shape (channels, 1).
        level: For each block, the second highest of the electrodes' ratios of `uv` to `rest_uv`.
            One electrode that pops cannot raise it, and two noisy ones cannot hide a burst.
    """

    def __init__(self) -> None:
        self.uv: Floats = np.empty((len(CHANNELS), 0))
        self.rest_uv: Floats = np.ones((len(CHANNELS), 1))
        self.level: list[float] = []
        self._ticks = 0

    def extend(self, raw_uv: Floats, holes: NDArray[np.uint8] | None) -> None:
        """Add the tick with which `raw_uv` and its `holes` end. They hold two ticks or more."""
        blocks = (raw_uv[:, -_SPAN:] @ _BAND_PASS).reshape(-1, BLOCKS_PER_TICK, BLOCK)
        uv = np.sqrt(np.vecdot(blocks, blocks) / BLOCK + _LEAST_UV**2)
        if holes is not None:
            self._carry_over(uv, holes[:, -TICK - DELAY : -DELAY].reshape(blocks.shape))
        self.uv = np.concatenate([self.uv[:, BLOCKS_PER_TICK - _KEPT :], uv], axis=1)
        self._ticks += 1
        if self.uv.shape[1] < _KEPT or self._ticks % (RATE_HZ // TICK) == 0:
            quartile = np.sort(self.uv)[:, self.uv.shape[1] // 4, None]
            self.rest_uv = np.maximum(quartile, _LEAST_REST_UV)
        self.level += [sorted(block)[-2] for block in (uv / self.rest_uv).T.tolist()]
        del self.level[:-_KEPT]

    def _carry_over(self, uv: Floats, holes: NDArray[np.uint8]) -> None:
        """Concealment cannot estimate muscle, so a half-missing block repeats the one before."""
        for row, block in np.argwhere(np.count_nonzero(holes, axis=2) >= BLOCK // 2).tolist():
            if Hole.LOST in holes[row, block] or not self.level:
                uv[row, block] = self.rest_uv[row, 0]
            else:
                uv[row, block] = uv[row, block - 1] if block else self.uv[row, -1]
