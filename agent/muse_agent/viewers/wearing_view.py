"""The summary of a wearing, as `watch` and the page show it."""

from contextlib import suppress
from datetime import datetime
from itertools import islice

from msgspec import Struct

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.messages import LabelTimes, Wearing
from muse_agent.viewers.headbands import MAX_MODELS
from muse_agent.viewers.words import duration, plain

_MAX_LABELS = 6

# Seconds under each label, the longest first. The last entry, None, is the time without a label.
LabelSeconds = list[tuple[str | None, float]]


class WearingView(Struct):
    """`label_s` is that of the main model, and `models` has the same for each further one."""

    start: str | None
    length_s: float
    label_s: LabelSeconds
    facts: dict[str, str]
    models: dict[str, LabelSeconds]


def wearing_view(wearing: Wearing) -> WearingView:
    facts = {}
    if wearing.mean_bpm is not None:
        facts["Mean pulse"] = plain(f"{wearing.mean_bpm:.0f} bpm")
    if wearing.blinks_per_min is not None:
        facts["Blinks"] = plain(f"{wearing.blinks_per_min:.0f} a minute")
    if shares := [f"{b} {100 * wearing.bands[b]:.0f} %" for b in BANDS_HZ if b in wearing.bands]:
        facts["Power"] = plain(", ".join(shares))
    further = islice(wearing.models.items(), MAX_MODELS)
    models = {plain(name): _label_seconds(times) for name, times in further}
    start = wearing.start and plain(wearing.start)
    return WearingView(start, wearing.length_s, _label_seconds(wearing), facts, models)


def in_words(wearing: WearingView) -> str:
    """One line for a terminal."""
    text = duration(wearing.length_s)
    with suppress(ValueError, OverflowError, OSError):
        text += f" from {datetime.fromisoformat(wearing.start or '').astimezone():%Y-%m-%d %H:%M}"
    if spent := _spent(wearing.label_s):
        text += f": {spent}"
    models = [f"Model {name}: {_spent(label_s)}" for name, label_s in wearing.models.items()]
    facts = [f"{name} {fact}" for name, fact in wearing.facts.items() if name != "Power"]
    return ". ".join([text, *models, *facts]) + "."


def _spent(label_s: LabelSeconds) -> str:
    return ", ".join(f"{label or 'no label'} {duration(s)}" for label, s in label_s if s)


def _label_seconds(times: Wearing | LabelTimes) -> LabelSeconds:
    longest = sorted(times.label_s.items(), key=lambda item: -item[1])
    shown: LabelSeconds = [(plain(label), seconds) for label, seconds in longest[:_MAX_LABELS]]
    if rest := longest[_MAX_LABELS:]:
        shown.append(("other labels", sum(seconds for _, seconds in rest)))
    return [*shown, (None, times.unlabelled_s)]
