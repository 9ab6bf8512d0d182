"""The one convention for EEG that every reader, decoder and model shares."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CHANNELS = ("TP9", "AF7", "AF8", "TP10")
EARS = ("TP9", "TP10")
RATE_HZ = 256
# Contact and events are judged in steps of this many samples.
TICK = 64
# The classic headbands' step as muse-lsl and BrainFlow take it. The vendor's tools use 1650/4095
# for the same counts, so their files are rescaled on reading.
UV_PER_COUNT = 0.48828125
# Missing signal up to this long is a hole, which can be bridged. Six classic packets.
MAX_HOLE_S = 72 / RATE_HZ


class Hole(IntEnum):
    """Where a value comes from. `LOST` only keeps a channel's place through a long hole."""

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
    """

    uv: Floats
    time_s: float | None = None
    gap: bool = False
    holes: NDArray[np.uint8] | None = None
