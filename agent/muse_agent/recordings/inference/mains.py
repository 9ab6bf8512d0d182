"""Checks a sample rate against mains hum, which is 50 or 60 Hz in nearly every recording."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from muse_agent.samples import Floats

_MAINS_HZ = (50, 60)
# Four seconds at 256 Hz. A rate that is 1.5 % off moves the hum by three bins of such a segment.
_SEGMENT_ROWS = 1024
_TOLERANCE_HZ = 0.25
# The hum's power must be this many times that of the spectrum around it, and this many times as
# prominent as it is at the other rate.
_PROMINENCE, _LEAD = 20, 4


def rate_by_mains(uv: Floats, one_hz: float, other_hz: float) -> float | None:
    """Which of two rates puts the hum in `uv`, of shape (rows, channels), at 50 or 60 Hz.

    None if there is too little signal or hum to tell, or if both rates fit.
    """
    if len(uv) < _SEGMENT_ROWS // 2:
        return None
    n = min(len(uv) // 2 * 2, _SEGMENT_ROWS)
    segments = sliding_window_view(uv, n, axis=0)[:: n // 2]
    # Differences leave out the offset, so that a missing value can count as zero.
    steps = np.nan_to_num(np.diff(segments, prepend=segments[..., :1]))
    power = (np.abs(np.fft.rfft(steps * np.hanning(n))) ** 2).mean(axis=0)
    one, other = _prominence(power, one_hz), _prominence(power, other_hz)
    if max(one, other) < max(_PROMINENCE, _LEAD * min(one, other)):
        return None
    return one_hz if one > other else other_hz


def _prominence(power: Floats, rate_hz: float) -> float:
    """The hum's power over that of its surroundings, on the channel where it is clearest."""
    hz, best = np.fft.rfftfreq(2 * (power.shape[1] - 1), 1 / rate_hz), 0.0
    for mains_hz in _MAINS_HZ:
        line, around = (np.abs(hz - mains_hz) <= width_hz for width_hz in (_TOLERANCE_HZ, 5))
        if line.any():
            ratios = power[:, line].max(axis=1) / (np.median(power[:, around], axis=1) + 1e-30)
            best = max(best, float(ratios.max()))
    return best
