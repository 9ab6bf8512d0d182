"""Adds the windows that a weighted-neighbour model gets wrong to its examples."""

from copy import deepcopy

import numpy as np
from sklearn.pipeline import Pipeline

from muse_training.classifiers import Wdnn
from muse_training.windows.examples import Examples, Mask


def learn(model: Pipeline, examples: Examples, chosen: Mask, seed: int) -> Pipeline:
    """A copy of `model` that has learnt from the `chosen` windows, up to the limit of a fit."""
    window, row = np.nonzero(examples.usable & chosen[:, None])
    # The windows are shuffled, since in the order of time each label would overrule the one before.
    order = np.random.default_rng(seed).permutation(len(window))[: Wdnn().max_rows]
    rows = examples.inputs[window[order], row[order]].astype(np.float64)
    taught = deepcopy(model)
    taught[-1].partial_fit(taught[0].transform(rows), examples.code[window[order]])
    return taught
