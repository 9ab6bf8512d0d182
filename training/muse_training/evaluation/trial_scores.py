"""Scores a model that gives one answer per trial, allowing for the differences between runs."""

from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy.special import stdtrit
from scipy.stats import rankdata

from muse_agent.samples import Floats
from muse_training.classifiers.base import Ints
from muse_training.datasets.selection import listing
from muse_training.evaluation.metrics import Estimate, bounded

_ADVICE = (
    "Check the electrodes' contact and the markers' timing, and record more runs. Many people show "
    "no response that a Muse can pick up."
)


class TrialScores(Struct):
    """Both scores with their 95 % intervals. The AUC is None if no trials can be compared."""

    trials: int
    balanced_accuracy: float
    interval: tuple[float, float]
    auc: float | None
    auc_interval: tuple[float, float] | None
    response_found: bool


class Answers(NamedTuple):
    """Each array has a row for each answered trial.

    Attributes:
        run: A number for its run.
        fold: A number for the model that answered it.
        observation: A name for what counts as one independent observation: its person or its run.
        probabilities: Shape (trials, labels).
    """

    person: Ints
    run: Ints
    fold: Ints
    observation: NDArray[Any]
    truth: Ints
    probabilities: Floats

    def of(self, person: int) -> "Answers":
        """One person's trials, with their runs as the observations."""
        own = Answers(*(values[self.person == person] for values in self))
        return own._replace(observation=own.run)


def score_trials(answers: Answers) -> TrialScores:
    """Score the answers, which must include trials of at least two labels."""
    truth, answer = answers.truth, answers.probabilities.argmax(axis=1)
    accuracy = Estimate.of(answers.person, answers.observation, truth, answer)
    present, counts = np.unique(truth, return_counts=True)
    hits = np.array([np.sum(answer[truth == code] == code) for code in present])
    # Laplace's rule keeps a perfect score on a few trials from seeming certain.
    shares = (hits + 1) / (counts + 2)
    variance = float(np.sum(shares * (1 - shares) / counts)) / len(present) ** 2
    interval = _interval(accuracy, variance, len(truth))
    auc, auc_interval, found = None, None, interval[0] > 1 / answers.probabilities.shape[1]
    if area := _auc(answers):
        auc, auc_interval = area[0].score, _interval(*area, len(truth))
        found = auc_interval[0] > 0.5
    return TrialScores(len(truth), accuracy.score, interval, auc, auc_interval, found)


def score_people(answers: Answers, people: list[str]) -> dict[str, TrialScores]:
    """The scores of each person who has trials of two labels. `person` indexes `people`."""
    own = {name: answers.of(index) for index, name in enumerate(people)}
    return {name: score_trials(a) for name, a in own.items() if len(np.unique(a.truth)) > 1}


def no_response(by_person: dict[str, TrialScores], by_others: bool) -> list[str]:
    """A warning that names each wearer whose trials the model cannot tell apart.

    Args:
        by_others: Whether the model may have learnt only from other people.
    """
    if not (names := tuple(name for name, own in by_person.items() if not own.response_found)):
        return []
    advice = "If it learnt from other people, fit one for this wearer alone. " * by_others + _ADVICE
    return [
        f"No response was found for {listing(names)}: as far as these runs show, the model tells "
        f"their trials apart no better than chance, so do not rely on its answers. {advice}"
    ]


def _interval(estimate: Estimate, trial_variance: float, n_trials: int) -> tuple[float, float]:
    """A 95 % interval from the spread between runs and the variance that the trials alone imply.

    A few runs can agree by luck, so their spread counts for no less than the trials' variance. That
    variance is then added once more, because folds that share training data err together. The
    degrees of freedom are Satterthwaite's (Biometrics Bulletin 2, 1946).
    """
    run_variance = estimate.standard_error**2
    variance = max(run_variance, trial_variance) + trial_variance
    freedom = (len(estimate.without) - 1) * (variance / run_variance) ** 2 if run_variance else 1e6
    margin = float(stdtrit(min(freedom, 1e6), 0.975)) * variance**0.5
    return bounded(estimate.score, margin, n_trials)


def _auc(answers: Answers) -> tuple[Estimate, float] | None:
    """The area under the ROC curve and its variance from the number of trials.

    Trials are compared only within a run, so drift between runs neither helps nor hurts. Where a
    run lacks a label they are compared within the person's fold. The result is the mean of these
    groups' areas, weighted by their trials.
    """
    n_labels = len(np.unique(answers.truth))
    run_and_label = np.unique(np.c_[answers.run, answers.truth], axis=0)
    whole = np.bincount(run_and_label[:, 0])[answers.run] == n_labels
    keys = np.c_[answers.person, whole, np.where(whole, answers.run, answers.fold)]
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    found, names = [], []
    for number in range(group.max() + 1):
        own = group == number
        if len(np.unique(answers.truth[own])) > 1:
            found.append((own.sum(), *_area(answers.truth[own], answers.probabilities[own])))
            names.append(answers.observation[own][0])
    if not found:
        return None
    sizes, areas, variances = np.array(found).T
    rests = {name: np.array(names) != name for name in names}
    score = float(np.average(areas, weights=sizes))
    without = {
        name: float(np.average(areas[rest], weights=sizes[rest])) if rest.any() else score
        for name, rest in rests.items()
    }
    return Estimate(score, without), float(sizes**2 @ variances / sizes.sum() ** 2)


def _area(truth: Ints, probabilities: Floats) -> tuple[float, float]:
    """The mean over labels of each one's AUC against the rest, and of that AUC's variance.

    The variance is Hanley and McNeil's (Radiology 143, 1982), in its form for equal tails.
    """
    results = []
    for code in np.unique(truth):
        n, others = int(np.sum(truth == code)), int(np.sum(truth != code))
        wins = rankdata(probabilities[:, code])[truth == code].sum() - n * (n + 1) / 2
        a = (wins + 1) / (n * others + 2)
        spread = ((1 - a) / (2 - a) + a / (1 + a)) / 2
        variance = a * (1 - a) * (1 + (n + others - 2) * spread) / (n * others)
        results.append((wins / (n * others), variance))
    area, variance = np.mean(results, axis=0).tolist()
    return area, variance
