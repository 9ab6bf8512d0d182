"""Power spectra of a window."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from muse_agent.samples import RATE_HZ, Floats

Band = tuple[float, float]

BANDS_HZ: dict[str, Band] = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}
FREQUENCIES_HZ = np.arange(RATE_HZ // 2 + 1, dtype=np.float64)
# Added before a logarithm or a division, so that a flat channel stays finite.
FLOOR = 1e-9
SEGMENT = RATE_HZ
# In a one-sided spectrum, every bin but the first and the last counts twice, because it also stands
# for its negative frequency.
_SIDES = np.where(FREQUENCIES_HZ % (RATE_HZ / 2), 2.0, 1.0)


class Windows:
    """Filtered signal of shape (..., channels, samples) in µV. Features share its spectra."""

    def __init__(self, uv: Floats) -> None:
        self.uv = uv

    @cached_property
    def periodograms(self) -> Floats:
        """The `periodograms` of the signal, computed only once."""
        return periodograms(self.uv)

    @property
    def psd(self) -> Floats:
        """The power spectral density in µV²/Hz, as `welch` gives it."""
        psd: Floats = self.periodograms.sum(axis=-2) / self.periodograms.shape[-2]
        return psd


def welch(uv: Floats) -> Floats:
    """The mean of `periodograms` (Welch, IEEE Trans. Audio Electroacoust. 15, 1967)."""
    return Windows(uv).psd


def periodograms(uv: Floats) -> Floats:
    """Power density in µV²/Hz at `FREQUENCIES_HZ`, shape (..., segments, 129), from (..., samples).

    The segments are of 1 s, Hann-tapered and half overlapping, and the first is the newest. A
    shorter window is one zero-padded segment.
    """
    samples, taper = _segments(uv.shape[-1])
    spectra = np.fft.rfft(uv.take(samples, axis=-1) * taper, SEGMENT)
    density: Floats = np.abs(spectra) ** 2 * _SIDES
    return density


@lru_cache(maxsize=8)
def _segments(n_samples: int) -> tuple[NDArray[np.int_], Floats]:
    """Which samples each segment has, and a periodic Hann window scaled to give a density."""
    length = min(n_samples, SEGMENT)
    starts = np.arange(n_samples - length, -1, -(length // 2))
    hann = np.hanning(length + 1)[:-1]
    return starts[:, None] + np.arange(length), hann / np.sqrt(RATE_HZ * (hann @ hann))


@lru_cache(maxsize=32)
def band_matrix(bands_hz: tuple[Band, ...]) -> Floats:
    """Shape (129, bands): a density times this is the power in µV² of each band [low, high)."""
    low, high = np.array(bands_hz).T
    hz = FREQUENCIES_HZ[:, None]
    matrix: Floats = ((hz >= low) & (hz < high)).astype(np.float64)
    return matrix
