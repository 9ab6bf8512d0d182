"""What our own classifiers share."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from muse_agent.samples import Floats
from muse_training.classifiers.graph import Graph

Ints = NDArray[np.int_]

# Rows scored at a time, which bounds the table of distances.
_BATCH_ROWS = 1024


class Classifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn classifier whose probabilities are the softmax of its scores.

    A subclass computes the scores twice: in NumPy, and as an ONNX graph. Export checks that the two
    agree.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from rows X, shape (rows, columns), and their labels y."""
        rows, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("there is only one class to learn")
        self._fit(rows, codes)
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Shape (rows, classes)."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        batches = np.split(rows, range(_BATCH_ROWS, len(rows), _BATCH_ROWS))
        probabilities: Floats = softmax(np.vstack([self._scores(b) for b in batches]), axis=1)
        return probabilities

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The likeliest class of each row."""
        codes = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[codes]
        return labels

    def add_scores(self, graph: Graph, x: str) -> str:
        """Add `_scores` of the rows named `x` to `graph`, and return the result's name."""
        raise NotImplementedError

    def _fit(self, rows: Floats, codes: Ints) -> None:
        raise NotImplementedError

    def _scores(self, rows: Floats) -> Floats:
        """Log probabilities up to a constant for each row, shape (rows, classes)."""
        raise NotImplementedError


def squared_distances(rows: Floats, points: Floats) -> Floats:
    """Shape (rows, points)."""
    squares: Floats = cdist(rows, points, "sqeuclidean")
    return squares
