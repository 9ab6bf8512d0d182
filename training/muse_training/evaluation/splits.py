"""Chooses what to hold out, so that no score comes from windows that overlap the training ones."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from muse_agent.errors import MuseError
from muse_agent.samples import RATE_HZ
from muse_training.classifiers.base import Ints
from muse_training.datasets import Trial
from muse_training.examples import Examples, Mask

# From the strictest to the weakest.
UNITS = {
    "subject": "people",
    "day": "days or runs",
    "recording": "recordings",
    "trial": "trials",
    "block": "blocks of time",
}
_KEYS: dict[str, Callable[[Trial], Hashable]] = {
    "subject": lambda trial: trial.subject,
    "day": lambda trial: (trial.subject, trial.day),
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
        fold: Which model judges it; -1 if it is not used.
        pool: A model learns only from its own fold's pool: everyone, or one person.
    """

    unit: str
    group: Ints
    fold: Ints
    pool: Ints

    def training(self, fold: int) -> Mask:
        """The windows from which the model of `fold` learns."""
        pool = self.pool[self.fold == fold][0]
        chosen: Mask = (self.pool == pool) & (self.fold >= 0) & (self.fold != fold)
        return chosen


def hold_out(examples: Examples, unit: str = "auto") -> Split:
    """The split by `unit`, or the strictest that leaves every label on both sides."""
    for candidate in UNITS if unit == "auto" else [unit]:
        if candidate == "day" and not all(trial.day for trial in examples.trials):
            problem = "the data set does not give every trial a day. Add a 'day' column"
            continue
        group = groups(examples, candidate)
        holds = np.zeros((group.max() + 1, len(examples.labels)), bool)
        holds[group[group >= 0], examples.code[group >= 0]] = True
        if holds.sum(axis=0).min() >= 2:
            fold = np.where(group >= 0, _deal(holds)[group], -1)
            return Split(candidate, group, fold, np.zeros_like(fold))
        rare = examples.labels[holds.sum(axis=0).argmin()]
        problem = f"'{rare}' needs usable signal in two {UNITS[candidate]} or more. Record more"
    raise MuseError(f"nothing can be held out to score the model: {problem}.")


def within_people(examples: Examples, unit: str = "auto") -> tuple[Split, list[str]]:
    """A split of each person's own windows, and a warning for each person who has too few."""
    person = examples.person
    for candidate in list(UNITS)[1:] if unit == "auto" else [unit]:
        group, fold = np.full((2, len(person)), -1)
        skipped = []
        for index, name in enumerate(examples.people):
            try:
                own = hold_out(examples.of_person(name), candidate)
            except MuseError as error:
                skipped.append(f"Skipped person {name}: {error}")
                continue
            group[person == index] = np.where(own.fold >= 0, own.group + group.max() + 1, -1)
            fold[person == index] = np.where(own.fold >= 0, own.fold + fold.max() + 1, -1)
        if fold.max() >= 0:
            return Split(candidate, group, fold, person), skipped
    raise MuseError(f"no person has enough for a model of their own. {skipped[0]}")


def shuffle(examples: Examples, split: Split, seed: int) -> Split:
    """The same windows dealt at random, so that neighbours train and test: the leaky way."""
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


def _deal(holds: Mask) -> Ints:
    """A fold for each group of `holds`, shape (groups, labels), that spreads each label evenly."""
    n_folds = min(_MAX_FOLDS, holds.sum(axis=0).min())
    if holds.sum(axis=1).min() > 1:
        n_folds = min(_MAX_FOLDS, len(holds))
    filled = np.zeros((n_folds, holds.shape[1]), int)
    folds = np.empty(len(holds), int)
    for index, labels in enumerate(holds):
        folds[index] = np.lexsort((filled.sum(axis=1), filled @ labels))[0]
        filled[folds[index]] += labels
    # With odd mixes of labels one fold can get all of a label. A fold for each group never does.
    return folds if (filled < holds.sum(axis=0)).all() else np.arange(len(holds))
