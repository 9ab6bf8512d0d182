"""Any folder of recordings with a labels.csv."""

import os
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from muse_agent.recordings import channels_in
from muse_agent.recordings.hints import Hints
from muse_agent.samples import Chunk
from muse_training.datasets import matrices
from muse_training.datasets.base import Dataset, DatasetError, trial_in, usual_channels
from muse_training.datasets.cued import at_markers
from muse_training.datasets.labels import read_labels
from muse_training.datasets.overlaps import first_overlap, without_repeats
from muse_training.datasets.signals import Span


def read(labels: Path, hints: Hints, target: str, per_trial: bool = False) -> Dataset:
    """The trials that the file `labels` lists. Their paths start at its folder.

    Trials from markers may always overlap, and those with typed times only if `per_trial`.
    """
    folder = labels.parent
    find = _finder(folder)
    rows = [row._replace(file=find(row.file)) for row in read_labels(labels, target)]
    found = without_repeats(labels, at_markers(labels, rows, hints))
    if not per_trial and (mistake := first_overlap(labels, (r for r in found if not r.marker))):
        raise DatasetError(mistake)
    trials = []
    for row in found:
        name = row.recording
        if row.marker and not row.start_s:
            name += f" at the marker of {row.marker.at_s:.10g} s"
        elif row.start_s or row.end_s:
            name += f" from {row.start_s:.10g} s"
        span = Span(folder / row.file, row.start_s, row.end_s, row.hints(hints))
        trial = trial_in(
            span, row.subject, row.recording, name, row.label, row.day, row.fit, row.marker
        )
        trials.append(replace(trial, load=partial(_load, span)))
    own_hints = {folder / row.file: row.hints(hints) for row in found}
    channels = usual_channels([*own_hints], hints, lambda f, _: _channels_in(f, own_hints[f]))
    overlap = first_overlap(labels, found)
    return Dataset(folder.resolve().name, "", channels, tuple(trials), overlap=overlap)


def _channels_in(path: Path, hints: Hints) -> tuple[str, ...]:
    return (matrices.channels_in if matrices.is_matrix(path) else channels_in)(path, hints)


def _load(span: Span, channels: Sequence[str]) -> list[Chunk]:
    if span.start_s or span.end_s or not matrices.is_matrix(span.path):
        return span(channels)
    return matrices.load(span.path, span.hints, channels)


def _finder(folder: Path) -> Callable[[str], str]:
    """A function that finds a file whatever its case, and gives each file a single name."""
    known: dict[str, str] = {}

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    @cache
    def names_in(parent: Path) -> dict[str, str]:
        return {folded(path.name): path.name for path in parent.glob("*")}

    def find(text: str) -> str:
        path = Path(os.path.expanduser(text.replace("\\", "/")))  # noqa: PTH111
        found = Path(path.anchor)
        for part in path.relative_to(found).parts:
            if not os.path.exists(folder / found / part):  # noqa: PTH110
                part = names_in(folder / found).get(folded(part), part)
            found /= part
        return known.setdefault(os.path.realpath(folder / found), found.as_posix())

    return find
