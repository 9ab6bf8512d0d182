"""Decides which samples a live viewer of raw EEG gets when a channel has no value."""

import numpy as np
from numpy.typing import NDArray

from muse_agent.samples import CHANNELS, RATE_HZ, Floats

# No run of lost packets on one channel is this long, unless the channel has stopped.
_SILENT_AFTER_SAMPLES = RATE_HZ


class LiveChannels:
    """Distinguishes a channel that has lost a packet from one that is not sending at all.

    A sample that lacks a live channel is left out, since one NaN would spoil a viewer's filters
    for good. A silent channel must not hold the others back like that. `AUX` counts as silent
    until it has sent something.
    """

    def __init__(self) -> None:
        self._absent_samples = np.array([0] * len(CHANNELS) + [_SILENT_AFTER_SAMPLES])

    def update(self, uv: Floats) -> NDArray[np.bool_]:
        """Which rows of the next chunk, of shape (4 or 5 channels, samples), are live."""
        absent = self._absent_samples[: len(uv)]
        absent[:] = np.where(np.isfinite(uv).any(axis=1), 0, absent + uv.shape[1])
        live: NDArray[np.bool_] = absent < _SILENT_AFTER_SAMPLES
        return live if live.any() else ~live
