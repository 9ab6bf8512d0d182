"""Scores from true and predicted labels."""

import numpy as np
from msgspec import Struct
from scipy.special import stdtrit
from sklearn.metrics import auc, roc_curve

from muse_agent.samples import Floats
from muse_training.classifiers.base import Ints

_TAIL = 0.025
_ROC_POINTS = 101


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


def interval(
    person: Ints, group: Ints, truth: Ints, answer: Ints, n_trials: int
) -> tuple[float, float]:
    """A 95 % interval of `balanced_accuracy`, by jackknife over the held-out groups.

    With people as groups this is Student's interval of their mean. Quenouille, Biometrika 43, 1956.
    """
    n_labels = truth.max() + 1
    whole = tally(person, truth, answer, n_labels)
    without = []
    for index in np.unique(group):
        own, rest = group == index, whole.copy()
        np.subtract.at(rest, (person[own], truth[own], answer[own]), 1)
        without.append(balanced_accuracy(rest))
    n = len(without)
    margin = float(stdtrit(n - 1, 1 - _TAIL) * np.sqrt((n - 1) * np.var(without)))
    # A few groups can agree by luck. Even n trials all right show no more than Clopper and
    # Pearson's bound, and likewise all wrong.
    bound = _TAIL ** (1 / n_trials)
    score = balanced_accuracy(whole)
    return max(0.0, min(score - margin, bound)), min(1.0, max(score + margin, 1 - bound))


def label_scores(code: int, truth: Ints, probabilities: Floats) -> LabelScores:
    """Over all windows pooled; `probabilities` has shape (windows, labels)."""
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
