"""A recording whose holes are filled in, as the pipeline fills them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from muse_agent.dsp.concealment import conceal
from muse_agent.recordings.markers import Cues, Marker, Piece
from muse_agent.recordings.recording import Recording
from muse_agent.samples import Hole


class Filled(Recording):
    """The same rows, with an estimate for each missing value. Gaps stay.

    Args:
        long_holes: Whether to fill a channel's long holes too. They can only be given a flat line.

    Attributes:
        n_filled: How many values the latest pass has filled.
    """

    def __init__(self, holed: Recording, long_holes: bool) -> None:
        super().__init__(holed.path, holed.channels, holed.channels)
        self._holed, self._long_holes = holed, long_holes
        self.format, self.rate_hz, self.n_filled = holed.format, holed.rate_hz, 0

    def pieces(self, cues: Cues | None = None) -> Iterator[Piece]:
        self.n_filled = row = 0
        for chunk in conceal(self._holed.own_chunks(), self.rate_hz):
            marks = chunk.marks()
            left = np.zeros_like(marks, bool) if self._long_holes else marks == Hole.LOST
            self.n_filled += int(np.count_nonzero(marks) - np.count_nonzero(left))
            filled = replace(chunk, uv=np.where(left, np.nan, chunk.uv), holes=None)
            yield Piece(filled, np.arange(row, row := row + chunk.uv.shape[1]))

    def markers(self) -> list[Marker]:
        return self._holed.markers()
