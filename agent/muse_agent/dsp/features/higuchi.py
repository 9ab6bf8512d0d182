"""Fractal dimension."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import Meta

from muse_agent.dsp.features.base import Feature
from muse_agent.dsp.spectrum import FLOOR, Windows
from muse_agent.samples import Floats

# The loop over delays reads the same samples many times, so a block is sized to fit the CPU cache.
_BLOCK_SAMPLES = 2**14


class Higuchi(Feature, tag="higuchi", frozen=True):
    """How fast the curve shortens as it is sampled more coarsely: 1 if smooth, 2 for white noise.

    Higuchi, Physica D 31(2), 1988.
    """

    max_delay: Annotated[int, Meta(ge=2, le=128)] = 50

    def names(self, n_samples: int) -> list[str]:
        if n_samples < 2 * self.max_delay:
            raise ValueError(f"max_delay needs a window of {2 * self.max_delay} samples or more")
        return ["higuchi"]

    def compute(self, windows: Windows) -> Floats:
        n = windows.uv.shape[-1]
        rows = windows.uv.reshape(-1, n)
        step_weights, sample_weights, slope = _plan(n, self.max_delay)
        lengths = np.empty((self.max_delay, len(rows)))
        n_rows = max(1, _BLOCK_SAMPLES // n)
        scratch = np.zeros((min(n_rows, len(rows)), n))
        for start in range(0, len(rows), n_rows):
            block = rows[start : start + n_rows]
            # Since |a - b| = 2 max(a, b) - a - b, each delay needs only one pass over the samples.
            # Pairs that straddle two rows of the flattened block have weight 0.
            flat, larger = block.ravel(), scratch[: len(block)]
            larger_flat, out = larger.ravel(), lengths[:, start : start + n_rows]
            for delay, weights in enumerate(step_weights, 1):
                np.maximum(flat[delay:], flat[:-delay], out=larger_flat[:-delay])
                np.dot(larger, weights, out=out[delay - 1])
            out -= sample_weights @ block.T
        dimension: Floats = slope @ np.log(np.maximum(lengths, FLOOR))
        return dimension.reshape(*windows.uv.shape[:-1], 1)


@lru_cache(maxsize=8)
def _plan(n: int, max_delay: int) -> tuple[Floats, Floats, Floats]:
    """The weights that turn Higuchi's method into matrix products.

    The first two have shape (delays, n), and weigh each pair's maximum and each sample to give the
    curve's lengths. The third, of shape (delays,), gives the slope of their logarithms.
    """
    steps, samples = np.zeros((2, max_delay, n))
    for delay in range(1, max_delay + 1):
        steps_in_curve = (n - 1 - np.arange(n - delay) % delay) // delay
        weights = (n - 1) / (steps_in_curve * delay**3)
        steps[delay - 1, :-delay] = 2 * weights
        samples[delay - 1, :-delay] += weights
        samples[delay - 1, delay:] += weights
    x = -np.log(np.arange(1, max_delay + 1))
    x -= x.mean()
    return steps, samples, x / (x @ x)
