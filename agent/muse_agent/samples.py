"""The one convention for EEG that every reader, decoder and model shares."""

from dataclasses import dataclass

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


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples at 256 Hz with nothing missing between them.

    Attributes:
        uv: Finite microvolts around zero, shape (channels, samples); at least one sample.
        time_s: Time of the first sample on the source's clock, or None if unknown.
        gap: Whether signal is missing between the previous chunk and this one.
    """

    uv: Floats
    time_s: float | None = None
    gap: bool = False
