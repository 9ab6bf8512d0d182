"""What a model is to predict: a column of labels.csv, its values perhaps gathered into groups."""

import logging
import math
import re
from collections import Counter
from dataclasses import dataclass, replace

from muse_agent.recordings.formats.tables.cells import number
from muse_agent.textfile import suggestion
from muse_training.datasets.base import MAX_NAME_CHARACTERS, Dataset, DatasetError
from muse_training.datasets.spellings import label_key

log = logging.getLogger(__name__)

_RANGE = re.compile(r"(-?[\d.]*\d)?\s*(?:\.\.|(?<=\d)\s*-)\s*(-?[\d.]*\d)?")


@dataclass(frozen=True)
class Target:
    """The options `--target` and `--group`. Raises DatasetError if a group is not understood.

    Attributes:
        column: Any column of labels.csv. Every data set has `label`, `subject` and `day`.
        groups: Each as `name=a,b`, where a value may be a range of numbers such as `4..5` or
            `4..`, or `*` for all that no group names. Trials in no group are left out.
    """

    column: str = "label"
    groups: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for group in self.groups:
            _parsed(group)


def _parsed(group: str) -> tuple[str, list[str]]:
    name, _, values = (part.strip() for part in group.partition("="))
    items = [item.strip() for item in values.split(",") if item.strip()]
    if not (items and 0 < len(name) <= MAX_NAME_CHARACTERS and name.isprintable()):
        raise DatasetError(
            f"the group '{group[:80]}' is not understood. Write a name, = and values, such as "
            "pleasant=4,5 or pleasant=4..5."
        )
    return name, items


LABEL = Target()


def by_field(dataset: Dataset, column: str) -> Dataset:
    """A public data set with each trial's person or day as its label."""
    field = {"person": "subject", "session": "day"}.get(column.lower(), column.lower())
    if field not in ("label", "subject", "day") or not all(
        getattr(trial, field) for trial in dataset.trials
    ):
        raise DatasetError(
            f"{dataset.name} has no column '{column[:80]}'. Give --target subject, or see --task."
        )
    trials = (replace(trial, label=getattr(trial, field)) for trial in dataset.trials)
    return replace(dataset, trials=tuple(trials))


def grouped(dataset: Dataset, groups: tuple[str, ...]) -> Dataset:
    """The data set with each label replaced by the name of its group."""
    if not groups:
        return dataset
    counts = Counter(trial.label for trial in dataset.trials)
    names: dict[str, str] = {}
    rest = None
    for name, items in map(_parsed, groups):
        rest = name if "*" in items else rest
        members = {item: _members(item, list(counts)) for item in items if item != "*"}
        for item, labels in members.items():
            # A number that matches nothing may be a rating that nobody gave. A word is misspelt.
            if not labels and not (_RANGE.fullmatch(item) or math.isfinite(number(item))):
                fix = suggestion(item, sorted(counts)[:20])
                raise DatasetError(f"the target has no value '{item[:80]}'. {fix}")
            for label in labels:
                if names.setdefault(label, name) != name:
                    raise DatasetError(
                        f"'{label}' is in both {names[label]} and {name}. Take it out of one."
                    )
        if members and name not in names.values():
            raise DatasetError(
                f"no trial is in the group {name}. The target's values are "
                f"{', '.join(sorted(counts)[:20])}; choose from those, or see --target."
            )
    if others := sorted(set(counts) - set(names)):
        if rest:
            names |= dict.fromkeys(others, rest)
        else:
            left_out = sum(counts[label] for label in others)
            log.warning("Left out %d trials in no group: %s", left_out, ", ".join(others[:20]))
    trials = (replace(t, label=names[t.label]) for t in dataset.trials if t.label in names)
    return replace(dataset, trials=tuple(trials))


def _members(item: str, labels: list[str]) -> list[str]:
    if item in labels:
        return [item]
    if same := [label for label in labels if label_key(label) == label_key(item)]:
        return same
    if match := _RANGE.fullmatch(item):
        low, high = number(match[1] or "-inf"), number(match[2] or "inf")
    else:
        low = high = number(item)
    return [label for label in labels if low <= number(label) <= high]
