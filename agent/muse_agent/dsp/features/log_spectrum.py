"""The shape of the spectrum, hertz by hertz."""

from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from muse_agent.dsp.features.base import Feature
from muse_agent.dsp.spectrum import FLOOR, Windows
from muse_agent.samples import RATE_HZ, Floats

WholeHertz = Annotated[int, Meta(ge=1, le=RATE_HZ // 2)]


class LogSpectrum(Feature, tag="log_spectrum", frozen=True):
    """Welch's log power at each whole hertz from `low_hz` to `high_hz`, less the mean of them all.

    A response to flicker shows as a narrow peak at any frequency. Subtracting the mean removes the
    effect of an electrode's gain.
    """

    format_version: ClassVar[int] = 3

    low_hz: WholeHertz = 6
    high_hz: WholeHertz = 45

    def __post_init__(self) -> None:
        if self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")

    def names(self, n_samples: int) -> list[str]:
        return [f"log_spectrum_{hz}hz" for hz in range(self.low_hz, self.high_hz + 1)]

    def compute(self, windows: Windows) -> Floats:
        levels = np.log10(windows.psd[..., self.low_hz : self.high_hz + 1] + FLOOR)
        centred: Floats = levels - levels.mean(axis=-1, keepdims=True)
        return centred
