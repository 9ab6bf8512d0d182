"""Chooses what to hold out, so that no score comes from windows that overlap the training ones."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from muse_agent.errors import MuseError
from muse_agent.samples import RATE_HZ
from muse_training.classifiers.base import Ints
from muse_training.datasets import Trial
from muse_training.windows.continuity import runs
from muse_training.windows.examples import Examples, Mask

# What can be held out, from the strictest test to the weakest.
UNITS = {
    "subject": "people",
    "day": "days or runs",
    "fit": "fits of the headband",
    "recording": "recordings",
    "trial": "trials",
    "block": "blocks of time",
}
_KEYS: dict[str, Callable[[Trial], Hashable]] = {
    "subject": lambda trial: trial.subject,
    "day": lambda trial: (trial.subject, trial.day),
    "fit": lambda trial: (trial.subject, trial.day, trial.fit),
    "recording": lambda trial: trial.recording,
}
_MAX_FOLDS = 10
_BLOCKS = 4
_BETWEEN_BLOCKS = 2 * RATE_HZ
_SHUFFLED_FOLDS = 3


@dataclass(frozen=True)
class Split:
    """Where each window goes.

    Attributes:
        group: Which `unit` it belongs to.
        fold: The fold in which it is tested, or -1 if it is not used.
        pool: A fold's model learns only from windows of the same pool: everyone, or one person.
    """

    unit: str
    group: Ints
    fold: Ints
    pool: Ints

    @property
    def folds(self) -> list[int]:
        return sorted(set(self.fold.tolist()) - {-1})

    def training(self, fold: int) -> Mask:
        """The windows from which the model of `fold` learns."""
        pool = self.pool[self.fold == fold][0]
        chosen: Mask = (self.pool == pool) & (self.fold >= 0) & (self.fold != fold)
        return chosen


def hold_out(
    examples: Examples,
    units: Iterable[str] = UNITS,
    among: Mask | None = None,
    max_folds: int = _MAX_FOLDS,
) -> Split:
    """Split the windows `among` (or all) by the first unit that puts every label on both sides."""
    among = np.ones(len(examples.trial), bool) if among is None else among
    trials = [examples.trials[index] for index in np.unique(examples.trial[among])]
    problem = ""
    for unit in units:
        if unit == "day" and not all(trial.day for trial in trials):
            problem = "the data set does not give every trial a day. Add a 'day' column"
            continue
        if unit == "fit" and not any(trial.fit for trial in trials):
            problem = "the data set does not say when the headband was put on. Add a 'fit' column"
            continue
        if unit == "block" and examples.frontend.trial:
            problem = problem or "a trial model is scored on whole trials. Choose another --split"
            continue
        group = np.where(among, groups(examples, unit), -1)
        used = group >= 0
        group[used] = np.unique(group[used], return_inverse=True)[1]
        holds = np.zeros((group.max() + 1, len(examples.labels)), bool)
        holds[group[used], examples.code[used]] = True
        if holds.sum(axis=0).min() >= 2:
            folds = _deal(holds, max_folds)
            if unit in ("recording", "trial"):
                folds = _in_rounds(holds, _by_time(examples, group), max_folds, folds)
            fold = np.where(used, folds[group], -1)
            if unit == "trial" and examples.frontend.trial:
                fold = _without_overlap(examples, fold, examples.frontend.trial.length_samples)
                kept = fold >= 0
                holds = np.zeros((len(folds), len(examples.labels)), bool)
                holds[fold[kept], examples.code[kept]] = True
            if holds.sum(axis=0).min() >= 2:
                return Split(unit, group, fold, np.zeros_like(group))
        rare = examples.labels[holds.sum(axis=0).argmin()]
        problem = f"'{rare}' needs usable signal in two {UNITS[unit]} or more. Record more"
        if unit == "trial" and examples.frontend.trial:
            problem = f"'{rare}' needs two usable trials whose epochs lie well apart. Record more"
    raise MuseError(f"nothing can be held out to score the model: {problem}.")


def within_people(examples: Examples, units: Iterable[str]) -> tuple[Split, list[str]]:
    """A split of each person's own windows, and a warning for each person who has too few."""
    person = examples.person
    for unit in units:
        group, fold = np.full((2, len(person)), -1)
        skipped = []
        for index, name in enumerate(examples.people):
            try:
                own = hold_out(examples, [unit], person == index)
            except MuseError as error:
                skipped.append(f"Skipped person {name}: {error}")
                continue
            group = np.where(own.fold >= 0, own.group + group.max() + 1, group)
            fold = np.where(own.fold >= 0, own.fold + fold.max() + 1, fold)
        if fold.max() >= 0:
            return Split(unit, group, fold, person), skipped
    raise MuseError(f"no person has enough for a model of their own. {skipped[0]}")


def blocks_where_possible(examples: Examples, among: Mask) -> tuple[Split, list[int]]:
    """A split by blocks, and the folds to score. A label too short to cut is never held out."""
    group = np.where(among, _blocks(examples), -1)
    codes = range(len(examples.labels))
    place = np.zeros_like(group)
    for index in np.unique(examples.trial[among]):
        own = (examples.trial == index) & (group >= 0)
        place[own] = np.unique(group[own], return_inverse=True)[1]
    cut = [len(set(place[(examples.code == i) & (group >= 0)])) > 1 for i in codes]
    fold = np.where(group < 0, -1, np.where(np.array(cut)[examples.code], place, _BLOCKS))
    split = Split("block", group, fold, np.zeros_like(fold))
    return split, [fold for fold in split.folds if fold < _BLOCKS]


