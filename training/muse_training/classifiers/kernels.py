"""Networks of Gaussian units. Both expect standardised columns."""

import warnings

import numpy as np
from scipy.special import logsumexp
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from muse_agent.samples import Floats
from muse_training.classifiers.base import Classifier, Ints, squared_distances
from muse_training.classifiers.graph import Graph


class ProbabilisticNetwork(Classifier):
    """Scores a class by the mean Gaussian kernel over its examples.

    Specht, Neural Networks 3(1), 1990.

    Args:
        width: The kernels' standard deviation. By default Scott's rule for unit variance.
    """

    def __init__(self, width: float | None = None) -> None:
        self.width = width

    def _fit(self, rows: Floats, codes: Ints) -> None:
        self.width_ = self.width or len(rows) ** (-1 / (rows.shape[1] + 4))
        self.examples_ = [rows[codes == code] for code in range(len(self.classes_))]

    def _scores(self, rows: Floats) -> Floats:
        return np.column_stack(
            [
                logsumexp(squared_distances(rows, own) / (-2 * self.width_**2), axis=1)
                - np.log(len(own))
                for own in self.examples_
            ]
        )

    def add_scores(self, graph: Graph, x: str) -> str:
        sums = []
        for own in self.examples_:
            exponents = graph.op("Div", graph.squared_distances(x, own), -2.0 * self.width_**2)
            sums.append(graph.reduce("LogSumExp", exponents))
        log_counts = np.log([len(own) for own in self.examples_])
        return graph.op("Sub", graph.op("Concat", *sums, axis=1), log_counts)


class RbfNetwork(Classifier):
    """Gaussian units placed by k-means, without labels, under a linear softmax layer.

    Moody and Darken, Neural Computation 1(2), 1989.

    Args:
        width: The units' standard deviation, as a share of the median distance from row to unit.
        c: The inverse of the penalty on the output weights.
    """

    def __init__(
        self, units: int = 40, width: float = 0.7, c: float = 10.0, random_state: int | None = None
    ) -> None:
        self.units = units
        self.width = width
        self.c = c
        self.random_state = random_state

    def _fit(self, rows: Floats, codes: Ints) -> None:
        means = KMeans(min(self.units, len(rows)), n_init=1, random_state=self.random_state)
        with warnings.catch_warnings():
            # With fewer distinct rows than units, some units are the same, which does no harm.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.centres_ = means.fit(rows).cluster_centers_
        typical = float(np.median(squared_distances(rows, self.centres_))) or 1.0
        self.exponent_ = -0.5 / (self.width**2 * typical)
        output = LogisticRegression(C=self.c, class_weight="balanced", max_iter=1000)
        output.fit(self._hidden(rows), codes)
        # With two classes scikit-learn gives only the second's log odds, so the first gets zeros.
        missing = len(self.classes_) - len(output.intercept_)
        self.weights_ = np.pad(output.coef_.T, ((0, 0), (missing, 0)))
        self.bias_ = np.pad(output.intercept_, (missing, 0))

    def _hidden(self, rows: Floats) -> Floats:
        return np.exp(self.exponent_ * squared_distances(rows, self.centres_))

    def _scores(self, rows: Floats) -> Floats:
        scores: Floats = self._hidden(rows) @ self.weights_ + self.bias_
        return scores

    def add_scores(self, graph: Graph, x: str) -> str:
        exponents = graph.op("Mul", graph.squared_distances(x, self.centres_), self.exponent_)
        return graph.affine(graph.op("Exp", exponents), self.weights_, self.bias_)
