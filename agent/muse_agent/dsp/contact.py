"""Judges each electrode from its own signal, since the headband reports no impedance.

Amplitudes are measured after the filter, because good recordings can carry 400 µV of mains hum.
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
# A rail is either end of the amplifier's range. An electrode in the air swings from one rail to the
# other, and rests on them a third of the time.
_CLIPPED_SHARE = 0.08
_CLIPPED_SWING_UV = 1000.0
_PARTS = 8
# The largest share of a window that may be estimated instead of measured.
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
    """Whether too much of each channel's window is missing to classify it.

    `holes` has shape (channels, LEAD_IN + samples). It reaches back before the window because the
    filter needs its lead-in to recover from a long hole, as it does after a gap.
    """
    shares = (holes[:, LEAD_IN:] != Hole.NONE).mean(axis=-1)
    lost = (holes == Hole.LOST).any(axis=-1)
    result: NDArray[np.bool_] = lost | (np.maximum(shares, shares.mean()) > _MAX_FILLED)
    return result


def clipped(raw_uv: Floats) -> list[bool]:
    """Whether each channel of (channels, samples) rests on a rail, wherever the rails are."""
    lows, highs = raw_uv.min(axis=1).tolist(), raw_uv.max(axis=1).tolist()
    return [
        high - low > _CLIPPED_SWING_UV and _share_at(low, high, raw_uv[row]) > _CLIPPED_SHARE
        for row, (low, high) in enumerate(zip(lows, highs, strict=True))
    ]


def _share_at(low: float, high: float, uv: Floats) -> float:
    # The margin allows for rounding in a file that was saved as text.
    return int(np.count_nonzero((uv < low + 0.01) | (uv > high - 0.01))) / len(uv)


def _steady_uv(filtered_uv: Floats) -> list[float]:
    """The RMS of a typical eighth of each channel: lasting noise raises it, a blink does not."""
    size = filtered_uv.shape[1] // _PARTS
    parts = filtered_uv[:, -size * _PARTS :].reshape(-1, _PARTS, size)
    energies = np.vecdot(parts, parts).tolist()
    return [math.sqrt(sorted(row)[_PARTS // 2 - 1] / size) for row in energies]


def faults(
    raw_uv: Floats,
    filtered_uv: Floats,
    max_rms_uv: float,
    min_rms_uv: float = FLAT_UV,
    max_steady_uv: float = math.inf,
) -> list[Fault]:
    """The `Fault` of each channel of (channels, samples)."""
    energies = np.vecdot(filtered_uv, filtered_uv).tolist()
    found = []
    for railed, energy, steady_uv in zip(
        clipped(raw_uv), energies, _steady_uv(filtered_uv), strict=True
    ):
        rms_uv = math.sqrt(energy / filtered_uv.shape[1])
        large = rms_uv > max_rms_uv or steady_uv > max_steady_uv
        loose = railed or rms_uv < min_rms_uv or (large and steady_uv > _LOOSE_UV)
        found.append(Fault.NO_CONTACT if loose else Fault.ARTIFACT if large else Fault.NONE)
    return found


def grade(raw_uv: Floats, filtered_uv: Floats) -> list[Contact]:
    """The contact of each channel of (channels, samples)."""
    return [
        "bad" if railed or not FLAT_UV < uv < _LOOSE_UV else "fair" if uv > _FAIR_UV else "good"
        for railed, uv in zip(clipped(raw_uv), _steady_uv(filtered_uv), strict=True)
    ]


def is_worn(contact: Mapping[str, Contact]) -> bool:
    """Whether half of the electrodes touch, or one ear has good contact.

    One ear is enough because the forehead electrodes are often noisy.
    """
    touching = sum(value != "bad" for value in contact.values())
    return 2 * touching >= len(contact) or any(contact.get(ear) == "good" for ear in EARS)
