"""What every data set's reader gives."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from muse_agent.errors import MuseError, RecordingError
from muse_agent.recordings import channels_in
from muse_agent.recordings.hints import Hints
from muse_agent.samples import CHANNELS, Chunk
from muse_training.datasets.signals import Span

Loader = Callable[[Sequence[str]], list[Chunk]]

MAX_FILES = 100_000
MAX_NAME_CHARACTERS = 100
# PhysioNet's `wget -r` puts a recording five folders down.
_MAX_DEPTH = 5
_PROBED_FILES = 9


class DatasetError(MuseError):
    """A data set that cannot be used as a whole. One bad recording is a RecordingError."""


class TrialMarker(NamedTuple):
    """The marker from which a trial was cut.

    Attributes:
        at_s: Seconds from the recording's first sample, as in the trial's `span`.
        open_ended: Whether its row gave no end. The span then runs to the next marker, and a recipe
            that answers once for each marker takes the length that it needs instead.
    """

    text: str
    at_s: float
    open_ended: bool


@dataclass(frozen=True, slots=True)
class Trial:
    """A stretch of signal with one label.

    Attributes:
        recording: Unique in the data set, and shared by the trials that were cut from one file.
        name: Unique in the data set.
        load: Gives the named channels as chunks at 256 Hz, with their holes concealed and marked.
            Raises RecordingError.
        day: The day of the recording, if known. It is only unique within the subject.
        fit: Names one placing of the headband, if known. It is only unique within the day.
        span: Its file and its place in that file, or None if the data set gives it already cut out.
        whole: For a trial cut from a longer recording, loads that whole recording as `load` would.
            The chunks' times are on the clock of `span`.
        marker: The marker that it was cut from, if any. Such a trial always has `whole`.
    """

    subject: str
    recording: str
    name: str
    label: str
    load: Loader = field(repr=False, compare=False)
    day: str | None = None
    fit: str | None = None
    span: Span | None = field(default=None, repr=False, compare=False)
    whole: Loader | None = field(default=None, repr=False, compare=False)
    marker: TrialMarker | None = field(default=None, repr=False, compare=False)

    @property
    def onset_s(self) -> float:
        """Its place in its recording: the time of its marker, or else of its first sample."""
        if self.marker:
            return self.marker.at_s
        return self.span.start_s if self.span else 0.0


def trial_in(
    span: Span,
    subject: str,
    recording: str,
    name: str,
    label: str,
    day: str | None = None,
    fit: str | None = None,
    marker: TrialMarker | None = None,
) -> Trial:
    """The trial that is this part of a recording."""
    is_cut = marker is not None or span.start_s > 0 or (span.end_s or 0) > 0
    whole = span.whole if is_cut else None
    return Trial(subject, recording, name, label, span, day, fit, span, whole, marker)


@dataclass(frozen=True, slots=True)
class Dataset:
    """The trials of one task. Their signal is read only when asked for.

    Attributes:
        credit: Whom to name beside a model or a figure; empty for a user's own files.
        tasks: The ways to label these files, the default first; empty if there is only one.
        montage: How the channels were derived, if they are not the recorded ones.
        overlap: If any trials share signal, a sentence that names the first two.
    """

    name: str
    credit: str
    channels: tuple[str, ...]
    trials: tuple[Trial, ...]
    task: str | None = None
    tasks: tuple[str, ...] = ()
    montage: str | None = None
    overlap: str | None = None


def choose_task(name: str, task: str | None, tasks: Iterable[str]) -> str:
    """Check that `task` is one of `tasks`, and take the first if it is None."""
    tasks = list(tasks)
    if task is not None and task not in tasks:
        raise DatasetError(
            f"these files of {name} have no task '{task[:80]}'. Choose from: {', '.join(tasks)}."
        )
    return task or tasks[0]


def list_files(path: Path) -> list[Path]:
    """The visible files in and under a folder, in order; or the one file at `path`."""
    if not path.is_dir():
        return [path]
    files: list[Path] = []
    seen = 0
    for folder, folders, names in os.walk(path, followlinks=True):
        deep = len(Path(folder).relative_to(path).parts) >= _MAX_DEPTH
        folders[:] = [] if deep else [name for name in folders if not name.startswith((".", "__"))]
        files += [Path(folder, name) for name in names if name[0] != "."]
        if (seen := seen + len(names) + len(folders)) > MAX_FILES:
            raise DatasetError(f"{path} holds over {MAX_FILES} files. Name the data set's folder.")
    return sorted(files)


def matching(files: list[Path], pattern: str) -> list[tuple[Path, re.Match[str]]]:
    """The files whose names match in any case, compressed or not. Copies count only once."""
    found: dict[tuple[str, ...], tuple[Path, re.Match[str]]] = {}
    for file in files:
        if match := re.fullmatch(rf"{pattern}(?:\.gz|\.zip)?", file.name.lower()):
            found.setdefault(match.groups(), (file, match))
    return list(found.values())


def usual_channels(
    files: Sequence[Path],
    hints: Hints,
    read: Callable[[Path, Hints], tuple[str, ...]] = channels_in,
) -> tuple[str, ...]:
    """The commonest channels among a sample of `files`, so that one odd file does not decide."""
    counts: Counter[tuple[str, ...]] = Counter()
    step = max(1, len(files) // _PROBED_FILES)
    for file in (file for first in range(step) for file in files[first::step]):
        with suppress(RecordingError):
            names = read(file, hints)
            counts[CHANNELS if set(names) == set(CHANNELS) else names] += 1
        if counts.total() >= _PROBED_FILES:
            break
    # If no file could be read, reading the first again raises the error that says why.
    return counts.most_common(1)[0][0] if counts else read(files[0], hints)
