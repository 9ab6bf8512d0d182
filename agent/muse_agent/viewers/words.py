"""The wording that several views share."""

from collections.abc import Collection
from typing import Literal

from muse_agent.errors import printable

Tone = Literal["answer", "unsure", "trouble", "idle"]
# A tone, a few words to show large, and a sentence more.
Headline = tuple[Tone, str, str]

PLACES = {"TP9": "left ear", "AF7": "left forehead", "AF8": "right forehead", "TP10": "right ear"}
NOT_WORN: Headline = ("idle", "Not worn", "The headband is on, but not on a head.")
_REASONS: dict[str, Headline] = {
    "warming_up": ("idle", "Warming up", "Collecting the first seconds of signal."),
    "no_contact": ("trouble", "No contact", "The electrodes that the model reads do not touch."),
    "artifact": ("unsure", "Unsure", "Movement or muscle is hiding the signal. Keep still."),
    "gap": ("unsure", "Unsure", "Some signal was lost. Move closer to the receiver."),
    "uncertain": ("unsure", "Unsure", "The evidence favours no label enough."),
}


def plain(text: str, limit: int = 100) -> str:
    """Text from the broker, shortened, and without control or text-direction characters."""
    return printable(text[:limit]) + "…" * (len(text) > limit)


def answer(
    label: str | None = None, reason: str | None = None, confidence: float | None = None
) -> Headline:
    """A model's label, or why it gave none."""
    if label is not None:
        detail = "" if confidence is None else f"Model confidence {100 * confidence:.0f} %"
        return "answer", plain(label), detail
    reason = reason or "warming_up"
    return _REASONS.get(reason, ("trouble", "No label", f"Reason: {reason.replace('_', ' ')}."))


def places(channels: Collection[str]) -> str:
    return " and ".join(f"{name} ({PLACES[name]})" for name in PLACES if name in channels)


def duration(seconds: float) -> str:
    """Exact to the second, so that the parts of a wearing add up to its length."""
    minutes, whole_s = divmod(round(seconds), 60)
    parts = zip((*divmod(minutes, 60), whole_s), ("h", "min", "s"), strict=True)
    return " ".join(f"{amount} {unit}" for amount, unit in parts if amount) or "0 s"
