"""The one convention for EEG that every reader, decoder and model shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Sensor = Literal["acceleration_g", "rotation_dps"]

CHANNELS = ("TP9", "AF7", "AF8", "TP10")
EARS = ("TP9", "TP10")
# The optional fifth channel: an electrode in a classic headband's USB port. It follows the four.
AUX = "AUX"
RATE_HZ = 256
# Contact and events are judged in steps of this many samples.
TICK = 64
# The microvolts per count of a classic headband, as muse-lsl and BrainFlow have it. The vendor's
# tools use 1650/4095 for the same counts, so their files are rescaled on reading.
UV_PER_COUNT = 0.48828125
# Missing signal up to this long is a hole, which can be bridged by estimating its samples. Packets
# tend to be lost a few at a time, and this is as much as four of an Athena's frames hold.
MAX_HOLE_S = 84 / RATE_HZ


class Hole(IntEnum):
    """Whether a value is measured (`NONE`), estimated (`BRIDGED`) or a placeholder (`LOST`)."""

    NONE = 0
    BRIDGED = 1
    LOST = 2


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples at 256 Hz.

    Attributes:
        uv: Microvolts around zero, shape (channels, samples); at least one sample. A decoder or a
            reader gives NaN for a value that is missing; after concealment all are finite.
        time_s: Time of the first sample on the source's clock, or None if unknown.
        gap: Whether signal is missing between the previous chunk and this one.
        holes: After concealment, the `Hole` of each value; None if all were measured.
        gap_s: How long the gap is, if a source without `time_s` can tell.
    """

    uv: Floats
    time_s: float | None = None
    gap: bool = False
    holes: NDArray[np.uint8] | None = None
    gap_s: float | None = None

    def marks(self) -> NDArray[np.uint8]:
        """`holes`, or an array of zeros if all values were measured."""
        return np.zeros(self.uv.shape, np.uint8) if self.holes is None else self.holes

    def rows(self, start: int, stop: int | None, rate_hz: float = RATE_HZ) -> "Chunk":
        """The samples from `start` up to `stop`."""
        return Chunk(
            self.uv[:, start:stop],
            None if self.time_s is None else self.time_s + start / rate_hz,
            self.gap and start == 0,
            None if self.holes is None else self.holes[:, start:stop],
            None if start else self.gap_s,
        )


def join(chunks: Sequence[Chunk]) -> Chunk:
    """Join chunks that have no gap between them."""
    if len(chunks) == 1:
        return chunks[0]
    whole = all(chunk.holes is None for chunk in chunks)
    holes = None if whole else np.concatenate([chunk.marks() for chunk in chunks], axis=1)
    uv = np.concatenate([chunk.uv for chunk in chunks], axis=1)
    return Chunk(uv, chunks[0].time_s, chunks[0].gap, holes)
