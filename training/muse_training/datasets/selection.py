"""Chooses the task, the channels and the people of a data set that a command works on."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from muse_agent.errors import MuseError
from muse_agent.recordings.hints import NO_HINTS, Hints
from muse_agent.samples import AUX, CHANNELS
from muse_agent.textfile import suggestion
from muse_training.datasets import Dataset, DatasetError, Trial, open_dataset
from muse_training.datasets.montage import as_muse
from muse_training.datasets.target import LABEL, Target
from muse_training.recipes import Channels

_MAX_CHANNELS = 128


@dataclass(frozen=True)
class Source:
    """A data set, and what the user asked of it.

    Attributes:
        path: Its folder, or a data set that is already open and keeps its task and labels.
        people: Only these names or ranges, such as 1-6, or everyone if empty.
        labels: Only trials with these, or all if empty.
        muse_montage: Use the Muse-like channels even where the recipe's own are there.
        hints: How to read ambiguous recordings.
        target: What the labels are, before `labels` chooses among them.
    """

    path: Path | Dataset
    task: str | None = None
    people: tuple[str, ...] = ()
    muse_montage: bool = False
    labels: tuple[str, ...] = ()
    hints: Hints = NO_HINTS
    target: Target = LABEL

    def open(self, task: str | None, per_trial: bool = False) -> Dataset:
        if isinstance(self.path, Dataset):
            return self.path
        return open_dataset(
            self.path, task, self.muse_montage, self.hints, self.target, per_trial=per_trial
        )


@dataclass(frozen=True)
class Selection:
    """The chosen part of a data set. `notes` tell the user where it differs from the recipe."""

    name: str
    credit: str
    task: str | None
    channels: tuple[str, ...]
    trials: tuple[Trial, ...]
    notes: tuple[str, ...]


def select(
    source: Source, channels: Channels, task: str | None, per_trial: bool = False, aux: bool = False
) -> Selection:
    """Open `source` for the `channels` and the `task` that a recipe prefers.

    If the channels are absent, the Muse's four are used, or else all that the data set has. Trials
    may overlap only for a model that gives one answer `per_trial`. With `aux`, or if `channels`
    name AUX, that electrode is read too, and a file that lacks it is refused when it is read.
    """
    if not isinstance(channels, str) and _find((AUX,), channels):
        aux, channels = True, tuple(name for name in channels if name.upper() != AUX)
    dataset = source.open(source.task, per_trial)
    if dataset.overlap and not per_trial:
        raise DatasetError(dataset.overlap)
    if not source.task and task in dataset.tasks and task != dataset.task:
        dataset = source.open(task, per_trial)
    # A cap's AF7 has another reference than a Muse's, so Muse names always ask for the montage.
    on_muse = not isinstance(channels, str) and _find(channels, CHANNELS)
    if not dataset.montage and (on_muse or _find(channels, dataset.channels) is None):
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
    if aux and dataset.montage:
        raise MuseError(f"{dataset.name} is from a research cap, and has no AUX. Leave out --aux.")
    found += (AUX,) if aux and AUX not in found else ()
    if len(found) > _MAX_CHANNELS:
        raise MuseError(f"a model reads at most {_MAX_CHANNELS} channels. List some in the recipe.")
    if dataset.montage:
        notes.append(f"This is a Muse-like montage, not a Muse: {dataset.montage}.")
    everyone = sorted({trial.subject for trial in dataset.trials})
    people = tuple(name for text in source.people for name in _people(text, everyone) or [text])
    trials = _only(dataset.trials, "subject", people)
    trials = _only(trials, "label", source.labels)
    return Selection(dataset.name, dataset.credit, dataset.task, found, trials, tuple(notes))


def listing(names: tuple[str, ...]) -> str:
    """Names for a sentence, shortened if they are many."""
    return ", ".join(names if len(names) <= 8 else (*names[:3], "...", names[-1]))


def person_mark(data: str, subject: str) -> str:
    """A short hash by which a model file can recognise a person without storing the name."""
    return hashlib.sha256(f"{data}/{subject.casefold()}".encode(errors="replace")).hexdigest()[:8]


def _people(text: str, everyone: list[str]) -> list[str]:
    """Those whom `text` means: a name, a number, or a range as in 1-6, S001-S006 or ann-cy."""
    if same := [name for name in everyone if name.casefold() == text.casefold()]:
        return [text] if text in same else same
    if match := re.fullmatch(r"(\D*?)(\d{1,9})(?:\s*[-–]\s*\1?(\d{1,9}))?", text.casefold()):
        numbers = range(int(match[2]), int(match[3] or match[2]) + 1)
        parts = (re.fullmatch(r"(\D*)(\d{1,9})", name) for name in everyone)
        return [
            part[0]
            for part in parts
            if part and int(part[2]) in numbers and match[1] in ("", part[1].casefold())
        ]
    folded = [name.casefold() for name in everyone]
    for dash in re.finditer("[-–]", text):
        first, last = (end.strip().casefold() for end in (text[: dash.start()], text[dash.end() :]))
        if first in folded and last in folded:
            return everyone[folded.index(first) : folded.index(last) + 1]
    return []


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
