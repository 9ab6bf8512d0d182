"""Cross-validates a recipe: each window is judged by a model that never saw its group."""

from functools import partial

import numpy as np
from msgspec import Struct

from muse_agent.errors import MuseError
from muse_agent.model.decision import Evidence, Smoothing
from muse_agent.samples import Floats
from muse_training.classifiers import Weighted
from muse_training.classifiers.base import Ints
from muse_training.classifiers.fitting import fit, predict
from muse_training.datasets.selection import Selection
from muse_training.evaluation import splits
from muse_training.evaluation.metrics import (
    LabelScores,
    balanced_accuracy,
    interval,
    label_scores,
    tally,
)
from muse_training.evaluation.splits import UNITS, Split
from muse_training.examples import Examples
from muse_training.progress import each
from muse_training.recipes import Recipe

# The coarse name of a split: a day is a set of recordings.
_KINDS = {"day": "recording"}
_CAUTIONS = {
    "trial": "Trials of one recording are on both sides of the split, so they share the "
    "headband's fit. Expect less on another day.",
    "block": "A label has only one trial, so blocks of it were held out, 2 s apart. The model may "
    "only tell the recordings apart. Record each label again for a score to trust.",
}


class Shuffled(Struct):
    """What a split of windows at random would have claimed."""

    balanced_accuracy: float
    window_accuracy: float
    inflated: bool = True


class Metrics(Struct, kw_only=True):
    """The content of metrics.json. docs/training.md defines each figure."""

    format_version: int = 1
    recipe: str
    data: str
    task: str | None
    credit: str
    channels: tuple[str, ...]
    labels: tuple[str, ...]
    seed: int
    split: str
    held_out: str
    groups: int
    windows: int
    rejected_windows: int
    balanced_accuracy: float
    interval: tuple[float, float]
    chance: float
    better_than_chance: bool
    window_accuracy: float
    vote_accuracy: float
    shuffled: Shuffled
    people: dict[str, float]
    confusion: list[list[int]]
    by_label: dict[str, LabelScores]
    warnings: list[str]


def cross_validate(
    recipe: Recipe,
    selection: Selection,
    examples: Examples,
    *,
    unit: str = "auto",
    per_person: bool = False,
    seed: int = 0,
    jobs: int = 1,
) -> Metrics:
    """Score `recipe` with each `unit` held out; with `per_person`, as a model for each person."""
    labels, warnings = examples.labels, list(examples.warnings)
    if len(labels) < 2:
        cause = f" {warnings[-2]}" if len(warnings) > 1 else ""
        raise MuseError(f"every usable trial is labelled '{labels[0]}'. Add a second label.{cause}")
    if per_person:
        split, skipped = splits.within_people(examples, unit)
        warnings += skipped
    else:
        split = splits.hold_out(examples, unit)
    scored = split.fold >= 0
    person, truth, trial = examples.person[scored], examples.code[scored], examples.trial[scored]

    def accuracy(probabilities: Floats) -> float:
        return balanced_accuracy(tally(person, truth, probabilities.argmax(axis=1), len(labels)))

    alone, smoothed = _out_of_fold(recipe, examples, split, seed, jobs, "Holding out")
    mixed = _out_of_fold(
        recipe, examples, splits.shuffle(examples, split, seed), seed, jobs, "Shuffling"
    )
    answer, group = smoothed.argmax(axis=1), split.group[scored]
    by_person = tally(person, truth, answer, len(labels))
    pieces = np.unique(group if split.unit == "block" else trial, return_inverse=True)[1]
    kind = _KINDS.get(split.unit, split.unit)
    # Two days alone would give an interval from 0 to 1, so there it is over their recordings.
    low, high = interval(
        person, splits.groups(examples, kind)[scored], truth, answer, int(pieces.max()) + 1
    )
    chance = 1 / len(labels)
    warnings += _cautions(recipe, examples, split, per_person)
    if low <= chance:
        warnings.append(
            "The model is no better than chance, as far as this data can show: its interval "
            "reaches down to chance."
        )
    return Metrics(
        recipe=recipe.name,
        data=selection.name,
        task=selection.task,
        credit=selection.credit,
        channels=examples.frontend.channels,
        labels=labels,
        seed=seed,
        split=kind,
        held_out=split.unit,
        groups=len(np.unique(group)),
        windows=len(truth),
        rejected_windows=examples.n_rejected,
        balanced_accuracy=balanced_accuracy(by_person),
        interval=(low, high),
        chance=chance,
        better_than_chance=low > chance,
        window_accuracy=accuracy(alone),
        vote_accuracy=_vote_accuracy(pieces, person, truth, alone),
        shuffled=Shuffled(accuracy(mixed[1]), accuracy(mixed[0])),
        people={examples.people[i]: balanced_accuracy(by_person[[i]]) for i in np.unique(person)},
        confusion=by_person.sum(axis=0).tolist(),
        by_label={label: label_scores(i, truth, smoothed) for i, label in enumerate(labels)},
        warnings=warnings,
    )


