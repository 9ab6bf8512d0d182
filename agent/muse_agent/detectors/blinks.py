"""Finds blinks. The reference electrode is above the eyes, so a blink dips both ears."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from muse_agent.detectors.contact import clipped
from muse_agent.dsp.history import History
from muse_agent.messages import EventType
from muse_agent.samples import RATE_HZ, TICK, Floats

# A dip's depth is the signal's mean 80 ms before and 125 ms after, less its value now, each
# averaged over 40 ms. A step, as from a glance or the high-pass settling, scores little.
_SMOOTH, _BEFORE, _AFTER = 10, 20, 32
# How long after the deepest point its depth is known.
_DELAY = _AFTER + _SMOOTH // 2
# A blink is the deepest point this far to either side.
_REACH = 12
_SPAN = TICK + 2 * _REACH + _BEFORE + _AFTER + _SMOOTH

_MIN_DEPTH_UV = 59.0
_MAX_DEPTH_UV = 800.0
_TIMES_NOISE = 3.0
# With one ear, nothing confirms that a dip is more than that electrode moving.
_ONE_EAR_MARGIN = 1.5
_HOLE_MARGIN = 1.5
# The share of its depth by which a blink lies below the unfiltered signal's usual level.
_BELOW = 0.35
_WITHOUT_MAINS = np.hanning(19) / np.hanning(19).sum()
_REFRACTORY = RATE_HZ // 5
_DOUBLE_WITHIN = round(0.7 * RATE_HZ)


def _depths(uv: Floats) -> Floats:
    """The depth of a dip at each sample of (channels, samples) that has enough to either side."""
    total = uv.cumsum(axis=1)
    smooth = total[:, _SMOOTH:] - total[:, :-_SMOOTH]
    sides = smooth[:, : -_BEFORE - _AFTER] + smooth[:, _BEFORE + _AFTER :]
    depths: Floats = (0.5 * sides - smooth[:, _BEFORE:-_AFTER]) / _SMOOTH
    return depths


# The same as a matrix, for the one span that every tick looks at.
_SPAN_DEPTHS = _depths(np.eye(_SPAN))


class BlinkDetector:
    """Thresholds the dip common to both ears, higher while the wearer's signal is restless."""

    def __init__(self, ear_rows: Sequence[int]) -> None:
        self._rows = np.array(ear_rows, np.intp)
        self.reset()

    def reset(self) -> None:
        self._last = -_DOUBLE_WITHIN - 1
        self._unpaired = False

    def dips(self, sample: int, history: History, touching: Sequence[bool]) -> list[int]:
        """Call once a tick. Returns the deepest sample of each new dip that looks like a blink."""
        if history.usable < _SPAN or not any(touching):
            return []
        depths = history.filtered_uv[self._rows, -_SPAN:] @ _SPAN_DEPTHS
        if depths[:, _REACH:-_REACH].max() <= _MIN_DEPTH_UV:
            return []
        raw_uv = history.raw_uv[self._rows, -history.usable :]
        # Contact is up to a second old, and the headband may be coming off.
        if clipped(raw_uv[:, -2 * TICK :]).all():
            return []
        ears, threshold_uv = _choose_ears(
            history.filtered_uv[self._rows, -history.usable :], touching
        )
        depth = depths[ears].min(axis=0)
        found = []
        rising = depth[_REACH:-_REACH] > np.maximum(depth[_REACH - 1 : -_REACH - 1], threshold_uv)
        falling = depth[_REACH:-_REACH] >= depth[_REACH + 1 : 1 - _REACH]
        for i in np.flatnonzero(rising & falling).tolist():
            around = depth[i : i + 2 * _REACH + 1]
            ago = _DELAY + _REACH + TICK - i - 1
            depth_uv = around[_REACH]
            if around.argmax() != _REACH or depth_uv >= _MAX_DEPTH_UV:
                continue
            if history.holes is not None and _is_guesswork(
                history.holes[self._rows[ears]], ago, depth_uv / threshold_uv
            ):
                continue
            if _below_baseline_uv(raw_uv[ears], ago) > _BELOW * depth_uv:
                found.append(sample - ago)
        return found

    def count(self, at: int) -> list[EventType]:
        """Take a dip as a blink. Returns its events."""
        if at - self._last < _REFRACTORY:
            return []
        double = self._unpaired and at - self._last <= _DOUBLE_WITHIN
        self._last, self._unpaired = at, not double
        return ["blink", "double_blink"] if double else ["blink"]


def _is_guesswork(holes: NDArray[np.uint8], ago: int, times_threshold: float) -> bool:
    """Whether the dip that many samples ago may be concealment's doing, at every ear that shows it.

    It may if its trough was not measured, or if it is shallow and lies beside a hole.
    """
    trough = holes[:, -ago - _SMOOTH // 2 : -ago + _SMOOTH // 2]
    beside = holes[:, -ago - _BEFORE - _SMOOTH : -ago + _DELAY]
    return bool(trough.all() or (times_threshold < _HOLE_MARGIN and beside.any(axis=1).all()))


def _below_baseline_uv(raw_uv: Floats, ago: int) -> float:
    """How far the unfiltered ears were below their usual level, that many samples ago.

    When the lids open after a long blink the signal rises, and the high-pass swings back into a dip
    that the unfiltered signal does not have.
    """
    smooth_uv = np.convolve(raw_uv.sum(axis=0) / len(raw_uv), _WITHOUT_MAINS, "same")
    return float(np.sort(smooth_uv)[len(smooth_uv) // 2] - smooth_uv[-ago - 8 : -ago + 8].min())


def _choose_ears(ears_uv: Floats, touching: Sequence[bool]) -> tuple[list[int], float]:
    """The ears steady enough to show a blink, and how deep one must be in them."""
    depths = _depths(ears_uv)
    ticks = depths[:, depths.shape[1] % TICK :].reshape(2, -1, TICK)
    # Below the median, so that a run of blinks does not raise its own threshold.
    noise_uv = {
        ear: (sorted(energies)[len(energies) // 3] / TICK) ** 0.5
        for ear, energies in enumerate(np.vecdot(ticks, ticks).tolist())
        if touching[ear]
    }
    least_uv = min(noise_uv.values())
    ears = [e for e, uv in noise_uv.items() if uv <= max(_MIN_DEPTH_UV / 2, 2 * least_uv)]
    threshold_uv = max(_MIN_DEPTH_UV, _TIMES_NOISE * least_uv)
    return ears, threshold_uv * (_ONE_EAR_MARGIN if len(ears) == 1 else 1.0)
