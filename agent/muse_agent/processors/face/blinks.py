"""Finds blinks. The reference electrode is above the eyes, so a blink dips both ears alike."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.contact import clipped
from muse_agent.dsp.recent import RecentSignal
from muse_agent.messages import EventType
from muse_agent.samples import RATE_HZ, TICK, Floats

# The depth at a sample is how far the signal there lies below the mean of its values 80 ms before
# and 125 ms after, each averaged over 40 ms. A step in the signal, as from a glance, has little.
_SMOOTH, _BEFORE, _AFTER = 10, 20, 32
# How long after the deepest point its depth is known.
_DELAY = _AFTER + _SMOOTH // 2
# A blink is the deepest point this far to either side.
_REACH = 12
_WIDTH = _BEFORE + _AFTER + _SMOOTH
_SPAN = TICK + 2 * _REACH + _WIDTH - 1
# The noise is estimated over this many ticks.
_NOISE_TICKS = 15

_MIN_DEPTH_UV = 59.0
_MAX_DEPTH_UV = 800.0
_TIMES_NOISE = 3.0
# With one ear, nothing confirms that a dip is more than that electrode moving.
_ONE_EAR_MARGIN = 1.5
# Beside a hole, a dip must pass the threshold by this factor.
_HOLE_MARGIN = 1.5
# Walking makes the ears differ from each other, and leaves neither still. The limits for both are
# shares of the dip's depth, measured over the last `_SHAKE_TICKS`.
_SHAKE_TICKS = 6
_SHAKEN_APART, _SHAKEN_RESTLESS = 0.2, 0.08
# The share of its depth by which a blink lies below the unfiltered signal's usual level.
_BELOW = 0.35
_WITHOUT_MAINS = np.hanning(19) / np.hanning(19).sum()
_REFRACTORY = RATE_HZ // 5
_DOUBLE_WITHIN = round(0.7 * RATE_HZ)


def _dip() -> Floats:
    """The weights that give a dip's depth from the samples around it."""
    points = np.zeros(_BEFORE + _AFTER + 1)
    points[[0, _BEFORE, -1]] = 0.5, -1.0, 0.5
    return np.convolve(points, np.ones(_SMOOTH) / _SMOOTH)


_DIP = _dip()


class Dip(NamedTuple):
    """A dip at the ears that looks like a blink, and the sample at which it is deepest."""

    at: int
    depth_uv: float


class BlinkDetector:
    """Finds dips common to both ears, with a threshold that rises with the signal's noise."""

    def __init__(self, ear_rows: Sequence[int]) -> None:
        self._rows = list(ear_rows)
        self.reset()

    def reset(self) -> None:
        self._last = -_DOUBLE_WITHIN - 1
        self._unpaired = False
        self._recent: deque[Floats] = deque(maxlen=_NOISE_TICKS)

    def dips(self, sample: int, recent: RecentSignal, touching: Sequence[bool]) -> list[Dip]:
        """Call once a tick, with whether each ear touches. Returns the new dips."""
        if recent.usable < TICK + _WIDTH:
            return []
        depths = np.array(
            [np.correlate(recent.filtered_uv[row, -_SPAN:], _DIP) for row in self._rows]
        )
        self._recent.append(depths[:, -TICK:])
        if recent.usable <= _SPAN or not any(touching):
            return []
        if depths[:, _REACH:-_REACH].max() <= _MIN_DEPTH_UV:
            return []
        raw_uv = recent.raw_uv[self._rows, -recent.usable :]
        # The contact grades are up to a second old, so check here whether the headband is coming
        # off.
        if all(clipped(raw_uv[:, -2 * TICK :])):
            return []
        ticks = np.array(self._recent)
        ears, threshold_uv = _choose_ears(ticks, touching)
        depth = depths[ears].min(axis=0).tolist()
        found = []
        for i, depth_uv in enumerate(depth[_REACH:-_REACH], _REACH):
            if not (threshold_uv < depth_uv < _MAX_DEPTH_UV and _is_peak(depth, i)):
                continue
            ago = _DELAY + len(depth) - 1 - i
            if recent.holes is not None and _is_guesswork(
                recent.holes[self._rows][ears], ago, depth_uv / threshold_uv
            ):
                continue
            if _is_shaken(ticks[-_SHAKE_TICKS:], depth_uv):
                continue
            if _below_baseline_uv(raw_uv[ears], ago) > _BELOW * depth_uv:
                found.append(Dip(sample - ago, depth_uv))
        return found

    def count(self, at: int) -> list[EventType]:
        """Take the dip at that sample as a blink. Returns its events."""
        if at - self._last < _REFRACTORY:
            return []
        double = self._unpaired and at - self._last <= _DOUBLE_WITHIN
        self._last, self._unpaired = at, not double
        return ["blink", "double_blink"] if double else ["blink"]


def _is_peak(depth: list[float], i: int) -> bool:
    """Whether nothing near index `i` is deeper. Of equal depths, the first counts."""
    return max(depth[i - _REACH : i]) < depth[i] >= max(depth[i : i + _REACH + 1])


def _is_shaken(ticks: Floats, depth_uv: float) -> bool:
    """Whether the headband is being shaken, as by footsteps, enough to make a dip that deep.

    Blinks cancel in the difference of the ears, so even a quick run of them does not count. One
    noisy ear does not count either, since the other is still. `ticks` is (ticks, ears, samples).
    """
    left, right = ticks.transpose(1, 0, 2).reshape(2, -1)
    apart_uv = np.sqrt(np.mean(np.square(left - right)))
    return bool(
        apart_uv > _SHAKEN_APART * depth_uv
        and np.median(np.abs([left, right]), axis=1).min() > _SHAKEN_RESTLESS * depth_uv
    )


def _is_guesswork(holes: NDArray[np.uint8], ago: int, times_threshold: float) -> bool:
    """Whether concealment may have made the dip `ago` samples back, at every ear that shows it.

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


def _choose_ears(ticks: Floats, touching: Sequence[bool]) -> tuple[list[int], float]:
    """The ears steady enough to show a blink, and how deep one must be in them.

    `ticks` are the recent depths, shape (ticks, ears, samples).
    """
    # The noise is a value below the median, so that a run of blinks does not raise its own
    # threshold.
    noise_uv = {
        ear: (sorted(energies)[len(energies) // 3] / TICK) ** 0.5
        for ear, energies in enumerate(np.vecdot(ticks, ticks).T.tolist())
        if touching[ear]
    }
    least_uv = min(noise_uv.values())
    ears = [e for e, uv in noise_uv.items() if uv <= max(_MIN_DEPTH_UV / 2, 2 * least_uv)]
    threshold_uv = max(_MIN_DEPTH_UV, _TIMES_NOISE * least_uv)
    return ears, threshold_uv * (_ONE_EAR_MARGIN if len(ears) == 1 else 1.0)
