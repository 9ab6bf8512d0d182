"""Chooses the task, the channels and the people of a data set that a command works on."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from muse_agent.errors import MuseError
from muse_agent.samples import CHANNELS
from muse_agent.textfile import suggestion
from muse_training.datasets import DatasetError, Trial, open_dataset
from muse_training.datasets.montage import as_muse
from muse_training.recipes import Channels

_MAX_CHANNELS = 128


@dataclass(frozen=True)
class Source:
    """A data set, and what the user asked of it.

    Attributes:
        people: Only these, or everyone if empty.
        labels: Only trials with these, or all if empty.
        muse_montage: Use the Muse-like channels even where the recipe's own are there.
    """

    path: Path
    task: str | None = None
    people: tuple[str, ...] = ()
    muse_montage: bool = False
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Selection:
    """What was chosen. `notes` tell the user where that is not what a recipe named."""

    name: str
    credit: str
    task: str | None
    channels: tuple[str, ...]
    trials: tuple[Trial, ...]
    notes: tuple[str, ...]


def select(source: Source, channels: Channels, task: str | None) -> Selection:
    """Open `source` for the `channels` and the `task` that a recipe prefers.

    Absent channels give way to the Muse's four, or else to all that the data set has.
    """
    dataset = open_dataset(source.path, source.task, source.muse_montage)
    if not source.task and task in dataset.tasks and task != dataset.task:
        dataset = open_dataset(source.path, task, source.muse_montage)
    # A cap's AF7 has another reference than a Muse's, so Muse names always ask for the montage.
    on_muse = not isinstance(channels, str) and _find(channels, CHANNELS)
    if not dataset.montage and (on_muse or not _find(channels, dataset.channels)):
        with suppress(DatasetError):
            dataset = as_muse(dataset)
    notes = []
    found = _find(channels, dataset.channels)
    if found is None:
        found = _find(CHANNELS, dataset.channels) or dataset.channels
        wanted = "a numbered grid" if isinstance(channels, str) else listing(channels)
        instead = "the Muse's four" if found == CHANNELS else f"its own {len(found)}"
        notes.append(
            f"The recipe's channels ({wanted}) are absent from this data: "
            f"using {instead} ({listing(found)})."
        )
    if len(found) > _MAX_CHANNELS:
        raise MuseError(f"a model reads at most {_MAX_CHANNELS} channels. List some in the recipe.")
    if dataset.montage:
        notes.append(f"This is a Muse-like montage, not a Muse: {dataset.montage}.")
    trials = _only(dataset.trials, "subject", source.people)
    trials = _only(trials, "label", source.labels)
    return Selection(dataset.name, dataset.credit, dataset.task, found, trials, tuple(notes))


def listing(names: tuple[str, ...]) -> str:
    """Names for a sentence, shortened if they are many."""
    return ", ".join(names if len(names) <= 8 else (*names[:3], "...", names[-1]))


def _find(channels: Channels, present: tuple[str, ...]) -> tuple[str, ...] | None:
    """`channels` as they are spelt among those `present`, if all are there."""
    if isinstance(channels, str):
        numbered = all(re.fullmatch(rf"\D*0*{n}", name) for n, name in enumerate(present, 1))
        return present if numbered or channels == "all" else None
    spelling = {name.casefold(): name for name in present}
    found = tuple(spelling[key] for key in map(str.casefold, channels) if key in spelling)
    return found if len(found) == len(channels) else None


def _only(trials: tuple[Trial, ...], field: str, wanted: tuple[str, ...]) -> tuple[Trial, ...]:
    """The trials whose `field` is among `wanted`, or all if none is wanted."""
    known = sorted({getattr(trial, field) for trial in trials})
    for name in wanted:
        if name not in known:
            raise MuseError(f"the data set has no {field} '{name}'. {suggestion(name, known)}")
    return tuple(trial for trial in trials if not wanted or getattr(trial, field) in wanted)
