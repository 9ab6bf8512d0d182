"""Measures a burst as a clench, as a bite or as a raise of the eyebrows.

Every feature is a positive number that is larger the more the burst is like the gesture, so that a
rule needs only a lower limit for each. As in `Muscle`, positions are in blocks, and levels are
multiples of the resting level. "Slow" is the mean of the filtered signal over each block.
"""

from math import exp, sqrt
from statistics import median

import numpy as np

from muse_agent.dsp.recent import RecentSignal
from muse_agent.processors.face.muscle import BLOCK, CLICK, DELAY, Muscle
from muse_agent.profile.gestures import Feature
from muse_agent.samples import RATE_HZ, Floats

Features = dict[Feature, float]

EARS, FOREHEAD = slice(0, 4, 3), slice(1, 3)
# A bite or a raise lies this far to either side of its peak, and is judged `WAIT` after that peak.
RISE, FALL, WAIT = 3, 5, 9
CALM_AFTER_CLENCH = 7
_CALM_BEFORE_CLENCH, _CALM_BEFORE_BRIEF = 12, 16
# A jolt is measured as the change over this many samples, which is 16 ms.
_STEP = 4
# Added to a voltage that divides another, so that a flat channel gives no huge ratio.
_FLOOR_UV = 1.0
# Less muscle than any electrode on skin shows.
_FLAT_UV = 0.2


def clench(muscle: Muscle, recent: RecentSignal, start: int, stop: int) -> Features:
    """A clench is muscle that sets in at once, holds steady and is let go."""
    level = muscle.level
    before = slice(max(0, start - 1 - _CALM_BEFORE_CLENCH), start - 1)
    after = slice(stop + 1, stop + CALM_AFTER_CLENCH)
    logs = np.log(level[start:stop])
    held = exp(logs.mean())
    held_uv = _median(muscle.uv[:, start:stop])
    around_uv = np.maximum(_median(muscle.uv[:, before]), _median(muscle.uv[:, after]))
    contrast = held_uv / around_uv
    eeg_uv = _median(blocks(muscle, recent.filtered_uv, start, stop).std(axis=2))
    return {
        "size_uv": held_uv[EARS].min(),
        "length_s": (stop - start - _concealed(muscle, recent, start, stop)) * BLOCK / RATE_HZ,
        # Three electrodes must show it, or both ears twice as clearly if the forehead is noisy.
        "muscle": max(np.sort(contrast)[1], contrast[EARS].min() / 2),
        "calm_before": held / _highest(level[before]),
        "calm_after": held / _highest(level[after]),
        "steadiness": exp(-logs[2:-1].std()),
        # The muscles behind the ears twitch all day, but only the jaw reaches the forehead.
        # A small share will do if it stands well clear of the calm there.
        "forehead_share": max(
            _at_forehead(held_uv) / held_uv[EARS].max(), contrast[FOREHEAD].max() / 10
        ),
        # Muscle is mostly fast, whereas an electrode that is touched is mostly slow.
        "purity": np.sort(held_uv / (eeg_uv + _FLOOR_UV))[-2],
    }


def bite(muscle: Muscle, recent: RecentSignal, peak: int) -> Features:
    """A bite is a brief burst in which the teeth meet, which jolts both ears alike."""
    level, start, stop = muscle.level, peak - RISE, peak + FALL
    calm_uv, since_uv = _around(muscle, recent, peak)
    steps_uv = _steps(since_uv[:, : RISE + FALL - 1])
    jolt_uv = np.abs(steps_uv).max(axis=1)
    swing_uv = np.ptp(since_uv[EARS].mean(axis=2), axis=1) + _FLOOR_UV
    # The part of the forehead's jolt that its own noise cannot account for.
    forehead_uv = (jolt_uv - 5 * _median(calm_uv.std(axis=2)))[FOREHEAD].min()
    ears_uv = np.sqrt(muscle.uv[EARS, start - calm_uv.shape[1] : stop].prod(axis=0)).tolist()
    rest_uv, burst_uv = median(ears_uv[: start - stop]), sorted(ears_uv[start - stop :])
    peak_uv = muscle.uv[:, start:stop].max(axis=1)
    left_uv, right_uv = steps_uv[EARS]
    return {
        "size_uv": jolt_uv[EARS].min(),
        "muscle": _highest(burst_uv) / rest_uv,
        "calm_before": _both(jolt_uv[EARS] / largest_step_uv(calm_uv[EARS])),
        # In chewing, the next burst has begun by now.
        "calm_after": sorted(level[start:stop])[-2] / max(level[peak + WAIT - 1 : peak + WAIT + 1]),
        "brevity": burst_uv[-1] / sum(burst_uv),
        # A blink with the eyes screwed up is as large as a jolt, but slow.
        "sharpness": jolt_uv[EARS].sum() / swing_uv.sum(),
        # A click, as where samples went missing unnoticed, is over sooner than any muscle.
        "steadiness": _highest(burst_uv) / burst_uv[-1],
        # Muscle alone, as in a short clench, makes a smaller step for its strength.
        "purity": jolt_uv[EARS].sum() / peak_uv[EARS].sum(),
        "symmetry": _norm(left_uv + right_uv) / _norm(left_uv - right_uv),
        "forehead_share": _at_forehead(peak_uv) / _both(peak_uv[EARS]),
        "ear_share": jolt_uv[EARS].min() / max(forehead_uv, _FLOOR_UV),
    }


