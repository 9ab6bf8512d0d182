"""Brings each tool's offset and scale to the convention of `muse_agent.samples`.

Files do not say which scale they use. Most reveal it, because their values lie on a *grid*: they
are whole multiples of the step of the headband's converter. Once a file has been filtered or stored
as EDF that grid is gone, and the scale is judged from the *rails* (the ends of the converter's
range) or from the resting level.
"""

from typing import NamedTuple

import numpy as np

from muse_agent.protocol import athena, classic
from muse_agent.recordings.inference.timing import MUSE_2014_RATE_HZ
from muse_agent.samples import RATE_HZ, UV_PER_COUNT, Floats

_CLASSIC_TOP_UV, _ATHENA_TOP_UV = 1650, 1450
_VENDOR_UV_PER_COUNT = _CLASSIC_TOP_UV / 4095
_MUSE_2014_UV_PER_COUNT = 1.6449803
_VENDOR_TOP_UV = 1700
# An Athena rests near 725 in the vendor's files, and a classic headband at 800 or more.
_BETWEEN_LEVELS_UV = 765
_STEPS_UV = (_MUSE_2014_UV_PER_COUNT, UV_PER_COUNT, _VENDOR_UV_PER_COUNT, athena.UV_PER_COUNT)


class Scale(NamedTuple):
    """Our microvolts are `(value - zero) * gain`."""

    name: str
    zero: float = 0.0
    gain: float = 1.0


MICROVOLTS = Scale("microvolts")
_CLASSIC = Scale(
    "classic", classic.ZERO_COUNT * _VENDOR_UV_PER_COUNT, UV_PER_COUNT / _VENDOR_UV_PER_COUNT
)
_ATHENA = Scale("athena", athena.ZERO_COUNT * athena.UV_PER_COUNT)
_MUSE_2014 = Scale("muse-2014", 512 * _MUSE_2014_UV_PER_COUNT)
# Until August 2026, BrainFlow scaled an Athena's counts by the vendor's step for classic headbands.
_BRAINFLOW_ATHENA = Scale("brainflow-athena", gain=athena.UV_PER_COUNT / _VENDOR_UV_PER_COUNT)
_VOLTS = Scale("volts", gain=1e6)
SCALES = {s.name: s for s in (MICROVOLTS, _CLASSIC, _ATHENA, _MUSE_2014, _BRAINFLOW_ATHENA, _VOLTS)}


def grid_uv(values: Floats) -> float | None:
    """The step of the Muse converter on whose grid the values lie, if they do."""
    # Only distinct values count, since a rail is on every grid.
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


def find_scale(rows: Floats, rate_hz: float, brainflow: bool) -> Scale:
    """The scale of a Muse recording that starts with these values, of shape (rows, channels)."""
    values = rows[np.isfinite(rows) & (rows != 0)]
    if not len(values):
        return MICROVOLTS
    grid = grid_uv(values)
    if np.abs(values).max() < 0.01:
        return _VOLTS
    # A classic headband cannot reach such values with this step, so these are an Athena's counts.
    if grid == _VENDOR_UV_PER_COUNT and np.mean(np.abs(values) > _VENDOR_TOP_UV) > 0.001:
        return _BRAINFLOW_ATHENA
    if grid == UV_PER_COUNT or _is_centred(values):
        return _BRAINFLOW_ATHENA if brainflow and grid == _VENDOR_UV_PER_COUNT else MICROVOLTS
    if grid == _MUSE_2014_UV_PER_COUNT or (grid is None and rate_hz == MUSE_2014_RATE_HZ):
        return _MUSE_2014
    if grid is not None:
        return _ATHENA if grid == athena.UV_PER_COUNT else _CLASSIC
    for top_uv, scale in ((_CLASSIC_TOP_UV, _CLASSIC), (_ATHENA_TOP_UV, _ATHENA)):
        if _is_rail(values, top_uv):
            return scale
    return _ATHENA if _resting_level(rows) < _BETWEEN_LEVELS_UV else _CLASSIC


def _is_centred(values: Floats) -> bool:
    """Whether the values swing around zero, and not around the middle of a vendor's range."""
    if not 400 < np.median(values) < _VENDOR_TOP_UV:
        return True
    # A notch filter overshoots the lower rail, but never as far as a centred signal goes.
    return bool(
        np.mean(values < 0) > 0.1 and np.mean(values > 1100) < np.mean(values < -400) + 0.02
    )


def _is_rail(values: Floats, top_uv: float) -> bool:
    """Whether values pile up at `top_uv`, as they do only where the converter's range ends."""
    at, below = (np.count_nonzero(np.abs(values - uv) < 0.5) for uv in (top_uv, top_uv - 5))
    return bool(at > 5 * (below + 1))


def _resting_level(rows: Floats) -> float:
    """The mean of the quietest channel that is not stuck at a rail.

    A loose electrode swings from rail to rail, and its median may lie anywhere between them.
    """
    channels = [values for column in rows.T if len(values := column[np.isfinite(column)])]
    resting = [values for values in channels if 600 < values.mean() < 1000] or channels
    return float(min(resting, key=np.std).mean())
