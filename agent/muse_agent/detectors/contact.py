"""Judges each electrode from its own signal, since the headband reports no impedance.

Sizes are measured after the filter: good recordings can carry 400 µV of mains.
"""

import math
from collections.abc import Mapping
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.iir import LEAD_IN
from muse_agent.messages import Contact
from muse_agent.samples import EARS, Floats, Hole

FLAT_UV = 0.5
# Where the vendor's own fit indicator goes from good to medium, and from medium to bad.
_FAIR_UV = 45.0
_LOOSE_UV = 160.0
# An electrode in the air swings from rail to rail, and rests on them a third of the time.
_CLIPPED_SHARE = 0.08
_CLIPPED_SWING_UV = 1000.0
_PARTS = 8
# The share of a window that may be estimated.
_MAX_FILLED = 1 / 3


class Fault(IntEnum):
    """What keeps a channel's window from being classified, mildest first."""

    NONE = 0
    ARTIFACT = 1
    NO_CONTACT = 2
    GAP = 3


def filled_share(holes: NDArray[np.uint8]) -> float:
    """How much of a window was not measured."""
    return round(int(np.count_nonzero(holes)) / holes.size, 4)


def too_filled(holes: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Whether each channel's window lacks too much, from (..., channels, LEAD_IN + samples).

    The filter needs its lead-in after a long hole as it does after a gap.
    """
    shares = (holes[..., LEAD_IN:] != Hole.NONE).mean(axis=-1)
    lost = (holes == Hole.LOST).any(axis=-1)
    overall = shares.mean(axis=-1, keepdims=True)
    result: NDArray[np.bool_] = lost | (np.maximum(shares, overall) > _MAX_FILLED)
    return result


def clipped(raw_uv: Floats) -> NDArray[np.bool_]:
    """Whether each channel of (..., channels, samples) rests on a rail, wherever the rails are."""
    high, low = raw_uv.max(axis=-1), raw_uv.min(axis=-1)
    wide: NDArray[np.bool_] = high - low > _CLIPPED_SWING_UV
    if wide.any():
        # The margin lets through the rounding of a file saved as text.
        on_rail = (raw_uv > high[..., None] - 0.01) | (raw_uv < low[..., None] + 0.01)
        wide &= on_rail.sum(axis=-1) > _CLIPPED_SHARE * raw_uv.shape[-1]
    return wide


def _steady_uv(filtered_uv: Floats) -> Floats:
    """The RMS of a typical eighth of each channel: lasting noise raises it, a blink does not."""
    size = filtered_uv.shape[-1] // _PARTS
    parts = filtered_uv[..., -size * _PARTS :].reshape(*filtered_uv.shape[:-1], _PARTS, size)
    energy: Floats = np.vecdot(parts, parts)
    energy.sort()
    rms_uv: Floats = np.sqrt(energy[..., _PARTS // 2 - 1] / size)
    return rms_uv


def faults(
    raw_uv: Floats,
    filtered_uv: Floats,
    max_rms_uv: float,
    min_rms_uv: float = FLAT_UV,
    max_steady_uv: float = math.inf,
) -> NDArray[np.int_]:
    """The `Fault` of each channel, shape (..., channels), from (..., channels, samples)."""
    rms_uv = np.sqrt(np.vecdot(filtered_uv, filtered_uv) / filtered_uv.shape[-1])
    steady_uv = _steady_uv(filtered_uv)
    large = (rms_uv > max_rms_uv) | (steady_uv > max_steady_uv)
    loose = clipped(raw_uv) | (rms_uv < min_rms_uv) | (large & (steady_uv > _LOOSE_UV))
    result = np.zeros(large.shape, np.int_)
    result[large], result[loose] = Fault.ARTIFACT, Fault.NO_CONTACT
    return result


def grade(raw_uv: Floats, filtered_uv: Floats) -> list[Contact]:
    """The contact of each channel of (channels, samples)."""
    levels = zip(clipped(raw_uv).tolist(), _steady_uv(filtered_uv).tolist(), strict=True)
    return [
        "bad" if railed or not FLAT_UV < uv < _LOOSE_UV else "fair" if uv > _FAIR_UV else "good"
        for railed, uv in levels
    ]


def is_worn(contact: Mapping[str, Contact]) -> bool:
    """Whether half of the electrodes touch, or one ear does well: foreheads are often noisy."""
    touching = sum(value != "bad" for value in contact.values())
    return 2 * touching >= len(contact) or any(contact.get(ear) == "good" for ear in EARS)
