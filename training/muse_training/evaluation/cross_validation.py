"""Cross-validates a recipe: each window is judged by a model that never saw its group."""

from collections import Counter
from functools import partial
from statistics import mode
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from threadpoolctl import threadpool_limits

from muse_agent.errors import MuseError
from muse_agent.model.frontend import Frontend
from muse_agent.model.trial import window_starts
from muse_agent.samples import RATE_HZ, Floats
from muse_training.classifiers import Weighted
from muse_training.classifiers.base import Ints
from muse_training.datasets.selection import Selection, listing
from muse_training.evaluation import splits
from muse_training.evaluation.choice import Choice, candidates, choose, choose_and_judge
from muse_training.evaluation.fitting import fit, predict
from muse_training.evaluation.held_out import HeldOut, answer_trials, smooth
from muse_training.evaluation.metrics import (
    Estimate,
    LabelScores,
    balanced_accuracy,
    interval,
    label_scores,
    tally,
)
from muse_training.evaluation.odd_blocks import OddBlock, find_odd_blocks
from muse_training.evaluation.splits import UNITS, Split
from muse_training.evaluation.trial_scores import (
    Answers,
    TrialScores,
    no_response,
    score_people,
    score_trials,
)
from muse_training.progress import each
from muse_training.recipes import Recipe
from muse_training.windows.continuity import NO_DELAY, changes_label, run_numbers
from muse_training.windows.examples import Examples

# In the field `split` of the metrics, days and fits count as recordings.
_KINDS = {"day": "recording", "fit": "recording"}
CAUTIONS = {
    "trial": "Trials of one recording are on both sides of the split, so they share the "
    "headband's fit. Expect less on another day.",
    "block": "A label has only one trial, so blocks of it were held out, 2 s apart. The model may "
    "only tell the recordings apart. Record each label again for a score to trust.",
}


class Shuffled(Struct):
    """The scores from splitting windows at random, which are inflated because windows overlap."""

    balanced_accuracy: float
    window_accuracy: float
    inflated: bool = True


class Gap(Struct):
    """How far a recipe is behind the best of a ranking, and the 95 % margin of that difference."""

    difference: float
    margin: float
    within_noise: bool


class EpochUsed(Struct):
    """What a trial model classifies, in seconds from the marker, and how many windows vote."""

    start_s: float
    length_s: float
    windows: int

    @classmethod
    def of(cls, frontend: Frontend) -> "EpochUsed | None":
        if not (epoch := frontend.trial):
            return None
        n_windows = len(window_starts(frontend))
        return cls(epoch.start_samples / RATE_HZ, epoch.length_samples / RATE_HZ, n_windows)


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
    choice: Choice | None = None
    chosen_in_folds: dict[str, int] = field(default_factory=dict)
    behind_best: Gap | None = None
    odd_blocks: list[OddBlock] = field(default_factory=list)
    epoch: EpochUsed | None = None
    auc: float | None = None
    auc_interval: tuple[float, float] | None = None
    responses: dict[str, TrialScores] = field(default_factory=dict)


class Scored(NamedTuple):
    """A recipe's metrics, the predictions behind them, and an estimate for comparing recipes."""

    metrics: Metrics
    held_out: HeldOut
    estimate: Estimate


def cross_validate(
    recipe: Recipe,
    selection: Selection,
    examples: Examples,
    *,
    unit: str = "auto",
    per_person: bool = False,
    seed: int = 0,
    jobs: int = 1,
) -> Scored:
    """Score `recipe` with each `unit` held out; with `per_person`, as a model for each person.

    Each fold chooses among the recipe's candidates anew, so the score covers that choice.
    """
    labels, warnings = examples.labels, list(examples.warnings)
    if len(labels) < 2:
        cause = f" {warnings[-2]}" if len(warnings) > 1 else ""
        raise MuseError(f"every usable trial is labelled '{labels[0]}'. Add a second label.{cause}")
    units = list(UNITS)[per_person:] if unit == "auto" else [unit]
    if per_person:
        split, skipped = splits.within_people(examples, units)
        warnings += skipped
    else:
        split = splits.hold_out(examples, units)
    work = partial(choose_and_judge, recipe, examples, split, seed)
    names, parts = zip(*each(work, split.folds, jobs, "Holding out"), strict=True)
    held = HeldOut.join(parts)
    choice = None
    if examples.candidates and not per_person:
        with threadpool_limits(1):
            choice = choose(recipe, examples, np.ones(len(examples.trial), bool), seed)
    chosen, seen = candidates(recipe, examples)[choice.name if choice else mode(names)]

    estimate = held.estimate(examples, split)
    person, truth = examples.person[held.window], held.truth
    by_person = tally(person, truth, held.answer, len(labels))
    inside = held.window[held.inside]
    alone = examples.person[inside], examples.code[inside], held.alone[held.inside]
    pieces = (split.group if split.unit == "block" else examples.trial)[inside]
    pieces = np.unique(pieces, return_inverse=True)[1]
    low, high = interval(estimate, int(pieces.max()) + 1)
    scores, responses = None, {}
    if examples.frontend.trial:
        answers = _answers(examples, split, held)
        scores, responses = score_trials(answers), score_people(answers, examples.people)
        low, high = scores.interval
    n_labels = (by_person.sum(axis=2) > 0).sum(axis=1)
    chance = 1 / len(labels)
    odd_blocks = list(find_odd_blocks(examples).values())
    warnings += [odd.warning(bool(choice and odd.trial in choice.left_out)) for odd in odd_blocks]
    warnings += _cautions(recipe, examples, split, per_person)
    if single := tuple(examples.people[i] for i in np.flatnonzero(n_labels == 1)):
        warnings.append(f"With one label, and so no balanced accuracy: {listing(single)}.")
    better_than_chance = low > chance and (scores is None or scores.response_found)
    if not better_than_chance:
        warnings.append(
            "The model is no better than chance, as far as this data can show: its interval "
            "reaches down to chance."
        )
    warnings += no_response(responses, by_others=split.unit == "subject")
    metrics = Metrics(
        recipe=recipe.name,
        data=selection.name,
        task=selection.task,
        credit=selection.credit,
        channels=(seen if choice else examples).frontend.channels,
        labels=labels,
        seed=seed,
        split=_KINDS.get(split.unit, split.unit),
        held_out=split.unit,
        groups=len(np.unique(split.group[inside])),
        windows=len(truth),
        rejected_windows=examples.n_rejected,
        balanced_accuracy=estimate.score,
        interval=(low, high),
        chance=chance,
        better_than_chance=better_than_chance,
        window_accuracy=_accuracy(*alone),
        vote_accuracy=_vote_accuracy(pieces, *alone),
        shuffled=_shuffled(chosen, seen, splits.shuffle(examples, split, seed), seed, jobs),
        people={
            examples.people[i]: balanced_accuracy(by_person[[i]])
            for i in np.flatnonzero(n_labels > 1)
        },
        confusion=by_person.sum(axis=0).tolist(),
        by_label={label: label_scores(i, truth, held.smoothed) for i, label in enumerate(labels)},
        warnings=warnings,
        choice=choice,
        odd_blocks=odd_blocks,
        chosen_in_folds=dict(Counter(names)) if examples.candidates else {},
        epoch=EpochUsed.of(examples.frontend),
        auc=scores.auc if scores else None,
        auc_interval=scores.auc_interval if scores else None,
        responses=responses,
    )
    return Scored(metrics, held, estimate)


