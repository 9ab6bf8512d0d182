"""Collects chunks into the one array that a fit takes."""

import numpy as np

from muse_agent.samples import CHANNELS, RATE_HZ, Chunk, Floats

# A gap's length is unknown. This much missing signal is more than concealment would bridge.
_GAP = np.full((len(CHANNELS), RATE_HZ), np.nan)


class Stretch:
    """Raw microvolts of the four channels, with NaN wherever nothing was measured."""

    def __init__(self) -> None:
        self.n_samples = 0
        self._pieces: list[Floats] = []

    def add(self, chunk: Chunk) -> None:
        """Takes a chunk from before or after concealment."""
        if chunk.gap and self._pieces:
            self._pieces.append(_GAP)
        uv = chunk.uv if chunk.holes is None else np.where(chunk.holes, np.nan, chunk.uv)
        self._pieces.append(uv[: len(CHANNELS)].copy())
        self.n_samples += uv.shape[1]

    @property
    def uv(self) -> Floats:
        """Shape (4, samples)."""
        return np.concatenate([_GAP[:, :0], *self._pieces], axis=1)
