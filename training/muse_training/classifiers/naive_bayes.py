"""Gaussian naive Bayes whose columns may share a distribution."""

from typing import Literal

import numpy as np

from muse_agent.samples import Floats
from muse_training.classifiers.base import Classifier, Ints
from muse_training.classifiers.graph import Graph

Pool = Literal["none", "electrodes", "time"]

_LEAST_VARIANCE_SHARE = 1e-9


class PooledNaiveBayes(Classifier):
    """Decides by the summed log likelihood of the columns, plus the log prior.

    Args:
        pool: With `electrodes`, a feature has one distribution for each class over all channels.
            With `time`, a channel has one over all its values. With `none`, each column has one.
        n_channels: How many channels a row holds. Each has an equal share of consecutive columns.
        equal_priors: If false, priors are the classes' shares of the training rows.
    """

    def __init__(self, pool: Pool = "none", n_channels: int = 1, equal_priors: bool = True) -> None:
        self.pool = pool
        self.n_channels = n_channels
        self.equal_priors = equal_priors

    def _fit(self, rows: Floats, codes: Ints) -> None:
        axes = {"none": (0,), "electrodes": (0, 1), "time": (0, 2)}[self.pool]
        cube = rows.reshape(len(rows), self.n_channels, -1)
        counts = np.bincount(codes)
        means, variances = np.empty((2, len(counts), *cube.shape[1:]))
        floor = _LEAST_VARIANCE_SHARE * (cube.var(axes, keepdims=True)[0] + 1)
        for code in range(len(counts)):
            means[code] = cube[codes == code].mean(axes, keepdims=True)[0]
            variances[code] = cube[codes == code].var(axes, keepdims=True)[0] + floor
        self.means_ = means.reshape(len(counts), -1)
        self.variances_ = variances.reshape(len(counts), -1)
        log_priors = 0.0 if self.equal_priors else np.log(counts / len(rows))
        self.offsets_ = log_priors - 0.5 * np.log(self.variances_).sum(axis=1)

    def _scores(self, rows: Floats) -> Floats:
        misfits = [
            (rows - mean) ** 2 @ (0.5 / variance)
            for mean, variance in zip(self.means_, self.variances_, strict=True)
        ]
        scores: Floats = self.offsets_ - np.column_stack(misfits)
        return scores

    def add_scores(self, graph: Graph, x: str) -> str:
        misfits = []
        for mean, variance in zip(self.means_, self.variances_, strict=True):
            error = graph.op("Sub", x, mean)
            misfits.append(
                graph.op("MatMul", graph.op("Mul", error, error), 0.5 / variance[:, None])
            )
        return graph.op("Sub", self.offsets_, graph.op("Concat", *misfits, axis=1))