def _out_of_fold(
    recipe: Recipe, examples: Examples, split: Split, seed: int, jobs: int, text: str
) -> tuple[Floats, Floats]:
    """The split's windows' probabilities, (windows, labels): alone, and smoothed as live."""
    folds = np.unique(split.fold[split.fold >= 0]).tolist()
    by_row = np.zeros((*examples.usable.shape, len(examples.labels)))
    results = each(partial(_one_fold, recipe, examples, split, seed), folds, jobs, text)
    for fold, probabilities in zip(folds, results, strict=True):
        by_row[split.fold == fold] = probabilities

    hop = examples.frontend.hop_samples
    instant, lasting = Evidence(Smoothing(time_constant_s=0), hop), Evidence(recipe.smoothing, hop)
    alone, smoothed, previous = [], [], None
    for i in np.flatnonzero(split.fold >= 0):
        if (stretch := (examples.trial[i], split.group[i])) != previous:
            instant.reset()
            lasting.reset()
        previous = stretch
        sample, rows = int(examples.sample[i]), by_row[i, examples.usable[i]].tolist()
        alone.append(instant.update(sample, rows))
        smoothed.append(lasting.update(sample, rows))
    return np.array(alone), np.array(smoothed)


def _one_fold(recipe: Recipe, examples: Examples, split: Split, seed: int, fold: int) -> Floats:
    model = fit(recipe.classifier, examples, split.training(fold), seed)
    return predict(model, examples, split.fold == fold)


def _vote_accuracy(trial: Ints, person: Ints, truth: Ints, probabilities: Floats) -> float:
    """One answer a trial: its windows' majority, with a tie going to the likelier label."""
    n_labels = probabilities.shape[1]
    votes = np.zeros((trial.max() + 1, n_labels))
    np.add.at(votes, trial, probabilities / (2 * len(trial)))
    np.add.at(votes, (trial, probabilities.argmax(axis=1)), 1)
    first = np.unique(trial, return_index=True)[1]
    return balanced_accuracy(tally(person[first], truth[first], votes.argmax(axis=1), n_labels))


def _cautions(recipe: Recipe, examples: Examples, split: Split, per_person: bool) -> list[str]:
    cautions = [_CAUTIONS[split.unit]] if split.unit in _CAUTIONS else []
    if split.unit != "subject" and len(examples.people) > 1 and not per_person:
        cautions.append(
            f"{UNITS[split.unit].capitalize()} were held out, not people, so the score says "
            "nothing about a new wearer."
        )
    weighted = recipe.classifier.label_weights if isinstance(recipe.classifier, Weighted) else {}
    if unknown := sorted(set(weighted) - set(examples.labels)):
        cautions.append(f"label_weights names {', '.join(unknown)}, which this data lacks.")
    return cautions
