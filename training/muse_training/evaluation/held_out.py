"""One fold's predictions, smoothed as the agent smooths them, even across changes of label."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from sklearn.pipeline import Pipeline

from muse_agent.model.decision import Evidence, Smoothing
from muse_agent.model.trial import combine
from muse_agent.samples import Floats
from muse_training.classifiers.base import Ints
from muse_training.datasets import Trial
from muse_training.evaluation import splits
from muse_training.evaluation.fitting import fit, predict
from muse_training.evaluation.metrics import Estimate
from muse_training.evaluation.splits import Split
from muse_training.recipes import Recipe
from muse_training.windows.continuity import adjoins, runs
from muse_training.windows.examples import Examples, Mask

_ARRAYS = ("trial", "sample", "window", "inside", "fold", "truth", "alone", "smoothed")


@dataclass(frozen=True)
class HeldOut:
    """Predictions on windows that their models did not learn from. Each array has a row for each.

    A trial model has one prediction for each trial, whose `alone` and `smoothed` are the same.

    Attributes:
        trial: The index into `trials` of the trial in which the window ends.
        sample: Samples from that trial's start to the window's end.
        window: Its index in the `Examples`; if not `inside`, that of its trial's first window.
        inside: Whether it lies wholly in its trial, rather than reaching into the one before.
        truth: Its trial's index into `labels`.
        alone: The probabilities from that window alone, shape (predictions, labels).
        smoothed: The probabilities that the agent would publish, in the same shape.
    """

    labels: tuple[str, ...]
    trials: tuple[Trial, ...]
    trial: Ints
    sample: Ints
    window: Ints
    inside: Mask
    fold: Ints
    truth: Ints
    alone: Floats
    smoothed: Floats

    @property
    def answer(self) -> Ints:
        """The index into `labels` of the likeliest, after smoothing."""
        answer: Ints = self.smoothed.argmax(axis=1)
        return answer

    @classmethod
    def join(cls, parts: "Sequence[HeldOut]") -> "HeldOut":
        """Several folds as one, trial by trial and in the order of time."""
        arrays = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
        order = np.lexsort((arrays["sample"], arrays["trial"]))
        return cls(parts[0].labels, parts[0].trials, **{n: a[order] for n, a in arrays.items()})

    def estimate(self, examples: Examples, split: Split) -> Estimate:
        """The balanced accuracy, with the jackknife values that give its error."""
        names = splits.observations(examples, split)[self.window]
        return Estimate.of(examples.person[self.window], names, self.truth, self.answer)


def judge(recipe: Recipe, examples: Examples, split: Split, seed: int, fold: int) -> HeldOut:
    """Learn without `fold`, and predict it."""
    model = fit(recipe.classifier, examples, split.training(fold), seed)
    return play_fold(model, recipe, examples, split, fold)


def play_fold(
    model: Pipeline, recipe: Recipe, examples: Examples, split: Split, fold: int
) -> HeldOut:
    """Play the recordings that hold `fold` from their start.

    This fold's model predicts the whole of each such recording. Another fold's model has learnt
    from this fold, and would leak its labels in through the smoother.
    """
    tested = split.fold == fold
    if examples.frontend.trial:
        return answer_trials(examples, split, tested, predict(model, examples, tested))
    wanted = set(examples.trial[tested].tolist())
    played = [run for run in runs(examples.trials) if wanted.intersection(run)]
    heard = np.isin(examples.trial, np.concatenate(played))
    trial, sample, usable = examples.trial[heard], examples.sample[heard], examples.usable[heard]
    window, by_row = np.flatnonzero(heard), predict(model, examples, heard)
    inside, scored = np.ones(len(window), bool), tested[heard]
    # The model learnt from the trial's earlier blocks, so the smoother must forget them.
    restart = ((splits.new_block(examples, split) & tested) | examples.after_long_gap)[heard]

    if (lead := examples.lead) and (heard := np.isin(lead.trial, np.concatenate(played))).any():
        pairs = (pair for run in played for pair in pairwise(run))
        joined = [b for a, b in pairs if adjoins(examples.trials[a], examples.trials[b])]
        first = np.searchsorted(examples.trial, lead.trial[heard])
        # A window that reaches into unlabelled or trimmed time has no truth to be scored by.
        known = np.isin(lead.trial[heard], joined) & (lead.sample[heard] > 0) & (not recipe.trim_s)
        trial, sample = np.r_[trial, lead.trial[heard]], np.r_[sample, lead.sample[heard]]
        usable = np.r_[usable, lead.usable[heard]]
        by_row = np.r_[by_row, predict(model, lead, heard)]
        window, scored = np.r_[window, first], np.r_[scored, known & tested[first]]
        inside = np.r_[inside, np.zeros_like(known)]
        restart = np.r_[restart, lead.after_long_gap[heard]]

    alone, smoothed = smooth(recipe.smoothing, examples, trial, sample, by_row, usable, restart)
    window = window[scored]
    return HeldOut(
        examples.labels,
        examples.trials,
        trial[scored],
        sample[scored],
        window,
        inside[scored],
        split.fold[window],
        examples.code[window],
        alone[scored],
        smoothed[scored],
    )


def answer_trials(examples: Examples, split: Split, chosen: Mask, by_row: Floats) -> HeldOut:
    """One prediction per trial, from `by_row`, shape (chosen windows, rows, labels)."""
    assert examples.frontend.trial
    trial, firsts = np.unique(examples.trial[chosen], return_index=True)
    pieces = np.split(by_row, firsts[1:]), np.split(examples.usable[chosen], firsts[1:])
    shares = np.array([combine(examples.frontend, *own) for own in zip(*pieces, strict=True)])
    window = np.flatnonzero(chosen)[firsts]
    return HeldOut(
        examples.labels,
        examples.trials,
        trial,
        np.full(len(trial), examples.frontend.trial.end_samples),
        window,
        np.ones(len(trial), bool),
        split.fold[window],
        examples.code[window],
        shares,
        shares,
    )


def smooth(
    smoothing: Smoothing,
    examples: Examples,
    trial: Ints,
    sample: Ints,
    by_row: Floats,
    usable: Mask,
    restart: Mask,
) -> tuple[Floats, Floats]:
    """Windows' probabilities alone, and smoothed along each recording; both (windows, labels).

    Args:
        by_row: Shape (windows, rows, labels). The windows may come in any order.
        restart: The windows at which the smoother is reset, as it also is for each recording.
    """
    recording = np.empty(len(examples.trials), int)
    for number, run in enumerate(runs(examples.trials)):
        recording[run] = number
    recording, clock = recording[trial], examples.start[trial] + sample
    hop = examples.frontend.hop_samples
    instant, lasting = Evidence(Smoothing(time_constant_s=0), hop), Evidence(smoothing, hop)
    alone, smoothed = np.empty((2, len(trial), by_row.shape[-1]))
    previous = None
    for i in np.lexsort((clock, recording)):
        if restart[i] or recording[i] != previous:
            lasting.reset()
        instant.reset()
        previous, rows = recording[i], by_row[i, usable[i]].tolist()
        alone[i], smoothed[i] = instant.update(hop, rows), lasting.update(int(clock[i]), rows)
    return alone, smoothed
