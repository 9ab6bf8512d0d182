"""Each label's mean response or mean spectrum over the epochs of a trial model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from muse_agent.dsp.spectrum import welch
from muse_agent.model.frontend import Frontend
from muse_agent.samples import Floats
from muse_training.datasets import Trial
from muse_training.reports.spectra import decibels
from muse_training.windows.continuity import runs
from muse_training.windows.epochs import cut_epochs


class Mean(NamedTuple):
    """A mean over trials, and half the width of its 95 % interval; both (channels, points)."""

    values: Floats
    margin: Floats


def mean_responses(frontend: Frontend, trials: Sequence[Trial]) -> dict[str, Mean]:
    """The filtered signal in µV, with a point for each sample of the epoch."""
    return _means(frontend, trials, lambda uv: uv)


def mean_spectra(frontend: Frontend, trials: Sequence[Trial]) -> dict[str, Mean]:
    """The filtered epoch's power in dB, with a point for each whole hertz from 0."""
    return _means(frontend, trials, lambda uv: decibels(welch(uv)))


def _means(
    frontend: Frontend, trials: Sequence[Trial], measure: Callable[[Floats], Floats]
) -> dict[str, Mean]:
    # Only the count, the sum and the sum of squares are kept, so memory does not grow with trials.
    sums: dict[str, Floats] = {}
    for run in runs(trials):
        own = [trials[index] for index in run]
        for trial, cut in zip(own, cut_epochs(frontend, own), strict=True):
            if not isinstance(cut, str):
                values = measure(cut.filtered_uv)
                sums[trial.label] = sums.get(trial.label, 0) + values ** np.arange(3)[:, None, None]
    means = {}
    for label, (count, total, squares) in sorted(sums.items()):
        freedom = np.maximum(count - 1, 1)
        variance = np.maximum(squares - total**2 / count, 0) / freedom
        means[label] = Mean(total / count, stdtrit(freedom, 0.975) * np.sqrt(variance / count))
    return means
