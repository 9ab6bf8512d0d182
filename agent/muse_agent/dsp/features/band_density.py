"""Spectral density from one plain FFT of the window."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import Meta

from muse_agent.dsp.features.base import Feature
from muse_agent.dsp.spectrum import FLOOR, Band, Windows
from muse_agent.samples import RATE_HZ, Floats


class BandDensity(Feature, tag="band_density", frozen=True):
    """The periodogram's mean over each band [low, high], in µV²/Hz or as its logarithm."""

    bands_hz: Annotated[tuple[Band, ...], Meta(min_length=1, max_length=128)] = (
        (1.5, 6.0),
        (6.5, 8.0),
        (8.5, 12.0),
        (12.5, 30.0),
        (40.0, 60.0),
    )
    log: bool = True

    def names(self, n_samples: int) -> list[str]:
        _averager(self.bands_hz, n_samples)
        prefix = "log_" if self.log else ""
        return [f"{prefix}density_{low:g}_{high:g}hz" for low, high in self.bands_hz]

    def compute(self, windows: Windows) -> Floats:
        n_samples = windows.uv.shape[-1]
        spectrum = np.fft.rfft(windows.uv, max(n_samples, RATE_HZ))
        power = spectrum.real**2 + spectrum.imag**2
        density: Floats = power @ _averager(self.bands_hz, n_samples) + FLOOR
        return np.log10(density) if self.log else density


@lru_cache(maxsize=8)
def _averager(bands_hz: tuple[Band, ...], n_samples: int) -> Floats:
    """The matrix (frequencies, bands) that averages each band. Short windows are padded to 1 s."""
    hz = np.fft.rfftfreq(max(n_samples, RATE_HZ), 1 / RATE_HZ)[:, None]
    low, high = np.array(bands_hz).T
    inside = (hz >= low) & (hz <= high) & (hz > 0) & (hz < RATE_HZ / 2)
    if not inside.any(axis=0).all():
        raise ValueError("each band must be [low, high], under 128 Hz and wide enough to resolve")
    matrix: Floats = inside / inside.sum(axis=0) * 2 / (RATE_HZ * n_samples)
    return matrix
