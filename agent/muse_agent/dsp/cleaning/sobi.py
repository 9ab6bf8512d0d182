"""Removes eye and muscle components found by second-order blind identification.

Belouchrani, Abed-Meraim, Cardoso and Moulines, IEEE Trans. Signal Processing 45(2), 1997.
"""

from itertools import combinations
from typing import Annotated

import numpy as np
from msgspec import Meta

from muse_agent.dsp.cleaning.base import Cleaner
from muse_agent.dsp.spectrum import FLOOR, FREQUENCIES_HZ, welch
from muse_agent.samples import Floats

Share = Annotated[float, Meta(gt=0, le=1)]

# Lags in samples. The short ones separate fast rhythms, and those up to 0.1 s separate slow ones.
_LAGS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 26)
# The number of sweeps is fixed, so that a window's result does not depend on the rest of its batch.
_SWEEPS = 5
# Artefacts are large, so the strongest components hold them. This bounds the cost on a full cap.
_MAX_SOURCES = 8
_EYE_BELOW_HZ, _MUSCLE_FROM_HZ = 5, 25


class Sobi(Cleaner, tag="sobi", frozen=True):
    """Splits each window into sources, and subtracts those that look like eye or muscle.

    Attributes:
        eye_share: An eye source has more than this share of its power under 5 Hz.
        eye_peak_uv: An eye source must also exceed this amplitude at some electrode.
        muscle_share: A muscle source has more than this share of its power from 25 Hz up.
    """

    eye_share: Share = 0.6
    eye_peak_uv: Annotated[float, Meta(ge=0, le=1e6)] = 40.0
    muscle_share: Share = 0.6

    def apply(self, uv: Floats) -> Floats:
        mixing, sources = separate(uv)
        power = welch(sources)
        total = power.sum(axis=-1)
        slow = power @ (FREQUENCIES_HZ < _EYE_BELOW_HZ) > self.eye_share * total
        fast = power @ (FREQUENCIES_HZ >= _MUSCLE_FROM_HZ) > self.muscle_share * total
        peak_uv = np.abs(mixing).max(axis=-2) * np.abs(sources).max(axis=-1)
        unwanted = (slow & (peak_uv > self.eye_peak_uv)) | fast
        # Removing every source would leave features of rounding error, so the weakest stays.
        weakest = peak_uv == peak_uv.min(axis=-1, keepdims=True)
        unwanted &= ~(unwanted.all(axis=-1, keepdims=True) & weakest)
        cleaned: Floats = uv - (mixing * unwanted[..., None, :]) @ sources
        return cleaned


def separate(uv: Floats) -> tuple[Floats, Floats]:
    """The mixing matrix (..., channels, sources), and unit sources (..., sources, samples)."""
    n = uv.shape[-1]
    centred = uv - uv.mean(axis=-1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.mT / n)
    axes = axes[..., -_MAX_SOURCES:]
    scale = np.sqrt(np.maximum(variances[..., None, -_MAX_SOURCES:], FLOOR))
    white = (axes / scale).mT @ centred
    lagged = np.stack([white[..., lag:] @ white[..., :-lag].mT / (n - lag) for lag in _LAGS], -3)
    rotation = _diagonalise(lagged + lagged.mT)
    return (axes * scale) @ rotation, rotation.mT @ white


def _diagonalise(matrices: Floats) -> Floats:
    """The rotation (..., n, n) that makes symmetric `matrices` (..., lags, n, n) most diagonal.

    Jacobi angles: Cardoso and Souloumiac, SIAM J. Matrix Anal. Appl. 17(1), 1996.
    """
    n = matrices.shape[-1]
    rotation = identity = np.broadcast_to(np.eye(n), (*matrices.shape[:-3], n, n))
    for p, q in list(combinations(range(n), 2)) * _SWEEPS:
        on, off = matrices[..., p, p] - matrices[..., q, q], 2 * matrices[..., p, q]
        angle = np.arctan2(2 * np.vecdot(on, off), np.vecdot(on, on) - np.vecdot(off, off)) / 4
        turn = identity.copy()
        turn[..., p, p] = turn[..., q, q] = np.cos(angle)
        turn[..., q, p] = np.sin(angle)
        turn[..., p, q] = -turn[..., q, p]
        rotation = rotation @ turn
        matrices = turn.mT[..., None, :, :] @ matrices @ turn[..., None, :, :]
    return rotation
