"""Turns a data set's trials into the windows that the agent would take from them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from muse_agent.dsp.iir import LEAD_IN
from muse_agent.errors import MuseError
from muse_agent.model.frontend import Frontend, WindowTable
from muse_agent.samples import RATE_HZ
from muse_training.classifiers.base import Ints
from muse_training.datasets import Trial, limits
from muse_training.datasets.selection import Selection, Source, select
from muse_training.progress import each
from muse_training.recipes import Recipe
from muse_training.windows.continuity import runs
from muse_training.windows.epochs import MOST_UNUSABLE, loose_channels, with_epoch
from muse_training.windows.reading import Mask, Read, read_epochs, read_run, rows

__all__ = ["Examples", "Mask", "gather", "prepare", "skip_warnings"]

_MAX_LABELS = 256
_SHORTEST_WINDOW = 64
# The smoother's memory in time constants. After this many, a window has under a thousandth of its
# weight.
_MEMORY = 7


@dataclass(frozen=True)
class Examples:
    """The windows that have a usable row, trial by trial and in the order of time.

    Attributes:
        trial: Each window's index into `trials`.
        sample: The samples from the start of its trial to the end of the window.
        inputs: Shape (windows, rows, columns).
        usable: Shape (windows, rows).
        after_long_gap: Whether the agent would drop its evidence just before the window.
        n_rejected: Windows left out for artefacts or lost contact. For a trial model it counts
            the trials left out for any reason.
        warnings: What was skipped or changed, for the user.
        start: For each trial, how many samples of its recording come before it.
        order: The indices of `trials` in order of time, or as they are if any has no time.
        lead: The windows that lead up to a trial cut from a longer recording. They pass through
            the smoother, as they would live, but no model learns from them.
        candidates: The same windows in the features of each of the recipe's candidates, by name.
    """

    frontend: Frontend
    labels: tuple[str, ...]
    trials: tuple[Trial, ...]
    trial: Ints
    sample: Ints
    inputs: NDArray[np.float32]
    usable: Mask
    after_long_gap: Mask
    n_rejected: int
    warnings: tuple[str, ...]
    start: Ints
    order: Ints
    lead: "Examples | None" = None
    candidates: "dict[str, Examples]" = field(default_factory=dict)

    @cached_property
    def people(self) -> list[str]:
        return sorted({trial.subject for trial in self.trials})

    @cached_property
    def person(self) -> Ints:
        """Each window's index into `people`."""
        return self._indices(self.people, [trial.subject for trial in self.trials])

    @cached_property
    def code(self) -> Ints:
        """Each window's index into `labels`."""
        return self._indices(list(self.labels), [trial.label for trial in self.trials])

    def _indices(self, names: list[str], by_trial: list[str]) -> Ints:
        index = {name: i for i, name in enumerate(names)}
        indices: Ints = np.array([index[name] for name in by_trial])[self.trial]
        return indices


def prepare(recipe: Recipe, data: Source | Path, jobs: int = 1) -> tuple[Selection, Examples]:
    """The part of `data` that `recipe` uses, and its windows."""
    source = data if isinstance(data, Source) else Source(Path(data))
    selection = select(source, recipe.channels, recipe.task, bool(recipe.trial), recipe.aux)
    return selection, gather(recipe, selection, jobs)


