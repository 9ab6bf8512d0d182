"""Fits the rule for one gesture to a wearer's examples, and says whether it can be relied on.

The fit lowers each default limit that the wearer's typical example does not reach. How far the
limits had to be lowered predicts false gestures far better than a minute of ordinary activity can.
It therefore decides whether one gesture is safe or two in a row are needed.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from muse_agent.dsp.concealment import conceal
from muse_agent.dsp.iir import FULL_SCALE_UV, STANDARD_FILTER
from muse_agent.dsp.recent import RecentSignal
from muse_agent.enrolment.advice import contact_advice
from muse_agent.messages import GestureType
from muse_agent.processors.contact import judge_contact
from muse_agent.processors.face.bursts import Burst, BurstFinder
from muse_agent.processors.face.hearing import Hearing
from muse_agent.processors.face.rules import LIMITS, SETTLING, STRENGTH, Matcher, Rule
from muse_agent.processors.face.shapes import Features
from muse_agent.profile import GesturePart
from muse_agent.samples import CHANNELS, RATE_HZ, TICK, Chunk, Floats, join

# One of the five gestures may be missed. The others must come within a minute, which the
# look-alikes in ordinary activity do not.
_LEAST_EXAMPLES, _WITHIN = 4, 60 * RATE_HZ
# The share of the examples that the fitted rule must match.
_LEAST_MATCHED = 0.75
# A safe rule may well match once in this much ordinary activity.
_ONE_FALSE_IN = 20 * 60 * RATE_HZ
# Limits on the shortfall from the default rule. In order, they are the most that is allowed for a
# burst to count as an example, for the typical example's shape, for two in a row to be safe, and
# for one alone to be safe.
_EXAMPLE, _SHAPE, _SAFE_TWICE = 2.5, 1.4, 2.0
_SAFE_ONCE: dict[GestureType, float] = {"clench": 1.0, "bite": 1.5, "eyebrow_raise": 1.5}
# The typical example has this quantile of each feature. Both of a pair must be caught, so a pair's
# limits are lower.
_QUANTILE_ONCE, _QUANTILE_TWICE = 0.4, 0.2

_NAMES: dict[GestureType, str] = {
    "clench": "clenches",
    "bite": "bites",
    "eyebrow_raise": "eyebrow raises",
}
_HOW: dict[GestureType, str] = {
    "clench": "Clench your teeth firmly all at once, hold for a second or two, and let go",
    "bite": "Snap your teeth together firmly, and let go at once",
    "eyebrow_raise": "Flick both eyebrows up as high as they go, and let them drop at once",
}


class Heard(NamedTuple):
    """A recording's bursts, and for each gesture the electrodes that hid it much of the time."""

    bursts: list[Burst]
    to_adjust: dict[str, list[str]]


def fit_gesture(kind: GestureType, trials_uv: Floats, background_uv: Floats | None) -> GesturePart:
    """The profile's part for one gesture. Signal that is of no use gives a part that says why.

    Args:
        trials_uv: Raw signal with five or more of the gesture, 2 to 15 s apart. Its shape is
            (channels, samples), at 256 Hz, with NaN where a value is missing.
        background_uv: Ordinary activity without gestures, in the same form.
    """
    heard = listen(trials_uv)
    ordinary = [] if background_uv is None else listen(background_uv).bursts
    found = _examples(heard.bursts)
    examples, names = found[kind], _NAMES[kind]

    def try_again(problem: str) -> GesturePart:
        how = f"{_HOW[kind]}. Keep your face still in between."
        advice = contact_advice(heard.to_adjust[kind]) or how
        return GesturePart(usable=False, retry=True, reason=f"{problem} {advice}")

    if not _are_enough(examples):
        for other, bursts in found.items():
            if _are_enough(_matches(other, None, bursts)):
                return try_again(f"These look like {_NAMES[other]}, not {names}.")
        return try_again(f"Fewer than {_LEAST_EXAMPLES} {names} were heard.")
    typical, default = _typical(examples, _QUANTILE_ONCE), Rule(kind)
    strong_enough = {
        name: max(value, default.limits[name].least) if name in STRENGTH else value
        for name, value in typical.items()
    }
    if default.shortfall(strong_enough) > _SHAPE:
        return try_again(f"What was heard is too unlike {names}.")
    # A noisy electrode makes faint look-alikes in runs. Two in a row are no cure for that, and
    # faint examples are believed only if none was missed.
    may_be_faint = not heard.to_adjust[kind] and len(examples) > _LEAST_EXAMPLES
    if default.shortfall(typical) > (_SAFE_TWICE if may_be_faint else _SAFE_ONCE[kind]):
        return try_again(f"Your {names} are too faint to tell from ordinary activity.")
    least = _LEAST_MATCHED * len(examples)
    parts = [
        part for part in _parts(kind, examples) if len(_matches(kind, part, examples)) >= least
    ]
    if not parts:
        return try_again(f"Your {names} differ too much from each other.")
    allowed = 0 if background_uv is None else background_uv.shape[1] // _ONE_FALSE_IN
    for part in parts:
        if sum(map(Matcher({kind: Rule(kind, part)}).gives_gesture, ordinary)) <= allowed:
            return part
    reason = f"Your ordinary activity looks like {names}, even two in a row. Use another gesture."
    return GesturePart(usable=False, reason=reason)