def _answers(examples: Examples, split: Split, held: HeldOut) -> Answers:
    person, run = examples.person[held.window], run_numbers(examples.trials)[held.trial]
    observation = splits.observations(examples, split)[held.window]
    return Answers(person, run, held.fold, observation, held.truth, held.smoothed)


def _shuffled(recipe: Recipe, examples: Examples, split: Split, seed: int, jobs: int) -> Shuffled:
    by_row = np.zeros((*examples.usable.shape, len(examples.labels)))
    work = partial(_shuffled_fold, recipe, examples, split, seed)
    for fold, found in zip(split.folds, each(work, split.folds, jobs, "Shuffling"), strict=True):
        by_row[split.fold == fold] = found
    used = np.flatnonzero(split.fold >= 0)
    if examples.frontend.trial:
        held = answer_trials(examples, split, split.fold >= 0, by_row[used])
        score = _accuracy(examples.person[held.window], held.truth, held.smoothed)
        return Shuffled(score, score)
    alone, smoothed = smooth(
        recipe.smoothing,
        examples,
        examples.trial[used],
        examples.sample[used],
        by_row[used],
        examples.usable[used],
        (splits.new_block(examples, split) | examples.after_long_gap)[used],
    )
    person, truth = examples.person[used], examples.code[used]
    return Shuffled(_accuracy(person, truth, smoothed), _accuracy(person, truth, alone))


def _shuffled_fold(
    recipe: Recipe, examples: Examples, split: Split, seed: int, fold: int
) -> Floats:
    model = fit(recipe.classifier, examples, split.training(fold), seed)
    return predict(model, examples, split.fold == fold)


def _accuracy(person: Ints, truth: Ints, probabilities: Floats) -> float:
    answer = probabilities.argmax(axis=1)
    return balanced_accuracy(tally(person, truth, answer, probabilities.shape[1]))


def _vote_accuracy(trial: Ints, person: Ints, truth: Ints, probabilities: Floats) -> float:
    """One answer a trial: its windows' majority, with a tie going to the likelier label."""
    n_labels = probabilities.shape[1]
    votes = np.zeros((trial.max() + 1, n_labels))
    np.add.at(votes, trial, probabilities / (2 * len(trial)))
    np.add.at(votes, (trial, probabilities.argmax(axis=1)), 1)
    first = np.unique(trial, return_index=True)[1]
    return balanced_accuracy(tally(person[first], truth[first], votes.argmax(axis=1), n_labels))


def _cautions(recipe: Recipe, examples: Examples, split: Split, per_person: bool) -> list[str]:
    cautions = [CAUTIONS[split.unit]] if split.unit in CAUTIONS else []
    if split.unit != "subject" and len(examples.people) > 1 and not per_person:
        cautions.append(
            f"{UNITS[split.unit].capitalize()} were held out, not people, so the score says "
            "nothing about a new wearer."
        )
    smoothed = recipe.smoothing.time_constant_s and not examples.frontend.trial
    if smoothed and not changes_label(examples.trials):
        cautions.append(NO_DELAY)
    weighted = recipe.classifier.label_weights if isinstance(recipe.classifier, Weighted) else {}
    if unknown := sorted(set(weighted) - set(examples.labels)):
        cautions.append(f"label_weights names {', '.join(unknown)}, which this data lacks.")
    return cautions
