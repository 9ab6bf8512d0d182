"""What a clench, a bite and a raise of the eyebrows look like.

Each is one burst of muscle with calm before and after it, which talking, chewing and a hand on the
headband lack. Its shape says which it is. Its size is taken against the wearer's own rest, and is
1 when it is just enough. The limits come from real trials: see docs/gestures.md.

Positions and lengths are in blocks of 1/16 s, and levels in times the rest, as `Muscle` has them.
"""

from math import sqrt
from statistics import median
from typing import NamedTuple

import numpy as np

from muse_agent.dsp.contact import clipped
from muse_agent.dsp.recent import RecentSignal
from muse_agent.messages import GestureType
from muse_agent.processors.face.muscle import BLOCK, CLICK, DELAY, USUAL_LEVEL, Muscle
from muse_agent.samples import RATE_HZ, Floats

EARS, FOREHEAD = [0, 3], [1, 2]
# After a gap, a burst needs this much signal before it.
_LEAST_BEFORE = 6

CALM_AFTER_CLENCH, _CALM_BEFORE_CLENCH = 7, 12
_SHORTEST_CLENCH, _LONGEST_CLENCH = 10, 64
CLENCH_LEVEL, _CLENCH_CONTRAST = 3.2, 2.3

# A bite or a raise lies this far to either side of its peak, and is judged `WAIT` after that peak.
_RISE, _FALL, WAIT = 3, 5, 9
_CALM_BEFORE_BRIEF = 16
_BITE_LEVEL, _BITE_JOLT = 6.0, 28.0
_RAISE_LEVEL, _RAISE_SWING = 5.5, 70.0
# The EEG's standard deviation within a block, from an electrode that sits well.
_LEAST_EEG_UV, _MOST_EEG_UV = 2.5, 30.0


class Candidate(NamedTuple):
    """A burst with the shape of a gesture."""

    gesture: GestureType
    peak: int
    size: float


def clench(muscle: Muscle, recent: RecentSignal, stop: int) -> Candidate | None:
    """The burst that ends before block `stop`, if it set in at once, held steady and was let go."""
    level = muscle.level
    if stop < _LEAST_BEFORE + _SHORTEST_CLENCH:
        return None
    # Halfway from rest to the burst's own level, so that weak and strong ones measure as long.
    edge = sqrt(USUAL_LEVEL * median(level[stop - _SHORTEST_CLENCH : stop]))
    after = level[stop : stop + CALM_AFTER_CLENCH]
    if not level[stop - 1] > edge >= max(after[0], _highest(after)):
        return None
    start = stop - 1
    while start > _LEAST_BEFORE and max(level[start - 2 : start]) > edge:
        start -= 1
    burst, before = level[start:stop], level[max(0, start - 1 - _CALM_BEFORE_CLENCH) : start - 1]
    measured = len(burst) - _concealed(muscle, recent, start, stop)
    if measured < _SHORTEST_CLENCH or len(burst) > _LONGEST_CLENCH:
        return None
    held = median(burst)
    sudden = _highest(before) < edge and 0.85 * held < max(burst[:5]) < 4 * held
    steady = max(burst[5:]) < 2.7 * held and sum(value < edge for value in burst) <= len(burst) / 5
    around = max(median(before), median(after), 1)
    if not (sudden and steady) or around > max(1.4 * USUAL_LEVEL, 0.3 * held):
        return None
    # Muscle is mostly fast. An electrode that is touched is mostly slow.
    fast_uv = np.median(muscle.uv[:, start:stop], axis=1)
    slow_uv = np.median(_blocks(muscle, recent.filtered_uv, start, stop).std(axis=2), axis=1)
    raw_uv = _blocks(muscle, recent.raw_uv, start, stop).reshape(len(fast_uv), -1)
    in_the_air = np.array(clipped(raw_uv))
    if np.count_nonzero((slow_uv < 3.5 * fast_uv) & ~in_the_air) < 2 or in_the_air[EARS].all():
        return None
    size = min(_jaw_level(muscle, fast_uv) / CLENCH_LEVEL, held / around / _CLENCH_CONTRAST)
    # One of under a second has to be the stronger.
    size *= min(1, sqrt(len(burst) * BLOCK / RATE_HZ))
    return Candidate("clench", start + burst.index(max(burst)), size)


