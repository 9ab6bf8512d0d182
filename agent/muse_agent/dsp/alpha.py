"""A quick, steady measure of the alpha rhythm at one electrode, for feedback."""

import math
from collections import deque

import numpy as np

from muse_agent.dsp.spectrum import FLOOR, band_matrix, welch
from muse_agent.samples import RATE_HZ, TICK, Floats

WINDOW_SAMPLES = RATE_HZ
# Theta, alpha, low beta and gamma. A one-second window smears each band by a hertz, so this alpha
# covers 8 to 12 Hz. Beta stops short of a tone near 22 Hz that many Muses pick up from their radio.
_BANDS_HZ = ((4.0, 7.0), (9.0, 12.0), (14.0, 20.0), (30.0, 45.0))
_DENSITIES = band_matrix(_BANDS_HZ) / np.diff(_BANDS_HZ).T
# Theta counts for more than beta, since what is left of a blink then lowers the contrast.
_THETA_WEIGHT = 0.7
_TIME_CONSTANT_S = 2.0
_KEEP = math.exp(-TICK / RATE_HZ / _TIME_CONSTANT_S)
# A window is skipped if its peak-to-peak swing, or its gamma power, is more than this many times
# what is usual for the electrode.
_MOST_SWING, _MOST_GAMMA = 2.2, 3.0
_USUAL_TICKS = 30 * RATE_HZ // TICK
_SETTLED_WINDOWS = 4


def measure(filtered_uv: Floats) -> list[list[float]]:
    """For each channel of (channels, samples): the four bands in µV²/Hz, then its swing in µV."""
    values = np.column_stack([welch(filtered_uv) @ _DENSITIES + FLOOR, np.ptp(filtered_uv, axis=1)])
    rows: list[list[float]] = values.tolist()
    return rows


class AlphaMeter:
    """How far alpha stands above theta and beta, in dB, smoothed over the usable windows.

    A blink or a tense muscle raises every band, so it adds little to this contrast, and windows
    that hold one are skipped. Such a window is recognised by comparison with the electrode's own
    last 30 s, because a fixed limit would reject everything from a wearer whose signal is always
    large.

    Attributes:
        stale_ticks: How many ticks ago the last usable window ended.
    """

    def __init__(self) -> None:
        self._swings_uv: deque[float] = deque(maxlen=_USUAL_TICKS)
        self._gammas: deque[float] = deque(maxlen=_USUAL_TICKS)
        self._sums = [0.0, 0.0, 0.0]
        self._windows = self.stale_ticks = 0

    @property
    def db(self) -> float | None:
        """None until a few windows have been usable."""
        if self._windows < _SETTLED_WINDOWS:
            return None
        theta, alpha, beta = (10 * math.log10(total) for total in self._sums)
        return alpha - _THETA_WEIGHT * theta - (1 - _THETA_WEIGHT) * beta

    def update(self, measured: list[float] | None) -> None:
        """Call once a tick with this electrode's row of `measure`, or None if it has no signal."""
        self.stale_ticks += 1
        if measured is None:
            return
        *bands, gamma, swing_uv = measured
        self._swings_uv.append(swing_uv)
        self._gammas.append(gamma)
        large = swing_uv > _MOST_SWING * _usual(self._swings_uv)
        if large or gamma > _MOST_GAMMA * _usual(self._gammas):
            return
        self._sums = [_KEEP * total + new for total, new in zip(self._sums, bands, strict=True)]
        self._windows, self.stale_ticks = self._windows + 1, 0


def _usual(values: deque[float]) -> float:
    """The lower quartile, which stays put even if a wearer fidgets for most of the time."""
    return sorted(values)[len(values) // 4]
