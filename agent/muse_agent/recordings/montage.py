"""Approximates a Muse's four channels from the electrodes of a research cap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from muse_agent.recordings.inference.channels import positions_of
from muse_agent.samples import CHANNELS, Chunk

# The nearest electrodes of the 10-10 system, best first.
_STAND_INS = {
    "TP9": ("TP9", "T9", "TP7", "T7", "P7"),
    "AF7": ("AF7", "F7", "AF3", "F3"),
    "AF8": ("AF8", "F8", "AF4", "F4"),
    "TP10": ("TP10", "T10", "TP8", "T8", "P8"),
}
# A Muse's reference is at Fpz.
_REFERENCES = (("Fpz",), ("Fp1", "Fp2"), ("AFz",), ("AF3", "AF4"), ("Fz",))


@dataclass(frozen=True)
class Montage:
    """The Muse's four channels as `stand_ins`, each minus the mean of `reference`."""

    stand_ins: tuple[str, ...]
    reference: tuple[str, ...]

    def __str__(self) -> str:
        minus = "the mean of " * (len(self.reference) > 1) + " and ".join(self.reference)
        return f"{', '.join(CHANNELS)} are {', '.join(self.stand_ins)}, each minus {minus}"

    @property
    def needs(self) -> tuple[str, ...]:
        return self.stand_ins + self.reference

    def apply(self, chunk: Chunk, channels: Sequence[str]) -> Chunk:
        """Some of the Muse's `channels`, from a chunk of the channels that this `needs`."""
        rows = positions_of("a Muse-like montage", CHANNELS, channels)
        uv, holes = chunk.uv[rows] - chunk.uv[len(CHANNELS) :].mean(axis=0), chunk.holes
        if holes is not None:
            holes = np.maximum(holes[rows], holes[len(CHANNELS) :].max(axis=0))
        return replace(chunk, uv=uv, holes=holes)


def find_montage(present: Sequence[str]) -> Montage | None:
    """None if these are a Muse's channels already, or if no electrodes are near a Muse's."""
    stand_ins = tuple(next((s for s in _STAND_INS[n] if s in present), "") for n in CHANNELS)
    others = set(present) - set(stand_ins)
    reference = next((names for names in _REFERENCES if set(names) <= others), None)
    return Montage(stand_ins, reference) if reference and all(stand_ins) else None
