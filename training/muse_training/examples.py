"""Turns a data set's trials into the windows that the agent would take from them."""

import hashlib
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from muse_agent.dsp.iir import LEAD_IN
from muse_agent.errors import MuseError, RecordingError
from muse_agent.model.frontend import Frontend, WindowTable, extract
from muse_agent.samples import RATE_HZ
from muse_training.classifiers.base import Ints
from muse_training.datasets import Trial
from muse_training.datasets.selection import Selection
from muse_training.progress import each
from muse_training.recipes import Recipe

Mask = NDArray[np.bool_]

# 3.2 GB as they are computed.
_MAX_VALUES = 400_000_000
_MAX_LABELS = 256
_SHORTEST_WINDOW = 64


@dataclass(frozen=True)
class Examples:
    """The windows that have a usable row, trial by trial and in the order of time.

    Attributes:
        trial: Each window's index into `trials`.
        sample: Samples from its trial's start to its end.
        inputs: Shape (windows, rows, columns).
        usable: Shape (windows, rows).
        n_rejected: Windows left out for artefacts or lost contact.
        warnings: What was skipped or changed, for the user.
    """

    frontend: Frontend
    labels: tuple[str, ...]
    trials: tuple[Trial, ...]
    trial: Ints
    sample: Ints
    inputs: NDArray[np.float32]
    usable: Mask
    n_rejected: int
    warnings: tuple[str, ...]

    @property
    def people(self) -> list[str]:
        return sorted({trial.subject for trial in self.trials})

    @property
    def person(self) -> Ints:
        """Each window's index into `people`."""
        return self._indices(self.people, [trial.subject for trial in self.trials])

    @property
    def code(self) -> Ints:
        """Each window's index into `labels`."""
        return self._indices(list(self.labels), [trial.label for trial in self.trials])

    def of_person(self, person: str) -> "Examples":
        """One person's windows, in the same order."""
        own = [index for index, trial in enumerate(self.trials) if trial.subject == person]
        kept = np.isin(self.trial, own)
        return replace(
            self,
            trials=tuple(self.trials[index] for index in own),
            trial=np.searchsorted(own, self.trial[kept]),
            sample=self.sample[kept],
            inputs=self.inputs[kept],
            usable=self.usable[kept],
        )

    def _indices(self, names: list[str], by_trial: list[str]) -> Ints:
        index = {name: i for i, name in enumerate(names)}
        indices: Ints = np.array([index[name] for name in by_trial])[self.trial]
        return indices


class _Read(NamedTuple):
    """A trial's windows, or why it has none, and its longest run of samples without a gap."""

    table: WindowTable | str
    longest: int = 0


def gather(recipe: Recipe, selection: Selection, jobs: int = 1) -> Examples:
    """Read every trial. A bad one is skipped, with a warning that names it."""
    frontend, warnings = recipe.frontend(selection.channels), list(selection.notes)

    def read_all() -> list[_Read]:
        work = partial(_read, frontend, round(recipe.trim_s * RATE_HZ))
        reads, n_values = [], 0
        for read in each(work, selection.trials, jobs, "Reading"):
            n_values += 0 if isinstance(read.table, str) else read.table.inputs.size
            _check_size(n_values)
            reads.append(read)
        return reads

    reads = read_all()
    if shorter := _shortened(frontend, [read.longest for read in reads if read.longest]):
        frontend = shorter
        warnings.append(
            f"Most trials are too short for windows of {recipe.window_s:g} s: "
            f"using {frontend.window_samples / RATE_HZ:g} s."
        )
        reads = read_all()

    trials: list[Trial] = []
    tables: list[WindowTable] = []
    seen: dict[bytes, Trial] = {}
    n_rejected = 0
    for trial, (table, _) in zip(selection.trials, reads, strict=True):
        if isinstance(table, str):
            warnings.append(f"Skipped {trial.name}: {table}")
            continue
        kept = (table.faults == 0).any(axis=1)
        first = seen.setdefault(hashlib.sha256(table.inputs.tobytes()).digest(), trial)
        n_rejected += int((~kept).sum())
        if not kept.any():
            warnings.append(
                f"Skipped {trial.name}: every window has an electrode that is off, under "
                f"{recipe.min_rms_uv:g} µV or over {recipe.max_rms_uv:g} µV. Check the fit, or "
                "lower min_rms_uv or raise max_rms_uv in the recipe."
            )
        elif first is not trial:
            # A copy could land on the other side of a split.
            warnings.append(f"Skipped {trial.name}: it is a copy of {first.name}.")
        else:
            trials.append(trial)
            tables.append(_rows(table, kept))
    if not trials:
        raise MuseError(f"no recording is usable. {warnings[-1] if warnings else ''}")
    labels = tuple(sorted({trial.label for trial in trials}))
    if len(labels) > _MAX_LABELS or max(map(len, labels)) > 100:
        raise MuseError(f"a model takes {_MAX_LABELS} labels of 100 letters. Check the labels.")
    if lost := sorted({trial.label for trial in selection.trials} - set(labels)):
        warnings.append(f"No usable signal is left for {', '.join(lost)}.")
    return Examples(
        frontend,
        labels,
        tuple(trials),
        np.repeat(np.arange(len(tables)), [len(table.sample) for table in tables]),
        np.concatenate([table.sample for table in tables]),
        np.concatenate([table.inputs for table in tables], dtype=np.float32),
        np.concatenate([table.faults == 0 for table in tables]),
        n_rejected,
        tuple(warnings),
    )


def _read(frontend: Frontend, trim: int, trial: Trial) -> _Read:
    try:
        chunks = list(trial.load(frontend.channels))
    except RecordingError as error:
        return _Read(str(error))
    total = run = longest = 0
    for chunk in chunks:
        total += chunk.uv.shape[1]
        run = chunk.uv.shape[1] + (0 if chunk.gap else run)
        longest = max(longest, run)
    per_window = len(frontend.input_names()) * (
        len(frontend.channels) if frontend.each_channel else 1
    )
    _check_size(total // frontend.hop_samples * per_window)
    table = extract(frontend, chunks)
    if not len(table.sample):
        return _Read(f"its {longest / RATE_HZ:.1f} s without a gap hold no window.", longest)
    inner = (table.sample - frontend.window_samples >= trim) & (table.sample <= total - trim)
    return _Read(_rows(table, inner) if inner.any() else table, longest)


def _check_size(n_values: int) -> None:
    if n_values > _MAX_VALUES:
        raise MuseError(
            f"the features would pass the limit of {_MAX_VALUES // 10**6} million values. "
            "Raise hop_s in the recipe, or use fewer channels or --people."
        )


def _rows(table: WindowTable, kept: Mask) -> WindowTable:
    return WindowTable(table.sample[kept], table.inputs[kept], table.faults[kept])


def _shortened(frontend: Frontend, lengths: list[int]) -> Frontend | None:
    """A front end whose window fits the typical trial, if that of `frontend` does not."""
    typical = sorted(lengths)[len(lengths) // 2] if lengths else 0
    if typical // frontend.hop_samples * frontend.hop_samples >= LEAD_IN + frontend.window_samples:
        return None
    hop = min(frontend.hop_samples, LEAD_IN)
    size = min(frontend.window_samples, typical // hop * hop - LEAD_IN)
    if size < _SHORTEST_WINDOW:
        return None
    try:
        shorter = structs.replace(frontend, window_samples=size, hop_samples=hop)
        shorter.input_names()
    except ValueError:
        return None
    return shorter
