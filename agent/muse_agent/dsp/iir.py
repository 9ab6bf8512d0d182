"""A cascade of biquad filters with Q31 (32-bit fixed-point) coefficients, and two engines."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from muse_agent.samples import Floats

Engine = Literal["float", "q31"]
Q31 = Annotated[int, Meta(ge=-(2**31), lt=2**31)]
Section = tuple[Q31, Q31, Q31, Q31, Q31]

# The largest possible input: a sample at one end of the headband's range, minus a DC offset that
# was measured at the other end.
FULL_SCALE_UV = 2048.0
# The DC offset is the mean of this many samples after a reset. Windows start after them.
LEAD_IN = 64
_BLOCK = 64


class Cascade(Struct, frozen=True, forbid_unknown_fields=True):
    """Biquads as CMSIS-DSP's `arm_biquad_cascade_df1_q31` takes them.

    Attributes:
        sections: b0, b1, b2, -a1, -a2 of each biquad, times 2^(31 - post_shift).
        q31_per_uv: Input scale, chosen so that no input within full scale overflows a section.
    """

    sections: Annotated[tuple[Section, ...], Meta(min_length=1, max_length=16)]
    post_shift: Annotated[int, Meta(ge=0, le=8)]
    q31_per_uv: Annotated[int, Meta(ge=1, le=2**19)]

    def __post_init__(self) -> None:
        for a1, a2 in self.sos()[:, 4:]:
            if not (abs(a2) < 1 and abs(a1) < 1 + a2):
                raise ValueError("the filter is unstable")

    def sos(self) -> Floats:
        """The quantised coefficients in SciPy's layout, shape (sections, 6)."""
        scaled = np.array(self.sections, dtype=np.float64) / 2.0 ** (31 - self.post_shift)
        return np.column_stack([scaled[:, :3], np.ones(len(scaled)), -scaled[:, 3:]])


# Passes 1 to 45 Hz, with notches at 50 and 60 Hz. This is training's default design, written out
# here so that the agent does not need SciPy.
STANDARD_FILTER = Cascade(
    sections=(
        (1055267783, -2110535565, 1055267783, 2110217691, -1037111616),
        (161890502, 323781003, 161890502, 528992021, -102812203),
        (220213736, 440427473, 220213736, 719568524, -526681646),
        (999978946, -673765521, 999978946, 673765521, -926216067),
        (999978946, -196030153, 999978946, 196030153, -926216067),
    ),
    post_shift=1,
    q31_per_uv=2**18,
)


class Filter(ABC):
    """A causal filter over a stream. Its output does not depend on how the stream is cut."""

    def __init__(self, cascade: Cascade, n_channels: int) -> None:
        self._cascade = cascade
        self._n_channels = n_channels
        self.reset()

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        self._lead_in = np.empty((self._n_channels, 0))
        self._offset_uv = np.zeros((self._n_channels, 1))
        self._clear()

    def process(self, uv: Floats) -> Floats:
        """Filter the next samples, shape (channels, samples), in µV."""
        return self._run(uv - self._offsets(uv))

    def _offsets(self, uv: Floats) -> Floats:
        """The DC offset to subtract: a running mean that is frozen after the lead-in.

        Without it the filter would see the offset as a step, and ring. The first sample alone would
        not do, because under strong mains hum it is far from the mean.
        """
        seen = self._lead_in.shape[1]
        if seen == LEAD_IN or not uv.size:
            return self._offset_uv
        self._lead_in = np.hstack([self._lead_in, uv[:, : LEAD_IN - seen]])
        means: Floats = self._lead_in.cumsum(axis=1) / np.arange(1, self._lead_in.shape[1] + 1)
        self._offset_uv = means[:, -1:]
        return means[:, np.minimum(np.arange(seen, seen + uv.shape[1]), LEAD_IN - 1)]

    @abstractmethod
    def _clear(self) -> None: ...

    @abstractmethod
    def _run(self, uv: Floats) -> Floats: ...


class FloatFilter(Filter):
    """Runs the whole cascade over a block of samples as one matrix product.

    NumPy has no recursive filter, and importing SciPy's would double the daemon's memory.
    docs/performance.md has what this saves over a loop.
    """

    def _clear(self) -> None:
        self._state = np.zeros((self._n_channels, 2 * len(self._cascade.sections)))

    def _run(self, uv: Floats) -> Floats:
        n = uv.shape[1]
        if n > _BLOCK:
            return np.hstack([self._run(uv[:, i : i + _BLOCK]) for i in range(0, n, _BLOCK)])
        result: Floats = np.concatenate([uv, self._state], axis=1) @ _block_matrix(self._cascade, n)
        self._state = result[:, n:]
        return result[:, :n]


@lru_cache(maxsize=2 * _BLOCK)
def _block_matrix(cascade: Cascade, n: int) -> Floats:
    """The linear map from n inputs and the state to n outputs and the next state.

    Found by running each unit vector through the transposed direct form II.
    """
    matrix = np.eye(n + 2 * len(cascade.sections))
    for index, (b0, b1, b2, _, a1, a2) in enumerate(cascade.sos()):
        z1, z2 = matrix[:, n + 2 * index], matrix[:, n + 2 * index + 1]
        for x in matrix.T[:n]:
            y = b0 * x + z1
            z1[:] = b1 * x - a1 * y + z2
            z2[:] = b2 * x - a2 * y
            x[:] = y
    return matrix


class Q31Filter(Filter):
    """Integer arithmetic, bit for bit as a microcontroller running CMSIS-DSP would do it."""

    def _clear(self) -> None:
        self._state = [
            [(0, 0, 0, 0)] * len(self._cascade.sections) for _ in range(self._n_channels)
        ]

    def _run(self, uv: Floats) -> Floats:
        # A shallow copy of the filter must keep the state that it was made with.
        self._state = [list(sections) for sections in self._state]
        scale = self._cascade.q31_per_uv
        rows = np.rint(uv.clip(-FULL_SCALE_UV, FULL_SCALE_UV) * scale).astype(np.int64).tolist()
        return np.array([self.run_q31(c, row) for c, row in enumerate(rows)], np.float64) / scale

    def run_q31(self, channel: int, samples: list[int]) -> list[int]:
        """Direct form I on one channel. Like CMSIS-DSP it truncates, and wraps on overflow."""
        shift = 31 - self._cascade.post_shift
        state = self._state[channel]
        for index, (b0, b1, b2, a1, a2) in enumerate(self._cascade.sections):
            x1, x2, y1, y2 = state[index]
            output = []
            for x in samples:
                y = (b0 * x + b1 * x1 + b2 * x2 + a1 * y1 + a2 * y2) >> shift
                y = ((y + 0x8000_0000) & 0xFFFF_FFFF) - 0x8000_0000
                x1, x2, y1, y2 = x, x1, y, y1
                output.append(y)
            state[index] = (x1, x2, y1, y2)
            samples = output
        return samples


def make_filter(cascade: Cascade, n_channels: int, engine: Engine = "float") -> Filter:
    """A filter at rest, on the engine named."""
    return (Q31Filter if engine == "q31" else FloatFilter)(cascade, n_channels)
