"""Brings each tool's offset and scale to the convention of `muse_agent.samples`.

Files do not say which they use, but their values lie on the grid of the headband's converter.
"""

from typing import NamedTuple

import numpy as np

from muse_agent.protocol import athena, classic
from muse_agent.recordings.inference.timing import MUSE_2014_RATE_HZ
from muse_agent.samples import RATE_HZ, UV_PER_COUNT, Floats

_VENDOR_UV_PER_COUNT = 1650 / 4095
_MUSE_2014_UV_PER_COUNT = 1.6449803
_VENDOR_TOP_UV = 1700
_STEPS_UV = (_MUSE_2014_UV_PER_COUNT, UV_PER_COUNT, _VENDOR_UV_PER_COUNT, athena.UV_PER_COUNT)


class Scale(NamedTuple):
    """Our microvolts are `(value - zero) * gain`."""

    zero: float = 0.0
    gain: float = 1.0


_VENDOR_CLASSIC = Scale(
    classic.ZERO_COUNT * _VENDOR_UV_PER_COUNT, UV_PER_COUNT / _VENDOR_UV_PER_COUNT
)
_VENDOR_ATHENA = Scale(athena.ZERO_COUNT * athena.UV_PER_COUNT)
_VENDOR_2014 = Scale(512 * _MUSE_2014_UV_PER_COUNT)
# Until August 2026 BrainFlow gave an Athena's counts the classic vendor step.
_BRAINFLOW_ATHENA = Scale(gain=athena.UV_PER_COUNT / _VENDOR_UV_PER_COUNT)


def grid_uv(values: Floats) -> float | None:
    """The step of the Muse converter on whose grid the values lie, if they do."""
    # Distinct values only, since a rail is on every grid.
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 20:
        return None
    # Values off a grid miss it by a quarter of a step on average.
    misses = {step: np.abs((distinct / step + 0.5) % 1 - 0.5).mean() for step in _STEPS_UV}
    best = min(misses, key=lambda step: misses[step])
    return best if misses[best] < 0.12 else None


def headband_rate_hz(values: Floats) -> int | None:
    """The usual rate of the headband that gave these values, if their grid tells."""
    if (grid := grid_uv(values)) is None:
        return None
    return MUSE_2014_RATE_HZ if grid == _MUSE_2014_UV_PER_COUNT else RATE_HZ


def find_scale(values: Floats, rate_hz: float, brainflow: bool) -> Scale:
    """The scale of a Muse recording that starts with these values."""
    values = values[np.isfinite(values) & (values != 0)]
    if not len(values):
        return Scale()
    grid, middle = grid_uv(values), np.median(values)
    if np.abs(values).max() < 0.01:
        return Scale(gain=1e6)  # volts, as MNE keeps them
    # No classic headband reaches so far on its own step.
    if grid == _VENDOR_UV_PER_COUNT and np.mean(np.abs(values) > _VENDOR_TOP_UV) > 0.001:
        return _BRAINFLOW_ATHENA
    # A notch filter overshoots the lower rail a little, so a few values may be negative.
    if grid == UV_PER_COUNT or np.mean(values < 0) > 0.1 or not 400 < middle < _VENDOR_TOP_UV:
        return _BRAINFLOW_ATHENA if brainflow and grid == _VENDOR_UV_PER_COUNT else Scale()
    if grid == _MUSE_2014_UV_PER_COUNT or (grid is None and rate_hz == MUSE_2014_RATE_HZ):
        return _VENDOR_2014
    # Off the grid, the level tells: an Athena rests near 725, a classic headband near 800.
    if grid == athena.UV_PER_COUNT or (grid is None and middle < 765 and values.max() < 1600):
        return _VENDOR_ATHENA
    return _VENDOR_CLASSIC
