"""Fits a recipe's classifier. Everything learnt, the scaler too, sees only the rows given here."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from muse_agent.errors import MuseError
from muse_agent.samples import Floats
from muse_training.classifiers import Problem, Settings
from muse_training.classifiers.base import Ints
from muse_training.windows.examples import Examples, Mask


def fit(settings: Settings, examples: Examples, chosen: Mask, seed: int) -> Pipeline:
    """Learn from the usable rows of the `chosen` windows, which must hold every label."""
    window, row = np.nonzero(examples.usable & chosen[:, None])
    kept = _thin(examples.code[window], settings)
    window, row = window[kept], row[kept]
    codes = examples.code[window]
    n_channels = 1 if examples.frontend.each_channel else len(examples.frontend.channels)
    problem = Problem(examples.labels, tuple(np.bincount(codes).tolist()), n_channels, seed)
    scaling = [StandardScaler()] if settings.standardise else []
    model = make_pipeline(*scaling, settings.build(problem))
    with warnings.catch_warnings():
        # Stopping early is intended, since a recipe's limit on iterations is part of its
        # regularisation.
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            return model.fit(examples.inputs[window, row].astype(np.float64), codes)
        except ValueError as error:
            raise MuseError(
                f"the classifier cannot learn from {len(codes)} rows ({str(error)[:100]}). "
                "Record more, or choose another classifier."
            ) from None


def predict(model: Pipeline, examples: Examples, chosen: Mask) -> Floats:
    """Probabilities of the `chosen` windows, shape (windows, rows, labels), usable or not."""
    inputs = examples.inputs[chosen].astype(np.float64)
    probabilities: Floats = model.predict_proba(inputs.reshape(-1, inputs.shape[-1]))
    return probabilities.reshape(*inputs.shape[:2], -1)


def _thin(codes: Ints, settings: Settings) -> Ints:
    """Indices of at most `max_rows` rows, evenly spaced within each label."""
    counts = np.bincount(codes)
    limit = counts.max()
    if len(codes) > settings.max_rows:
        limit = max(1, settings.max_rows // len(counts))
    if not settings.weighs_labels:
        limit = min(limit, counts.min())
    parts = [
        np.flatnonzero(codes == code)[np.linspace(0, n - 1, min(n, limit)).astype(int)]
        for code, n in enumerate(counts)
    ]
    return np.sort(np.concatenate(parts))
