"""What a stretch of time held, in a form that can be stored and added to another stretch."""

from collections.abc import Iterable
from typing import get_args

from muse_agent.messages import GestureType

# Whole numbers by group and name, so that adding is exact and its order does not matter:
#
#   signal            seconds that were "worn", "not_worn", or "ungraded" for want of a `quality`
#   state             seconds under each label of the main model, or under NO_LABEL
#   prediction        the same for its quick answer
#   models/<name>     the same for the state of a further model
#   contact/<channel> seconds under each grade
#   moving            seconds that were "moving" or "still"
#   counts            how many there were of "blink" and of each gesture
#   measured          seconds that had "bands", and seconds that had a "bpm"
#   tenths            over those seconds, the sum of each band's percentage and of "bpm", times ten
#
# A second that was not worn has nothing but `signal`. These names are part of the file's format.
Sums = dict[str, dict[str, int]]

NO_LABEL = ""
MODELS = "models/"
GESTURES: tuple[str, ...] = get_args(GestureType)
COUNTED = (*GESTURES, "blink")
_MAX_NAMES = 256
_OTHER_LABELS = "other labels"


def add(sums: Sums, more: Sums) -> None:
    """Add `more` to `sums`. Past a limit, new names are merged and new models are dropped."""
    for group, amounts in more.items():
        own = sums.get(group)
        if own is None:
            if len(sums) < _MAX_NAMES or not group.startswith(MODELS):
                sums[group] = amounts.copy()
            continue
        for name, amount in amounts.items():
            if name not in own and len(own) >= _MAX_NAMES:
                name = _OTHER_LABELS
            own[name] = own.get(name, 0) + amount


def total(parts: Iterable[Sums]) -> Sums:
    sums: Sums = {}
    for part in parts:
        add(sums, part)
    return sums


def amount(sums: Sums, group: str, name: str) -> int:
    return sums[group].get(name, 0) if group in sums else 0


def mean(sums: Sums, name: str) -> float | None:
    """The mean of "bpm", or of a band's percentage; None if it was never measured."""
    seconds = amount(sums, "measured", "bpm" if name == "bpm" else "bands")
    return amount(sums, "tenths", name) / (10 * seconds) if seconds else None


def model_names(sums: Sums) -> list[str]:
    return sorted(group.removeprefix(MODELS) for group in sums if group.startswith(MODELS))
