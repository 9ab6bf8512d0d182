"""How far a steady alpha rhythm stands above its neighbours."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from muse_agent.dsp.features.base import Feature
from muse_agent.dsp.spectrum import FLOOR, Windows
from muse_agent.samples import Floats

Density = Annotated[float, Meta(ge=0, le=1e6)]

# The periodograms have one bin a hertz.
_THETA, _ALPHA, _BETA = slice(4, 8), slice(8, 13), slice(14, 20)


class AlphaContrast(Feature, tag="alpha_contrast", frozen=True):
    """log10 of the density at 8-13 Hz over that at 4-8 Hz, and over that at 14-20 Hz.

    Alpha and beta are geometric means over the window's segments, which one blink hardly moves.
    Theta is a plain mean, so a blink raises it. Closed eyes thus show twice: more alpha (Berger,
    Arch. Psychiatr. Nervenkr. 87, 1929) and no blinks. The floors, in µV²/Hz, keep a signal too
    faint to hold a rhythm from scoring high.
    """

    theta_floor: Density = 2.0
    beta_floor: Density = 1.0

    def names(self, n_samples: int) -> list[str]:
        return ["alpha_over_theta", "alpha_over_beta"]

    def compute(self, windows: Windows) -> Floats:
        segments = windows.periodograms[..., : _BETA.stop] + FLOOR
        steady = np.exp(np.log(segments).mean(axis=-2))
        alpha = steady[..., _ALPHA].mean(axis=-1)
        theta = segments[..., _THETA].mean(axis=(-2, -1)) + self.theta_floor
        beta = steady[..., _BETA].mean(axis=-1) + self.beta_floor
        contrast: Floats = np.log10(np.stack([alpha / theta, alpha / beta], axis=-1))
        return contrast
