"""A linear-phase band-pass within the window."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import Meta

from muse_agent.dsp.cleaning.base import Cleaner
from muse_agent.samples import RATE_HZ, Floats

Hertz = Annotated[float, Meta(ge=0.1, le=127)]


class Fir(Cleaner, tag="fir", frozen=True):
    """A Hamming-windowed sinc with no delay. The window is mirrored at both ends."""

    low_hz: Hertz = 1.0
    high_hz: Hertz = 50.0
    taps: Annotated[int, Meta(ge=3, le=2047)] = 255

    def __post_init__(self) -> None:
        if self.low_hz >= self.high_hz or self.taps % 2 == 0:
            raise ValueError("low_hz must be below high_hz, and taps must be odd")

    def apply(self, uv: Floats) -> Floats:
        # Mirroring the window at both ends makes it periodic, so a circular convolution is exact.
        period = np.concatenate((uv, uv[..., ::-1]), axis=-1)
        n = uv.shape[-1]
        return np.fft.irfft(np.fft.rfft(period) * _response(self, 2 * n), 2 * n)[..., :n]


@lru_cache(maxsize=8)
def _response(fir: Fir, period: int) -> Floats:
    """The filter's gain at each harmonic of `period` samples; 1 in the middle of the band."""
    lags = np.arange(fir.taps) - fir.taps // 2
    low, high = 2 * fir.low_hz / RATE_HZ, 2 * fir.high_hz / RATE_HZ
    taps = (high * np.sinc(high * lags) - low * np.sinc(low * lags)) * np.hamming(fir.taps)
    taps /= taps @ np.cos(np.pi * lags * (low + high) / 2)
    return np.fft.rfft(np.bincount(lags % period, taps, period)).real
