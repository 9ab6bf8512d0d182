"""Features that show closed eyes in the spectrum alone: more alpha, and no blinks."""

from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from muse_agent.dsp.features.base import Feature
from muse_agent.dsp.spectrum import FLOOR, Windows, band_matrix
from muse_agent.samples import Floats

Density = Annotated[float, Meta(ge=FLOOR, le=1e6)]

# Alpha is narrow, since open eyes at work leave a shoulder of power up to 9 Hz.
_BANDS = band_matrix(((9, 12), (4, 8), (14, 20), (1, 8)))
_MEAN_DENSITY = _BANDS / _BANDS.sum(axis=0)
# Slow power differs this much between the segments of a window with no blink in it.
_USUAL_SWING = 3.0


class AlphaAndBlinks(Feature, tag="alpha_and_blinks", frozen=True):
    """log10 of three ratios of power density, from the window's segments of 1 s.

    Alpha (9-12 Hz) rises when the eyes close (Berger, Arch. Psychiatr. Nervenkr. 87, 1929). It is
    set against theta (4-8 Hz), and against the quietest segment's beta (14-20 Hz), which a twitch
    does not move. `blink` is how much more than usual 1-8 Hz swings between segments, or 0.

    The floors, in µV²/Hz, are added to their bands, so that a faint signal scores low.
    """

    format_version: ClassVar[int] = 2

    theta_floor: Density = 1.0
    beta_floor: Density = 4.0
    slow_floor: Density = 50.0

    def names(self, n_samples: int) -> list[str]:
        return ["alpha_over_theta", "alpha_over_beta", "blink"]

    def compute(self, windows: Windows) -> Floats:
        density = (windows.periodograms @ _MEAN_DENSITY).mT
        channels = density.reshape(-1, *density.shape[-2:]).tolist()
        ratios = [self._ratios(*bands) for bands in channels]
        values: Floats = np.log10(ratios).reshape(*density.shape[:-2], 3)
        return values

    def _ratios(
        self, alpha: list[float], theta: list[float], beta: list[float], slow: list[float]
    ) -> tuple[float, float, float]:
        """From one channel's density in each segment."""
        mean_alpha = sum(alpha) / len(alpha) + FLOOR
        swing = (max(slow) + self.slow_floor) / (min(slow) + self.slow_floor)
        return (
            mean_alpha / (sum(theta) / len(theta) + self.theta_floor),
            mean_alpha / (min(beta) + self.beta_floor),
            max(swing / _USUAL_SWING, 1.0),
        )