def eyebrow_raise(muscle: Muscle, recent: RecentSignal, peak: int) -> Features:
    """A raise is a brief burst in which the skin moves, so the forehead swings up and then down."""
    level = muscle.level
    calm_uv, since_uv = _around(muscle, recent, peak)
    slow_uv = since_uv.mean(axis=2)
    up_uv = np.maximum(slow_uv[FOREHEAD, 1 : RISE + 2].max(axis=1), _FLOOR_UV)
    down_uv = np.maximum(-slow_uv[FOREHEAD, RISE + 1 :].min(axis=1), _FLOOR_UV)
    swing_uv = up_uv + down_uv
    brow_uv, ears_uv = slow_uv[FOREHEAD].mean(axis=0), slow_uv[EARS].mean(axis=0)
    brow, ears = brow_uv / _norm(brow_uv), ears_uv / _norm(ears_uv)
    # A firm blink lifts the forehead too, but only as a smaller mirror image of the ears' dip.
    blink_uv = np.outer(np.maximum(slow_uv[FOREHEAD] @ ears, -_norm(ears_uv)), ears)
    # The brow's muscle lies under the reference electrode, so the ears show it too. They do not
    # show a forehead electrode that slips.
    muscle_uv = muscle.uv[EARS, peak - RISE : peak + RISE].max(axis=1)
    top = max(level[peak - RISE : peak + RISE])
    return {
        "size_uv": swing_uv.min(),
        "muscle": (muscle_uv / muscle.rest_uv[EARS, 0]).min(),
        "calm_before": _both(swing_uv / rms_uv(calm_uv[FOREHEAD])),
        "calm_after": top / median(level[peak + FALL : peak + WAIT + 1]),
        "suddenness": top / _highest(level[peak - RISE - calm_uv.shape[1] : peak - RISE]),
        # An electrode that loses contact swings as far, but roughly.
        "purity": (swing_uv / (since_uv[FOREHEAD].std(axis=2).max(axis=1) + _FLOOR_UV)).max(),
        "rebound": down_uv.sum() / up_uv.sum(),
        "forehead_share": min(map(_norm, slow_uv[FOREHEAD] - blink_uv)) / _norm(ears_uv),
        # When the whole headband shifts, the ears move with the forehead and not against it.
        "opposition": sqrt((1.01 - brow @ ears) / (1.01 + brow @ ears)),
    }


def blocks(muscle: Muscle, uv: Floats, start: int, stop: int) -> Floats:
    """Those blocks of a signal that ends now, as far as it reaches: (channels, blocks, samples)."""
    now = len(muscle.level)
    whole_uv = uv[:, uv.shape[1] % BLOCK :].reshape(len(uv), -1, BLOCK)
    return whole_uv[:, start - now : stop - now or None]


def largest_step_uv(blocks_uv: Floats) -> Floats:
    """Each channel's largest change within 16 ms, which is the noise that hides a bite."""
    result: Floats = np.abs(_steps(blocks_uv)).max(axis=1) + _FLOOR_UV
    return result


def rms_uv(blocks_uv: Floats) -> Floats:
    """Each channel's RMS, which is the noise that hides a raise."""
    uv = blocks_uv.reshape(len(blocks_uv), -1)
    result: Floats = np.sqrt(np.vecdot(uv, uv) / uv.shape[1]) + _FLOOR_UV
    return result


def _at_forehead(muscle_uv: Floats) -> float:
    """The lesser muscle at the forehead. A flat electrode is no evidence against the jaw."""
    return float(min((uv for uv in muscle_uv[FOREHEAD] if uv > _FLAT_UV), default=muscle_uv.max()))


def _around(muscle: Muscle, recent: RecentSignal, peak: int) -> tuple[Floats, Floats]:
    """The filtered blocks before a brief burst, and those from its start until it is judged."""
    start = peak - RISE
    return (
        blocks(muscle, recent.filtered_uv, max(0, start - _CALM_BEFORE_BRIEF), start),
        blocks(muscle, recent.filtered_uv, start, peak + WAIT + 1),
    )


def _steps(blocks_uv: Floats) -> Floats:
    uv = blocks_uv.reshape(len(blocks_uv), -1)
    return uv[:, _STEP:] - uv[:, :-_STEP]


def _highest(values: list[float]) -> float:
    """The highest value that is more than a click."""
    return sorted(values)[-1 - CLICK]


def _median(rows: Floats) -> Floats:
    """The upper median of each row, at a tenth of the cost of NumPy's."""
    return np.sort(rows)[:, rows.shape[1] // 2]


def _both(pair: Floats) -> float:
    """The geometric mean of the left and the right side."""
    return sqrt(pair[0] * pair[1])


def _norm(uv: Floats) -> float:
    return sqrt(uv @ uv) + _FLOOR_UV


def _concealed(muscle: Muscle, recent: RecentSignal, start: int, stop: int) -> float:
    """For how many of those blocks too few electrodes were measured to give a level."""
    if recent.holes is None:
        return 0
    now = len(muscle.level)
    holes = recent.holes[:, (start - now) * BLOCK - DELAY : (stop - now) * BLOCK - DELAY]
    return int(np.count_nonzero(np.count_nonzero(holes, axis=0) > 2)) / BLOCK
