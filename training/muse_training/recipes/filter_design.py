"""Designs the agent's IIR with SciPy and quantises it to Q31."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from scipy import signal

from muse_agent.dsp.iir import FULL_SCALE_UV, Cascade
from muse_agent.samples import RATE_HZ, Floats

Hertz = Annotated[float, Meta(ge=0.25, le=120)]

# Wide notches ring only briefly, and still hold when the mains drifts.
_NOTCH_WIDTH_HZ = 6.0


class FilterDesign(Struct, frozen=True, forbid_unknown_fields=True):
    """A Butterworth high-pass (order 2) and low-pass (order 4), and notches."""

    low_hz: Hertz = 1.0
    high_hz: Hertz = 45.0
    notch_hz: Annotated[tuple[Hertz, ...], Meta(max_length=8)] = (50.0, 60.0)

    def __post_init__(self) -> None:
        if self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")

    def sos(self) -> Floats:
        """The unquantised sections, shape (sections, 6)."""
        low_pass = signal.butter(4, self.high_hz, fs=RATE_HZ, output="sos")
        # SciPy puts all the gain in the first section, which would waste bits in the others.
        low_pass[:, :3] *= (low_pass[:, 3:].sum(axis=1) / low_pass[:, :3].sum(axis=1))[:, None]
        notches = [
            np.concatenate(signal.iirnotch(hz, hz / _NOTCH_WIDTH_HZ, fs=RATE_HZ))
            for hz in self.notch_hz
        ]
        high_pass = signal.butter(2, self.low_hz, "highpass", fs=RATE_HZ, output="sos")
        return np.vstack([high_pass, low_pass, *notches])

    def cascade(self) -> Cascade:
        """Quantise, and scale the input so that no section can overflow."""
        sos = self.sos()
        coefficients = np.column_stack([sos[:, :3], -sos[:, 4:]])
        post_shift = max(0, math.floor(math.log2(np.abs(coefficients).max())) + 1)
        quantised = np.rint(coefficients * 2.0 ** (31 - post_shift)).astype(np.int64).tolist()
        q31_per_uv = 2 ** math.floor(math.log2(2**31 / (1.01 * FULL_SCALE_UV * _worst_gain(sos))))
        return Cascade(tuple(map(tuple, quantised)), post_shift, q31_per_uv)


def _worst_gain(sos: Floats) -> float:
    """The largest gain of any input to any section's output: the L1 norm of its response."""
    impulse = signal.unit_impulse(60 * RATE_HZ)
    norms = [np.abs(signal.sosfilt(sos[: n + 1], impulse)).sum() for n in range(len(sos))]
    return max(1.0, float(max(norms)))
