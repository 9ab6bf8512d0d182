"""The recent past of a stream, raw and filtered."""

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.iir import LEAD_IN, Cascade, Engine, make_filter
from muse_agent.samples import Floats


class RecentSignal:
    """The last `capacity` samples since a reset, shape (channels, capacity), newest last.

    Attributes:
        holes: The `Hole` of each value, reaching `LEAD_IN` further back. None while there is none.
    """

    def __init__(self, cascade: Cascade, n_channels: int, capacity: int, engine: Engine) -> None:
        self.raw_uv: Floats = np.zeros((n_channels, capacity))
        self.filtered_uv: Floats = np.zeros((n_channels, capacity))
        self.holes: NDArray[np.uint8] | None = None
        self._filter = make_filter(cascade, n_channels, engine)
        self._since_reset = 0

    @property
    def usable(self) -> int:
        """How many of the newest samples follow the filter's lead-in."""
        return self._since_reset - LEAD_IN

    def reset(self) -> None:
        self._filter.reset()
        self.holes = None
        self._since_reset = 0

    def extend(self, uv: Floats, holes: NDArray[np.uint8] | None = None) -> None:
        """Add at most `capacity` samples."""
        n = uv.shape[1]
        self.raw_uv = np.concatenate([self.raw_uv[:, n:], uv], axis=1)
        self.filtered_uv = np.concatenate([self.filtered_uv[:, n:], self._filter.process(uv)], 1)
        self._since_reset += n
        if holes is not None or self.holes is not None:
            n_channels, capacity = self.raw_uv.shape
            marks = np.zeros((n_channels, LEAD_IN + capacity), np.uint8)
            marks[:, :-n] = 0 if self.holes is None else self.holes[:, n:]
            marks[:, -n:] = 0 if holes is None else holes
            self.holes = marks if marks.any() else None
