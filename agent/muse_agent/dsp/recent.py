"""The recent past of a stream, raw and filtered."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.iir import LEAD_IN, Cascade, Engine, make_filter
from muse_agent.samples import Floats


class RecentSignal:
    """The last `capacity` samples since a reset, shape (channels, capacity), newest last.

    Attributes:
        holes: The `Hole` mark of each value, or None if all were measured. It reaches `LEAD_IN`
            samples further back than the signal does.
    """

    def __init__(self, cascade: Cascade, n_channels: int, capacity: int, engine: Engine) -> None:
        self.raw_uv: Floats = np.zeros((n_channels, capacity))
        self.filtered_uv: Floats = np.zeros((n_channels, capacity))
        self.holes: NDArray[np.uint8] | None = None
        self._filter = make_filter(cascade, n_channels, engine)
        self._since_reset = 0
        self._before_preview: dict[str, object] = {}

    @property
    def usable(self) -> int:
        """How many of the newest samples follow the filter's lead-in."""
        return self._since_reset - LEAD_IN

    def reset(self) -> None:
        self._before_preview = {}
        self._filter.reset()
        self.holes = None
        self._since_reset = 0

    def reserve(self, capacity: int) -> None:
        """From now on, keep at least this many samples."""
        held = self.raw_uv.shape[1]
        if capacity > held:
            self._undo_preview()
            padding = (0, 0), (capacity - held, 0)
            self.raw_uv = np.pad(self.raw_uv, padding)
            self.filtered_uv = np.pad(self.filtered_uv, padding)
            self.holes = None if self.holes is None else np.pad(self.holes, padding)
            self._since_reset = min(self._since_reset, LEAD_IN + held)

    def extend(
        self, uv: Floats, holes: NDArray[np.uint8] | None = None, preview: bool = False
    ) -> None:
        """Add at most `capacity` samples.

        With `preview`, the next call undoes this one, so it must pass the same samples again.
        Rounding in the filter depends on where the stream is split. A preview lets one reader look
        ahead of the last split without changing a digit of what the others read.
        """
        self._undo_preview()
        if preview:
            self._before_preview = vars(self) | {"_filter": copy(self._filter)}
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

    def measured_uv(self, n: int) -> Floats:
        """The newest `n` raw samples, with NaN for those that were estimated or precede a reset."""
        uv = self.raw_uv[:, -n:].copy()
        uv[:, : max(0, n - self._since_reset)] = np.nan
        if self.holes is not None:
            uv[self.holes[:, -n:] != 0] = np.nan
        return uv

    def _undo_preview(self) -> None:
        vars(self).update(self._before_preview)