def bite_or_raise(muscle: Muscle, recent: RecentSignal, peak: int) -> Candidate | None:
    """The burst that peaks at that block, if it is soon over and jolts the ears or the forehead."""
    level = muscle.level
    start, stop, end = peak - _RISE, peak + _FALL, peak + WAIT + 1
    if start < _LEAST_BEFORE or level[peak] < max(level[start:end]):
        return None
    third, second = sorted(level[start:stop])[-3:-1]
    first = max(0, start - _CALM_BEFORE_BRIEF)
    before, after = _highest(level[first:start]), median(level[stop + 1 : end])
    if max(before, after) > 0.7 * second:
        return None
    calm_uv = _blocks(muscle, recent.filtered_uv, first, start)
    eeg_uv = np.maximum(np.median(calm_uv.std(axis=2), axis=1), _LEAST_EEG_UV)
    if eeg_uv[EARS].min() > _MOST_EEG_UV:
        return None
    blocks_uv = _blocks(muscle, recent.filtered_uv, start, end - 1)
    burst_uv = blocks_uv[:, : stop - 1 - start].reshape(len(blocks_uv), -1)
    range_uv = np.ptp(burst_uv, axis=1)
    fast_uv = muscle.uv[:, start:stop].max(axis=1)
    # In chewing, the next burst has begun by now.
    alone = after < 0.3 * second and level[end - 1] < 0.6 * second and third > 1.7 * before
    if alone and _jolts(burst_uv, eeg_uv, fast_uv):
        jolt = float((range_uv / eeg_uv)[EARS].min())
        size = min(jolt / _BITE_JOLT, _jaw_level(muscle, fast_uv) / _BITE_LEVEL)
        return Candidate("bite", peak, size)
    slow_uv = blocks_uv[FOREHEAD].mean(axis=2)
    at_the_brow = range_uv[FOREHEAD].mean() > 0.35 * range_uv[EARS].min()
    if at_the_brow and _swings(slow_uv, calm_uv[FOREHEAD], fast_uv[FOREHEAD]):
        swing = _mean(np.ptp(slow_uv, axis=1) / eeg_uv[FOREHEAD])
        # The brow's muscle is under the reference, so the ears show it too. They do not show a
        # forehead electrode that slips.
        levels = fast_uv / muscle.rest_uv[:, 0]
        strength = min(_mean(levels), _mean(levels[EARS]))
        return Candidate("eyebrow_raise", peak, min(swing / _RAISE_SWING, strength / _RAISE_LEVEL))
    return None


def _swings(slow_uv: Floats, calm_uv: Floats, fast_uv: Floats) -> bool:
    """Whether both forehead electrodes, still until then, go up and then down as the skin moves."""
    rising_uv = slow_uv[:, : _RISE + 3]
    up_uv, down_uv = rising_uv.max(axis=1), -slow_uv.min(axis=1)
    swing_uv = up_uv + down_uv
    return bool(
        (rising_uv.argmax(axis=1) < slow_uv.argmin(axis=1)).all()
        and (np.minimum(up_uv, down_uv) > 0.1 * swing_uv).all()
        and swing_uv.sum() > 10 * fast_uv.sum()
        and swing_uv.min() > 0.08 * swing_uv.max()
        and np.median(np.abs(calm_uv), axis=(1, 2)).max() < 0.1 * swing_uv.max()
        and np.abs(calm_uv[:, -4:]).max() < 0.3 * swing_uv.max()
    )


def _jolts(burst_uv: Floats, eeg_uv: Floats, fast_uv: Floats) -> bool:
    """Whether the teeth met: a jolt alike at both ears, and far beyond what muscle alone gives."""
    range_uv = np.ptp(burst_uv, axis=1)
    # The largest change within 16 ms, which tells a jolt from a blink with the eyes screwed up.
    step_uv = np.abs(burst_uv[:, 4:] - burst_uv[:, :-4]).max(axis=1)
    weaker_uv, stronger_uv = sorted(range_uv[EARS])
    left_uv, right_uv = burst_uv[EARS]
    return bool(
        stronger_uv < 1.8 * weaker_uv
        and left_uv @ right_uv > 0.4 * np.linalg.norm(left_uv) * np.linalg.norm(right_uv)
        and step_uv[EARS].sum() > 0.55 * range_uv[EARS].sum()
        and weaker_uv > 5 * (range_uv - 5 * eeg_uv)[FOREHEAD].min()
        and 7.5 < range_uv[EARS].sum() / fast_uv[EARS].sum() < 30
    )


def _jaw_level(muscle: Muscle, fast_uv: Floats) -> float:
    """The level that three electrodes reach: muscles behind the ears twitch all day on their own.

    If the forehead is too noisy to show the jaw, the ears have to show twice as much.
    """
    rest_uv = muscle.rest_uv[:, 0]
    levels = fast_uv / rest_uv
    if rest_uv[FOREHEAD].min() > 2 * rest_uv[EARS].max():
        return float(levels[EARS].min() / 2)
    return float(np.sort(levels)[1])


def _highest(levels: list[float]) -> float:
    """The highest level, a click aside."""
    return sorted(levels)[-1 - CLICK]


def _mean(ratios: Floats) -> float:
    """The geometric mean."""
    return float(ratios.prod() ** (1 / len(ratios)))


def _blocks(muscle: Muscle, uv: Floats, start: int, stop: int) -> Floats:
    """Those blocks of a signal that ends now, as far as it reaches: (channels, blocks, samples)."""
    now = len(muscle.level)
    return uv.reshape(len(uv), -1, BLOCK)[:, start - now : stop - now]


def _concealed(muscle: Muscle, recent: RecentSignal, start: int, stop: int) -> float:
    """For how many of those blocks too few electrodes were measured to give a level."""
    if recent.holes is None:
        return 0
    now = len(muscle.level)
    holes = recent.holes[:, (start - now) * BLOCK - DELAY : (stop - now) * BLOCK - DELAY]
    return int(np.count_nonzero(np.count_nonzero(holes, axis=0) > 2)) / BLOCK
