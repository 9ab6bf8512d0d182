"""From the signal of the steps to a profile."""

from collections.abc import Mapping

from muse_agent.enrolment.eyes import fit_eyes
from muse_agent.enrolment.gestures import fit_gesture
from muse_agent.enrolment.steps import GESTURES
from muse_agent.messages.control import StepName
from muse_agent.profile import Profile
from muse_agent.samples import Floats


def fit_profile(recorded: Mapping[StepName, Floats]) -> Profile:
    """A part for each output whose steps were recorded, as (4, samples) in µV, NaN if missing."""
    background_uv = recorded.get("background")
    eyes = None
    if "eyes_open" in recorded and "eyes_closed" in recorded:
        eyes = fit_eyes(recorded["eyes_open"], recorded["eyes_closed"], background_uv)
    gestures = {
        kind: fit_gesture(kind, recorded[kind], background_uv)
        for kind in GESTURES
        if kind in recorded
    }
    return Profile(eyes=eyes, gestures=gestures)


def merge(old: Profile, new: Profile) -> tuple[Profile, list[str]]:
    """`old` with the parts of `new`, and the outputs whose new part was passed over.

    A botched attempt says nothing about the wearer, so it does not replace a part that works.
    """
    botched = [
        name
        for name, part in new.parts.items()
        if part.verdict == "try_again" and name in old.parts and old.parts[name].usable
    ]
    eyes = old.eyes if new.eyes is None or "eyes" in botched else new.eyes
    gestures = {kind: part for kind, part in new.gestures.items() if kind not in botched}
    return Profile(eyes=eyes, gestures=old.gestures | gestures), botched