def shuffle(examples: Examples, split: Split, seed: int) -> Split:
    """Deal the same windows into folds at random, which leaks, since neighbours overlap."""
    order = np.random.default_rng(seed).permutation(np.flatnonzero(split.fold >= 0))
    order = order[np.lexsort((examples.code[order], split.pool[order]))]
    fold = np.full_like(split.fold, -1)
    fold[order] = np.arange(len(order)) % _SHUFFLED_FOLDS + _SHUFFLED_FOLDS * split.pool[order]
    return replace(split, fold=fold)


def groups(examples: Examples, unit: str) -> Ints:
    """The number of each window's `unit`; -1 for a window between two blocks."""
    if unit == "trial":
        return examples.trial
    if unit == "block":
        return _blocks(examples)
    numbers: dict[Hashable, int] = {}
    by_trial = [numbers.setdefault(_KEYS[unit](trial), len(numbers)) for trial in examples.trials]
    group: Ints = np.array(by_trial)[examples.trial]
    return group


def observations(examples: Examples, split: Split) -> NDArray[np.object_]:
    """For each window, a name for what counts as one observation when scores are compared.

    Usually that is the unit that was held out. But two days alone would give an interval from 0 to
    1, so for days and fits each recording is an observation.
    """
    if split.unit == "block":
        return np.array([f"block {n}" for n in range(split.group.max() + 1)], object)[split.group]
    key, within = _KEYS.get(split.unit, lambda trial: trial.name), split.unit != "subject"
    names = [repr((key(trial), trial.recording * within)) for trial in examples.trials]
    return np.array(names, object)[examples.trial]


def new_block(examples: Examples, split: Split) -> Mask:
    """The windows that begin a later block of a trial."""
    begins = np.zeros(len(split.group), bool)
    if split.unit == "block":
        begins[1:] = (np.diff(split.group) > 0) & (np.diff(examples.trial) == 0)
    return begins


def _without_overlap(examples: Examples, fold: Ints, length_samples: int) -> Ints:
    """`fold`, with -1 for each epoch that shares signal with an earlier one in another fold."""
    by_trial = np.full(len(examples.trials), -1)
    by_trial[examples.trial] = fold
    for run in runs(examples.trials):
        last_fold, last_end = -1, 0
        for index in sorted((i for i in run if by_trial[i] >= 0), key=lambda i: examples.start[i]):
            if by_trial[index] != last_fold and examples.start[index] < last_end:
                by_trial[index] = -1
            else:
                last_fold, last_end = by_trial[index], examples.start[index] + length_samples
    kept: Ints = by_trial[examples.trial]
    return kept


def _by_time(examples: Examples, group: Ints) -> Ints:
    """The groups, from the earliest to the latest."""
    by_trial = np.full(len(examples.trials), -1)
    by_trial[examples.trial] = group
    rank = np.argsort(examples.order)
    # The trials of one file stay in its order, even if it has no clock.
    found = by_trial[np.concatenate(sorted(runs(examples.trials), key=lambda run: rank[run[0]]))]
    return np.array(list(dict.fromkeys(found[found >= 0])))


def _in_rounds(holds: Mask, by_time: Ints, max_folds: int, otherwise: Ints) -> Ints:
    """Folds of whole rounds: runs of consecutive groups that hold every label between them.

    Signal drifts, so a group resembles its neighbours in time. Where labels take turns, those
    neighbours have another label, and a model that learnt from them would score below chance.
    """
    rounds, count = np.empty(len(holds), int), 0
    seen = np.zeros(holds.shape[1], bool)
    for index in by_time:
        rounds[index], seen = count, seen | holds[index]
        if seen.all():
            count, seen = count + 1, np.zeros_like(seen)
    if count < 2:
        return otherwise
    folds: Ints = np.minimum(rounds, count - 1) * min(count, max_folds) // count
    return folds


def _blocks(examples: Examples) -> Ints:
    """Cut each trial into equal blocks, and leave out the windows that start near a cut."""
    group = np.full_like(examples.trial, -1)
    clear = examples.frontend.window_samples + _BETWEEN_BLOCKS
    for index in range(len(examples.trials)):
        own = np.flatnonzero(examples.trial == index)
        ends = examples.sample[own] - examples.sample[own[0]]
        length = ends[-1] // _BLOCKS + 1
        block, within = np.divmod(ends, length)
        group[own] = np.where((block == 0) | (within >= clear), index * _BLOCKS + block, -1)
    group[group >= 0] = np.unique(group[group >= 0], return_inverse=True)[1]
    return group


def _deal(holds: Mask, max_folds: int = _MAX_FOLDS) -> Ints:
    """Assign groups to folds so that each label is spread evenly. `holds` is (groups, labels)."""
    n_folds = min(max_folds, holds.sum(axis=0).min())
    if holds.sum(axis=1).min() > 1:
        n_folds = min(max_folds, len(holds))
    filled = np.zeros((n_folds, holds.shape[1]), int)
    folds = np.empty(len(holds), int)
    for index, labels in enumerate(holds):
        folds[index] = np.lexsort((filled.sum(axis=1), filled @ labels))[0]
        filled[folds[index]] += labels
    # One fold may end up with all of a label, which leaves its model none to learn from. Giving
    # each group a fold of its own avoids that.
    return folds if (filled < holds.sum(axis=0)).all() else np.arange(len(holds))
