"""The bundled model's features: alpha shows closed eyes, and blinks show open ones."""

from functools import cache
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from muse_agent.dsp.features.base import Feature
from muse_agent.dsp.spectrum import FLOOR, Windows, band_matrix, periodograms
from muse_agent.samples import RATE_HZ, Floats

AlphaHz = Annotated[int, Meta(ge=9, le=12)]
Density = Annotated[float, Meta(ge=FLOOR, le=1e6)]

_LEAST_SAMPLES, _MOST_SAMPLES = RATE_HZ // 2, 2 * RATE_HZ
# Alpha and blinks are read from the newest part of the window, so that a change shows soon.
_ALPHA_SAMPLES, _BLINK_SAMPLES = 3 * RATE_HZ // 2, RATE_HZ
_THETA_HZ, _BETA_HZ = (4, 8), (14, 30)
# Alpha over a geometric mean of theta and beta, from their logarithms. Beta counts double, because
# the muscles that tense during work show there.
_DECIBELS = 10 * np.array([1, -1 / 3, -2 / 3])

# A dip's depth is how far the signal lies below its values 80 ms before and after. All three are
# means over 40 ms, which takes out mains and muscle.
_MEAN_SAMPLES, _SIDE_SAMPLES = 10, 20
# The usual depth is the median RMS of the window's parts, which one blink does not raise.
_PART_SAMPLES = 64
# A channel is left out if it is flat, or if it is restless and twice as much so as the calmest.
_FLAT_UV, _RESTLESS_UV = 0.3, 20.0
# With one channel, nothing confirms that a dip is more than that electrode moving.
_ONE_CHANNEL_MARGIN = 1.3


@cache
def _mean_densities(alpha_hz: int, n_segments: int) -> Floats:
    """From that many periodograms in a row to the mean density of alpha, theta and beta."""
    bands = np.tile(
        band_matrix(((alpha_hz - 1, alpha_hz + 2), _THETA_HZ, _BETA_HZ)), (n_segments, 1)
    )
    means: Floats = bands / bands.sum(axis=0)
    return means


class AlphaAndDips(Feature, tag="alpha_and_dips", frozen=True):
    """Two values for each ear, from the last 2 s of a window.

    `contrast_db` is how far alpha stands above its neighbours, theta (4-8 Hz) and beta (14-30 Hz).
    It rises when the eyes close (Berger, Arch. Psychiatr. Nervenkr. 87, 1929).

    `blink` runs from 0 to 1, and is the same for all channels. A Muse's reference electrode lies
    above the eyes, so a blink is a brief dip at both ears at once. The value is graded because
    closed lids twitch too: only a deep dip is sure evidence of open eyes.

    Attributes:
        alpha_hz: The middle of the alpha band, which is 3 Hz wide.
        theta_floor: In µV²/Hz. It is added to theta, so that a faint signal scores low.
        beta_floor: The same for beta.
        dip_over_usual: `blink` leaves 0 when a dip is this many times as deep as the usual depth
            plus `depth_floor_uv`, and reaches 1 at twice that. The defaults make it start at 40 µV
            in a typical signal.
    """

    format_version: ClassVar[int] = 3

    alpha_hz: AlphaHz = 10
    theta_floor: Density = 0.5
    beta_floor: Density = 3.0
    dip_over_usual: Annotated[float, Meta(ge=1, le=100)] = 3.0
    depth_floor_uv: Annotated[float, Meta(ge=0.1, le=1000)] = 3.3

    def names(self, n_samples: int) -> list[str]:
        if n_samples < _LEAST_SAMPLES:
            raise ValueError("alpha_and_dips needs a window of at least 0.5 s")
        return ["contrast_db", "blink"]

    def compute(self, windows: Windows) -> Floats:
        values = np.empty((*windows.uv.shape[:-1], 2))
        values[..., 0] = self._contrast_db(windows.uv[..., -_ALPHA_SAMPLES:])
        values[..., 1] = self._blink(windows.uv[..., -_MOST_SAMPLES:])
        return values

    def _contrast_db(self, uv: Floats) -> Floats:
        segments = periodograms(uv)
        bands = _mean_densities(self.alpha_hz, segments.shape[-2])
        density = segments.reshape(*uv.shape[:-1], -1) @ bands
        floors = FLOOR, self.theta_floor, self.beta_floor
        contrast_db: Floats = np.log10(density + floors) @ _DECIBELS
        return contrast_db

    def _blink(self, uv: Floats) -> Floats:
        """Shape (..., 1), from (..., channels, samples)."""
        sums = uv.cumsum(axis=-1)
        side = _SIDE_SAMPLES
        smooth = sums[..., _MEAN_SAMPLES:] - sums[..., :-_MEAN_SAMPLES]
        slope = smooth[..., side:] - smooth[..., :-side]
        depth = (slope[..., side:] - slope[..., :-side]) / (2 * _MEAN_SAMPLES)
        n_parts = depth.shape[-1] // _PART_SAMPLES
        parts = depth[..., -n_parts * _PART_SAMPLES :].reshape(*uv.shape[:-1], n_parts, -1)
        energies = np.vecdot(parts, parts)
        energies.sort()
        usual_uv = np.sqrt(energies[..., (n_parts - 1) // 2, None] / _PART_SAMPLES)
        least_uv = self.dip_over_usual * (usual_uv + self.depth_floor_uv)
        ratios = depth[..., -_BLINK_SAMPLES:] / least_uv
        if ratios.max() <= 1:
            return np.zeros((*uv.shape[:-2], 1))

        live_uv = np.where(usual_uv < _FLAT_UV, np.inf, usual_uv)
        limit_uv = np.maximum(2 * live_uv.min(axis=-2, keepdims=True), _RESTLESS_UV)
        trusted = live_uv < limit_uv
        shared = np.where(trusted, ratios, np.inf).min(axis=-2)
        margin = np.array([np.nan, _ONE_CHANNEL_MARGIN, 1.0])[np.minimum(trusted.sum(axis=-2), 2)]
        # With no trusted channel the ratio is NaN, which fmax reads as no dip.
        ratio = np.fmax(shared.max(axis=-1, keepdims=True) / margin, 1.0)
        blink: Floats = np.minimum(np.log2(ratio), 1.0)
        return blink
