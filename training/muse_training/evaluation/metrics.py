"""Scores from true and predicted labels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy.special import stdtrit
from sklearn.metrics import auc, roc_curve

from muse_agent.samples import Floats
from muse_training.classifiers.base import Ints

_TAIL = 0.025
_ROC_POINTS = 101
# No interval is narrower than this on either side. Runs of one sitting can agree to a few
# thousandths, since their models share most of their data, but another sitting would not.
_LEAST_MARGIN = 0.03


class LabelScores(Struct):
    """One label against all the others. `roc` is the sensitivity at 0, 1 ... 100 % false alarms."""

    windows: int
    precision: float
    sensitivity: float
    specificity: float
    f_score: float
    roc_auc: float
    roc: list[float]


def tally(by: Ints, truth: Ints, answer: Ints, n_labels: int) -> Ints:
    """A confusion matrix for each value of `by`, shape (values, true labels, answers)."""
    counts = np.zeros((by.max() + 1, n_labels, n_labels), int)
    np.add.at(counts, (by, truth, answer), 1)
    return counts


def balanced_accuracy(by_person: Ints) -> float:
    """The mean over people of their mean sensitivity, from `tally` by person.

    Each label is averaged over the people who have it, so that a constant answer scores chance
    even when some people lack a label.
    """
    totals = by_person.sum(axis=2)
    sensitivity = by_person.diagonal(axis1=1, axis2=2) / np.maximum(totals, 1)
    people = (totals > 0).sum(axis=0)
    return float(np.mean(sensitivity.sum(axis=0)[people > 0] / people[people > 0]))


class Estimate(NamedTuple):
    """A score, and what it would be if each named observation in turn were left out.

    Their spread gives the error: the jackknife of Quenouille, Biometrika 43, 1956.
    """

    score: float
    without: dict[Hashable, float]

    @classmethod
    def of(cls, person: Ints, group: NDArray[Any], truth: Ints, answer: Ints) -> "Estimate":
        whole = tally(person, truth, answer, max(truth.max(), answer.max()) + 1)
        names, numbers = np.unique(group, return_inverse=True)
        without = {}
        for number, name in enumerate(names.tolist()):
            own, rest = numbers == number, whole.copy()
            np.subtract.at(rest, (person[own], truth[own], answer[own]), 1)
            without[name] = balanced_accuracy(rest if rest.any() else whole)
        return cls(balanced_accuracy(whole), without)

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The difference, paired: an observation that is hard for both adds no error."""
        without = {
            name: self.without.get(name, self.score) - other.without.get(name, other.score)
            for name in self.without | other.without
        }
        return Estimate(self.score - other.score, without)

    @property
    def standard_error(self) -> float:
        return float(np.sqrt((len(self.without) - 1) * np.var(list(self.without.values()))))

    @property
    def margin(self) -> float:
        """Half the width of a 95 % interval, from Student's t distribution."""
        return float(stdtrit(len(self.without) - 1, 1 - _TAIL)) * self.standard_error


def interval(estimate: Estimate, n_trials: int) -> tuple[float, float]:
    """A 95 % interval of a balanced accuracy."""
    return bounded(estimate.score, estimate.margin, n_trials)


def bounded(score: float, margin: float, n_trials: int) -> tuple[float, float]:
    """`score` ± `margin`, kept within 0 to 1, and widened if there are too few trials for it."""
    margin = max(margin, _LEAST_MARGIN)
    # Even if all n trials are right, they prove no more than Clopper and Pearson's exact bound.
    # The same holds if all are wrong.
    bound = _TAIL ** (1 / n_trials)
    return max(0.0, min(score - margin, bound)), min(1.0, max(score + margin, 1 - bound))


def label_scores(code: int, truth: Ints, probabilities: Floats) -> LabelScores:
    """One label's scores over all windows. `probabilities` has shape (windows, labels)."""
    actual, said = truth == code, probabilities.argmax(axis=1) == code
    hits = int((actual & said).sum())
    false_alarms, sensitivity, _ = roc_curve(actual, probabilities[:, code])
    curve = np.interp(np.linspace(0, 1, _ROC_POINTS), false_alarms, sensitivity)
    return LabelScores(
        windows=int(actual.sum()),
        precision=hits / max(int(said.sum()), 1),
        sensitivity=hits / int(actual.sum()),
        specificity=float((~actual & ~said).sum() / (~actual).sum()),
        f_score=2 * hits / int(actual.sum() + said.sum()),
        roc_auc=float(auc(false_alarms, sensitivity)),
        roc=curve.round(4).tolist(),
    )
