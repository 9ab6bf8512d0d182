"""Scores a model before and after teaching, on trials that it was not taught."""

from functools import partial

import numpy as np
from msgspec import Struct
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.pipeline import Pipeline

from muse_agent.errors import MuseError
from muse_training.datasets.selection import listing
from muse_training.evaluation import splits
from muse_training.evaluation.held_out import HeldOut, play_fold
from muse_training.evaluation.metrics import interval, tally
from muse_training.evaluation.splits import Split
from muse_training.progress import each
from muse_training.recipes import Recipe
from muse_training.teaching.learning import learn
from muse_training.windows.continuity import NO_DELAY, changes_label
from muse_training.windows.examples import Examples

# A row within this many standard deviations of a stored one is taken to be that row.
_SAME_ROW = 1e-3


class Score(Struct):
    """Balanced accuracy and its 95 % interval as in `fit`, and each label's sensitivity."""

    balanced_accuracy: float
    interval: tuple[float, float]
    by_label: dict[str, float]


class Scores(Struct):
    """The model before and after teaching, on the same windows.

    Attributes:
        held_out: The unit that was held out of the teaching in turn, or "test" for other data.
        margin: The paired 95 % margin of `gain`, or None if there is only one group.
    """

    held_out: str
    groups: int
    windows: int
    chance: float
    before: Score
    after: Score
    gain: float
    margin: float | None


def score_in_turn(
    recipe: Recipe, model: Pipeline, examples: Examples, split: Split, seed: int, jobs: int
) -> Scores:
    """Teach all but one part of the new trials and score that part, for each part in turn."""
    work = partial(_one_fold, recipe, model, examples, split, seed)
    before, after = zip(*each(work, split.folds, jobs, "Holding out"), strict=True)
    return _scores(examples, split, split.unit, HeldOut.join(before), HeldOut.join(after))


def _one_fold(
    recipe: Recipe, model: Pipeline, examples: Examples, split: Split, seed: int, fold: int
) -> list[HeldOut]:
    taught = learn(model, examples, split.training(fold), seed)
    return [play_fold(m, recipe, examples, split, fold) for m in (model, taught)]


def score_on_other_data(
    recipe: Recipe, model: Pipeline, taught: Pipeline, new: Examples, test: Examples
) -> Scores:
    """Score on `test`. Raises MuseError if any of it is among the `new` trials."""
    shown = {row.tobytes() for row in new.inputs}
    for index, row in zip(test.trial, test.inputs, strict=True):
        if row.tobytes() in shown:
            raise MuseError(
                f"the test trial {test.trials[index].name} is also being taught. "
                "Test on other recordings, or leave out --test."
            )
    unit = "subject" if len(test.people) > 1 else "trial"
    everything = np.zeros_like(test.trial)
    split = Split(unit, splits.groups(test, unit), everything, everything)
    before, after = (play_fold(m, recipe, test, split, 0) for m in (model, taught))
    return _scores(test, split, "test", before, after)


def _scores(examples: Examples, split: Split, unit: str, before: HeldOut, after: HeldOut) -> Scores:
    pieces = (split.group if unit == "block" else examples.trial)[after.window]
    estimates, scores = [], []
    for held in (before, after):
        estimate = held.estimate(examples, split) if len(set(pieces)) > 1 else None
        counts = tally(examples.person[held.window], held.truth, held.answer, len(held.labels))
        totals = counts.sum(axis=2)
        by_label = {
            label: float(np.mean(counts[has, i, i] / totals[has, i]))
            for i, label in enumerate(held.labels)
            if (has := totals[:, i] > 0).any()
        }
        span = interval(estimate, len(set(pieces))) if estimate else (0.0, 1.0)
        estimates.append(estimate)
        scores.append(Score(float(np.mean(list(by_label.values()))), span, by_label))
    old, new = estimates
    return Scores(
        held_out=unit,
        groups=len(set(split.group[after.window])),
        windows=len(after.truth),
        chance=1 / len(examples.labels),
        before=scores[0],
        after=scores[1],
        gain=scores[1].balanced_accuracy - scores[0].balanced_accuracy,
        margin=(new - old).margin if old and new else None,
    )


def cautions_for(recipe: Recipe, model: Pipeline, tested: Examples, scores: Scores) -> list[str]:
    """What the user should know before trusting `scores`."""
    window, row = np.nonzero(tested.usable)
    rows = model[0].transform(tested.inputs[window, row].astype(np.float64))
    stored = pairwise_distances_argmin_min(rows, model[-1].examples_)[1] < _SAME_ROW
    cautions = []
    if known := tuple(tested.trials[i].name for i in np.unique(tested.trial[window[stored]])):
        cautions.append(
            f"The model had already learnt from {listing(known)}, so both scores are inflated."
        )
    if len(scores.after.by_label) == 1:
        cautions.append("With one label to score, the accuracy is its share of the answers.")
    elif recipe.smoothing.time_constant_s and not recipe.trial and not changes_label(tested.trials):
        cautions.append(NO_DELAY)
    if scores.gain < 0:
        cautions.append("Teaching lowered the score. Keep the old model.")
    return cautions