def gather(
    recipe: Recipe, selection: Selection, jobs: int = 1, frontend: Frontend | None = None
) -> Examples:
    """Read every trial. A bad one is skipped, with a warning that names it.

    Args:
        frontend: An existing model's front end, to use instead of the recipe's. Its window is never
            shortened to fit the trials.
    """
    warnings = list(selection.notes)
    if recipe.trial and not frontend:
        recipe, notes = with_epoch(recipe, selection)
        warnings += notes
    candidates = recipe.simpler(selection.channels)
    frontends = [frontend or recipe.frontend(selection.channels)]
    frontends += [other.frontend(tuple(other.channels)) for other in candidates.values()]
    limits.check_recordings(selection.trials, len(selection.channels), frontends)
    reads = _read(recipe, frontends, selection.trials, jobs)
    if recipe.trial and not frontend and (fewer := _without_loose(frontends[0], selection, reads)):
        return gather(recipe, replace(fewer, notes=(*warnings, *fewer.notes)), jobs)
    lengths = [read.longest for read in reads if read.longest]
    shorter = [fitting for f in frontends if (fitting := _shortened(f, lengths))]
    if len(shorter) == len(frontends) and not frontend:
        frontends = shorter
        warnings.append(
            f"Most trials are too short for windows of {recipe.window_s:g} s: "
            f"using {frontends[0].window_samples / RATE_HZ:g} s."
        )
        reads = _read(recipe, frontends, selection.trials, jobs)

    trials: list[Trial] = []
    good: list[Read] = []
    own: list[list[WindowTable]] = []
    seen: dict[bytes, Trial] = {}
    skipped: list[tuple[Trial, str]] = []
    n_rejected = 0
    for trial, read in zip(selection.trials, reads, strict=True):
        if isinstance(read.own, str):
            skipped.append((trial, read.own))
            continue
        kept = _usable(read.own)
        first = seen.setdefault(hashlib.sha256(read.own[0].inputs.tobytes()).digest(), trial)
        n_rejected += int((~kept).sum())
        if not kept.any():
            why = (
                f"every window has an electrode that is off, under {recipe.min_rms_uv:g} µV or "
                f"over {recipe.max_rms_uv:g} µV. Check the fit, or lower min_rms_uv or raise "
                "max_rms_uv in the recipe."
            )
            skipped.append((trial, why))
        elif first is not trial:
            # A copy could be held out while its original is learnt from, and inflate the score.
            original = f"a trial in {first.recording}" if frontends[0].trial else first.name
            skipped.append((trial, f"it is a copy of {original}."))
        else:
            trials.append(trial)
            good.append(read)
            own.append(read.own)
    warnings += skip_warnings(skipped, together=bool(frontends[0].trial))
    n_rejected = len(skipped) if frontends[0].trial else n_rejected
    if not trials:
        raise MuseError(f"no recording is usable. {warnings[-1] if warnings else ''}")
    labels = tuple(sorted({trial.label for trial in trials}))
    if len(labels) > _MAX_LABELS or max(map(len, labels)) > 100:
        raise MuseError(f"a model takes {_MAX_LABELS} labels of 100 letters. Check the labels.")
    if lost := sorted({trial.label for trial in selection.trials} - set(labels)):
        warnings.append(f"No usable signal is left for {', '.join(lost)}.")

    times_s = [read.time_s for read in good]
    order = np.argsort(np.zeros(len(good)) if None in times_s else np.array(times_s), kind="stable")
    starts = np.array([read.start for read in good])

    def stack(which: int, by_trial: Sequence[Sequence[WindowTable]]) -> Examples:
        tables = {i: rows(t[which], _usable(t)) for i, t in enumerate(by_trial) if t}
        return Examples(
            frontends[which],
            labels,
            tuple(trials),
            np.repeat(list(tables), [len(table.sample) for table in tables.values()]),
            np.concatenate([table.sample for table in tables.values()]),
            np.concatenate([table.inputs for table in tables.values()], dtype=np.float32),
            np.concatenate([table.faults == 0 for table in tables.values()]),
            np.concatenate(
                [np.diff(t.long_gaps, prepend=t.long_gaps[:1]) > 0 for t in tables.values()]
            ),
            n_rejected,
            tuple(warnings),
            starts,
            order,
        )

    leads = [read.lead for read in good]
    full, *others = (
        replace(stack(which, own), lead=stack(which, leads) if any(leads) else None)
        for which in range(len(frontends))
    )
    return replace(full, candidates=dict(zip(candidates, others, strict=True)))


def skip_warnings(skipped: Sequence[tuple[Trial, str]], together: bool) -> list[str]:
    """A line for each skipped trial; or, if `together`, one for each reason, the commonest last."""
    if not together:
        return [f"Skipped {trial.name}: {why}" for trial, why in skipped]
    names: dict[str, list[str]] = {}
    for trial, why in skipped:
        names.setdefault(why, []).append(trial.name)
    return [
        f"Skipped {own[0]}{f' and {len(own) - 1} more' if own[1:] else ''}: {why}"
        for why, own in sorted(names.items(), key=lambda item: len(item[1]))
    ]


def _read(
    recipe: Recipe, frontends: Sequence[Frontend], trials: Sequence[Trial], jobs: int
) -> list[Read]:
    memory = round(_MEMORY * recipe.smoothing.time_constant_s * RATE_HZ)
    work = partial(read_run, frontends, round(recipe.trim_s * RATE_HZ), memory)
    if frontends[0].trial:
        work = partial(read_epochs, frontends)
    indices = runs(trials)
    results = each(work, [[trials[i] for i in run] for run in indices], jobs, "Reading")
    reads, n_values = {}, 0
    for run, result in zip(indices, results, strict=True):
        for index, read in zip(run, result, strict=True):
            reads[index] = read
            if not isinstance(read.own, str):
                n_values += sum(table.inputs.size for table in (*read.own, *read.lead))
        limits.check_features(n_values)
    return [reads[index] for index in range(len(trials))]


def _without_loose(frontend: Frontend, selection: Selection, reads: list[Read]) -> Selection | None:
    """The selection without the electrodes that are often unusable, or None if there are none."""
    usable = [_usable(read.own).any() for read in reads if not isinstance(read.own, str)]
    if len(usable) - sum(usable) <= MOST_UNUSABLE * len(usable):
        return None
    if not (loose := loose_channels(frontend, selection.trials)):
        return None
    note = (
        f"Left out {', '.join(loose)}, which had no usable signal in over {MOST_UNUSABLE:.0%} of "
        "the trials. Improve the contact there for a better model."
    )
    channels = tuple(name for name in selection.channels if name not in loose)
    return replace(selection, channels=channels, notes=(note,))


def _usable(tables: Sequence[WindowTable]) -> Mask:
    """The windows in which every front end has a usable row, so that all are judged alike."""
    usable: Mask = np.all([(table.faults == 0).any(axis=1) for table in tables], axis=0)
    return usable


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
