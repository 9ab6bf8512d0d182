"""Nearest-neighbour classifiers."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from muse_agent.samples import Floats
from muse_training.classifiers.base import Classifier, Ints, squared_distances
from muse_training.classifiers.graph import Graph

# A class's probability is inversely proportional to this power of the squared distance to its
# nearest example. The nearest example still decides, but a close contest gives a low confidence.
_SHARPNESS = 4.0
_LEAST_SQUARE = 1e-9
# The squared distance to a class with no example.
_FAR = 1e300


class _Neighbours(Classifier):
    """Answers with the class of the nearest example, each distance divided by that one's weight."""

    examples_: Floats
    codes_: Ints
    weights_: Floats
    scale_: Floats

    def _weighted_squares(self, rows: Floats) -> Floats:
        squares = squared_distances(rows * self.scale_, self.examples_ * self.scale_)
        weighted: Floats = np.maximum(squares, _LEAST_SQUARE) / self.weights_**2
        return weighted

    def _scores(self, rows: Floats) -> Floats:
        squares = self._weighted_squares(rows)
        nearest = [
            squares[:, self.codes_ == code].min(axis=1, initial=_FAR)
            for code in range(len(self.classes_))
        ]
        scores: Floats = -_SHARPNESS * np.log(np.column_stack(nearest))
        return scores

    def add_scores(self, graph: Graph, x: str) -> str:
        x = graph.op("Mul", x, self.scale_)
        nearest = []
        for code in range(len(self.classes_)):
            own = self.codes_ == code
            squares = graph.squared_distances(x, self.examples_[own] * self.scale_)
            squares = graph.op("Max", squares, _LEAST_SQUARE)
            nearest.append(graph.reduce("Min", graph.op("Div", squares, self.weights_[own] ** 2)))
        return graph.op("Mul", graph.op("Log", graph.op("Concat", *nearest, axis=1)), -_SHARPNESS)


class IB1(_Neighbours):
    """Euclidean nearest neighbour, with each column scaled to its range.

    Aha, Kibler and Albert, Machine Learning 6(1), 1991.
    """

    def _fit(self, rows: Floats, codes: Ints) -> None:
        ranges = np.ptp(rows, axis=0)
        self.scale_ = np.divide(1, ranges, out=np.zeros_like(ranges), where=ranges > 0)
        self.examples_, self.codes_, self.weights_ = rows.copy(), codes, np.ones(len(rows))


class WeightedNeighbours(_Neighbours):
    """Nearest neighbour with a weight on each example, learnt to minimise leave-one-out error.

    Each weight in turn gets its best value given the others, so the error never rises. After
    Jahromi, Parvinnia and John, Information Sciences 179(17), 2009; a weight here divides a
    distance, where theirs multiplies a similarity.

    Args:
        passes: The most sweeps over the weights. With 0 this is plain nearest neighbour.
    """

    def __init__(self, passes: int = 3) -> None:
        self.passes = passes

    def _fit(self, rows: Floats, codes: Ints) -> None:
        self.scale_ = np.ones(rows.shape[1])
        self.examples_, self.codes_, self.weights_ = rows.copy(), codes, np.ones(len(rows))
        distances = np.sqrt(self._weighted_squares(rows))
        np.fill_diagonal(distances, np.inf)
        for _ in range(self.passes if len(rows) > 2 else 0):
            if not _sweep(distances, codes, self.weights_):
                break

    def partial_fit(self, X: ArrayLike, y: ArrayLike, classes: ArrayLike | None = None) -> Self:
        """Learn row by row. A misclassified row is stored as a new example, with weight 1.

        Args:
            classes: Every label that will come, if the first call does not hold them all.
        """
        first = not hasattr(self, "classes_")
        rows, labels = validate_data(self, X, y, dtype=np.float64, reset=first)
        check_classification_targets(labels)
        if first:
            self.classes_ = np.unique(labels if classes is None else classes)
            self.scale_ = np.ones(rows.shape[1])
            self.examples_, self.codes_, self.weights_ = rows[:0], np.empty(0, int), np.empty(0)
        if not np.isin(labels, self.classes_).all():
            raise ValueError("y holds a label that is not among the classes")
        for row, code in zip(rows, np.searchsorted(self.classes_, labels), strict=True):
            squares = self._weighted_squares(row[None])
            if not squares.size or self.codes_[squares.argmin()] != code:
                self.examples_ = np.vstack([self.examples_, row])
                self.codes_ = np.append(self.codes_, code)
                self.weights_ = np.append(self.weights_, 1.0)
        return self


def _sweep(distances: Floats, codes: Ints, weights: Floats) -> bool:
    """Give each weight its best value, in place, and say whether any changed."""
    weighted = distances / weights
    nearest = weighted.argmin(axis=1)
    everyone = np.arange(len(codes))
    changed = False
    for i in everyone:
        # Each row's nearest example if i were not there.
        rival, won = nearest.copy(), np.flatnonzero(nearest == i)
        weighted[won, i] = np.inf
        rival[won] = weighted[won].argmin(axis=1)
        rival_distance = weighted[everyone, rival]
        # Once its weight passes a row's threshold, example i replaces the rival as that row's
        # nearest. That corrects the row's answer (+1), spoils it (-1) or changes nothing.
        gain = (codes == codes[i]).astype(int) - (codes == codes[rival])
        gain[i] = 0
        thresholds = distances[gain != 0, i] / rival_distance[gain != 0]
        best = _best_weight(thresholds, gain[gain != 0], weights[i])
        changed |= best != weights[i]
        weights[i] = best
        weighted[:, i] = distances[:, i] / best
        nearest = np.where(weighted[:, i] < rival_distance, i, rival)
    return changed


def _best_weight(thresholds: Floats, gains: Ints, current: float) -> float:
    """The weight that gains most. If several tie, the one nearest to `current`."""
    if not len(thresholds):
        return current
    order = thresholds.argsort()
    edges = thresholds[order]
    totals = np.concatenate([[0], gains[order].cumsum()])
    candidates = np.concatenate([[edges[0] / 2], (edges[:-1] + edges[1:]) / 2, [edges[-1] * 1.01]])
    # No weight lies between equal thresholds.
    totals[1:-1][edges[:-1] == edges[1:]] = -len(edges)
    if totals[np.searchsorted(edges, current)] == totals.max():
        return current
    best = candidates[totals == totals.max()]
    return float(best[np.abs(best - current).argmin()])