def _parts(kind: GestureType, examples: list[Burst]) -> Iterator[GesturePart]:
    """The parts that are safe for most people, from the easiest to use to the strictest."""
    default, typical = Rule(kind), _typical(examples, _QUANTILE_ONCE)

    def lowered(features: Features) -> Features:
        return {name: v for name, v in features.items() if v < default.limits[name].least}

    size_uv = typical["size_uv"]
    if default.shortfall(typical) <= _SAFE_ONCE[kind]:
        yield GesturePart(usable=True, size_uv=size_uv, limits=lowered(typical))
        # Asking for nearly the wearer's full strength shuts out a fainter act made unawares.
        weakest = _typical(examples, 0)
        limits = lowered(typical) | {name: v for name, v in weakest.items() if name in STRENGTH}
        yield GesturePart(usable=True, size_uv=size_uv, limits=limits)
    reason = (
        "One alone is too like ordinary activity, so make two in a row, about two seconds apart."
        f" To need only one, set it up again with firmer {_NAMES[kind]}."
    )
    limits = lowered(_typical(examples, _QUANTILE_TWICE))
    yield GesturePart(usable=True, size_uv=size_uv, limits=limits, twice=True, reason=reason)


def _matches(kind: GestureType, part: GesturePart | None, bursts: list[Burst]) -> list[Burst]:
    rule = Rule(kind, part)
    return [burst for burst in bursts if rule.shortfall(burst.features) < 1]


def _typical(examples: list[Burst], quantile: float) -> Features:
    """That quantile of each feature, to three digits and within what a profile can hold."""
    values = np.quantile([list(each.features.values()) for each in examples], quantile, axis=0)
    rounded = (float(f"{value:.3g}") for value in values.clip(1e-3, 1e4))
    return dict(zip(examples[0].features, rounded, strict=True))


def _are_enough(examples: list[Burst]) -> bool:
    peaks = sorted(each.peak for each in examples)
    spans = zip(peaks, peaks[_LEAST_EXAMPLES - 1 :], strict=False)
    return any(last - first <= _WITHIN for first, last in spans)


def _examples(bursts: list[Burst]) -> dict[GestureType, list[Burst]]:
    """The bursts that are roughly like each gesture. An act counts once, as its best match."""
    rules = {kind: Rule(kind) for kind in LIMITS}
    scored = [(rules[burst.gesture].shortfall(burst.features), burst) for burst in bursts]
    kept: list[Burst] = []
    for shortfall, burst in sorted(scored, key=lambda each: each[0]):
        if shortfall < _EXAMPLE and not any(_overlap(burst, other) for other in kept):
            kept.append(burst)
    return {kind: [burst for burst in kept if burst.gesture == kind] for kind in LIMITS}


def _overlap(one: Burst, other: Burst) -> bool:
    return abs(one.peak - other.peak) < SETTLING or (
        one.start < other.end and other.start < one.end
    )


def listen(uv: Floats) -> Heard:
    """Run a recording through what the pipeline runs, a tick at a time."""
    uv = np.asarray(uv, np.float64)[: len(CHANNELS)]
    uv = np.where(np.abs(uv) < 4 * FULL_SCALE_UV, uv, np.nan)
    seconds = [Chunk(uv[:, at : at + RATE_HZ]) for at in range(0, uv.shape[1], RATE_HZ)]
    recent = RecentSignal(STANDARD_FILTER, len(CHANNELS), 4 * RATE_HZ, "float")
    finder, hearing, rules = BurstFinder(), Hearing(), {kind: Rule(kind) for kind in LIMITS}
    bursts: list[Burst] = []
    blamed: dict[str, Counter[str]] = {kind: Counter() for kind in LIMITS}
    whole = join(list(conceal(seconds))) if seconds else Chunk(uv)
    for sample in range(TICK, uv.shape[1] + 1, TICK):
        tick = whole.rows(sample - TICK, sample)
        recent.extend(tick.uv, tick.holes)
        if recent.usable > 0:
            bursts += finder.update(sample, recent)
        if sample % RATE_HZ == 0:
            hearing.update(rules, finder.muscle, recent, judge_contact(recent, CHANNELS))
            for kind, electrodes in hearing.unheard.items():
                blamed[kind].update(electrodes)
    often = len(seconds) / 3
    return Heard(bursts, {k: [e for e, n in c.items() if n > often] for k, c in blamed.items()})
