"""The discrete wavelet transform, and the share of energy in its sub-bands.

Mallat, IEEE Trans. Pattern Anal. Mach. Intell. 11(7), 1989. PyWavelets is imported on first use.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from muse_agent.dsp.features.base import Feature
from muse_agent.dsp.spectrum import FLOOR, Windows
from muse_agent.samples import Floats

Wavelet = Literal["haar", "db2", "db4", "db6", "db8", "sym4", "sym8", "coif2"]


def decompose(uv: Floats, wavelet: Wavelet, levels: int, mode: str) -> list[Floats]:
    """The details from the finest level to the coarsest, then the approximation."""
    import pywt

    parts = []
    for _ in range(levels):
        uv, detail = pywt.dwt(uv, wavelet, mode)
        parts.append(detail)
    return [*parts, uv]


def rebuild(parts: list[Floats], keep: range, wavelet: Wavelet, n_samples: int) -> Floats:
    """Rebuild the signal from only the parts at `keep`. `decompose` must have used "symmetric"."""
    import pywt

    levels = len(parts) - 1
    uv = parts[-1] if levels in keep else None
    for level in reversed(range(min(levels, keep.stop))):
        uv = pywt.idwt(uv, parts[level] if level in keep else None, wavelet, "symmetric")
        uv = uv[..., : parts[level - 1].shape[-1] if level else n_samples]
    return np.asarray(uv)


class WaveletEnergy(Feature, tag="wavelet_energy", frozen=True):
    """Each sub-band's share of the energy. Detail 1 is 64-128 Hz, and each next an octave lower.

    The window is extended periodically, so that the sub-bands' energies add up to the window's.
    """

    wavelet: Wavelet = "db4"
    levels: Annotated[int, Meta(ge=1, le=10)] = 5

    def names(self, n_samples: int) -> list[str]:
        if n_samples < 2**self.levels:
            raise ValueError(f"{self.levels} levels need a window of {2**self.levels} samples")
        details = [f"energy_d{level}" for level in range(1, self.levels + 1)]
        return [*details, f"energy_a{self.levels}"]

    def compute(self, windows: Windows) -> Floats:
        parts = decompose(windows.uv, self.wavelet, self.levels, "periodization")
        energy = np.stack([np.vecdot(part, part) for part in parts], axis=-1) + FLOOR
        shares: Floats = energy / energy.sum(axis=-1, keepdims=True)
        return shares
