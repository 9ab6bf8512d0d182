"""A linear discriminant for a faint response in few trials."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from sklearn.covariance import ledoit_wolf_shrinkage

from muse_agent.samples import Floats
from muse_training.classifiers.base import Classifier, Ints
from muse_training.classifiers.graph import Graph

# The covariance is a table of columns × columns.
MAX_COLUMNS = 4096
# A response spreads over neighbouring columns. This is the standard deviation of that spread.
_SPREAD_COLUMNS = 2.0
# Both are shares of a mean's sampling variance. The first is subtracted from a column's energy as
# noise, and the second is the least energy that a column is left with.
_NOISE_SHARE, _LEAST_SHARE = 0.5, 0.05
_FLOOR = 1e-9


class ToeplitzLda(Classifier):
    """Linear discriminant analysis with equal priors, for rows that hold a series for each channel.

    The series is a waveform or a spectrum. Two assumptions make the most of few trials. First, the
    noise is alike all along the series, so its covariance is block-Toeplitz (Sosulski and
    Tangermann, J. Neural Eng. 19, 2022); it is then shrunk as by Ledoit and Wolf. Second, the
    labels differ in few places, so each label's mean is drawn towards the common one wherever it
    does not stand out from the noise, as by a Wiener filter.

    Args:
        n_channels: How many channels a row holds. Each has an equal share of consecutive columns.
    """

    def __init__(self, n_channels: int = 1) -> None:
        self.n_channels = n_channels

    def add_scores(self, graph: Graph, x: str) -> str:
        return graph.affine(x, self.weights_, self.bias_)

    def _fit(self, rows: Floats, codes: Ints) -> None:
        if rows.shape[1] > MAX_COLUMNS:
            raise ValueError(f"toeplitz_lda takes at most {MAX_COLUMNS} features")
        counts = np.bincount(codes)
        means = np.array([rows[codes == code].mean(axis=0) for code in range(len(counts))])
        noise = (rows - means[codes]).reshape(len(rows), self.n_channels, -1)
        by_channel = noise.std(axis=(0, 2), keepdims=True) + _FLOOR
        scale = np.repeat(by_channel.ravel(), noise.shape[-1])
        covariance = _shrunk_covariance(noise / by_channel)

        centre = means.mean(axis=0)
        # The sampling variance of each label's mean minus the centre, relative to the noise
        # variance.
        contrasts = np.eye(len(counts)) - 1 / len(counts)
        variances = contrasts**2 @ (1 / counts)
        responses = np.array(
            [
                self._denoised((mean - centre) / scale, variance * covariance)
                for mean, variance in zip(means, variances, strict=True)
            ]
        )
        weights = np.linalg.solve(covariance, responses.T)
        self.weights_ = weights / scale[:, None]
        # A rare label's mean is noisy, and would pull the boundary towards itself. So the centre
        # is found again from the mean of all the rows.
        centre = rows.mean(axis=0) - counts @ responses / len(rows) * scale
        self.bias_ = -centre @ self.weights_ - 0.5 * np.vecdot(responses, weights.T)

    def _denoised(self, mean: Floats, error: Floats) -> Floats:
        """The posterior mean of a response, given its estimate and that estimate's covariance."""
        energy = gaussian_filter1d(mean.reshape(self.n_channels, -1) ** 2, _SPREAD_COLUMNS).ravel()
        noise = error.diagonal()
        prior = np.maximum(energy - _NOISE_SHARE * noise, _LEAST_SHARE * noise)
        response: Floats = prior * np.linalg.solve(np.diag(prior) + error, mean)
        return response

    def _scores(self, rows: Floats) -> Floats:
        scores: Floats = rows @ self.weights_ + self.bias_
        return scores


def block_toeplitz(noise: Floats) -> Floats:
    """The covariance of the flattened rows of (rows, channels, steps), averaged over equal lags.

    Each sum is divided by the whole length. That tapers the long lags, of which there are few, and
    keeps the matrix positive semi-definite.
    """
    n_rows, n_channels, n_steps = noise.shape
    flat = noise.reshape(n_rows, -1)
    blocks = (flat.T @ flat).reshape(n_channels, n_steps, n_channels, n_steps)
    sums = [blocks.trace(lag, axis1=1, axis2=3) for lag in range(1 - n_steps, n_steps)]
    lags = np.arange(n_steps) - np.arange(n_steps)[:, None]
    by_steps = np.array(sums)[lags + n_steps - 1] / (n_rows * n_steps)
    covariance: Floats = by_steps.transpose(2, 0, 3, 1).reshape(flat.shape[1], -1)
    return covariance


def _shrunk_covariance(noise: Floats) -> Floats:
    """The covariance shrunk towards the identity, since each channel has unit variance."""
    share = max(ledoit_wolf_shrinkage(noise.reshape(len(noise), -1), assume_centered=True), 1e-3)
    covariance = block_toeplitz(noise)
    shrunk: Floats = (1 - share) * covariance + share * np.eye(len(covariance))
    return shrunk
