"""Finds the rows of a labels.csv that claim the same signal.

A model that slides a window would see shared signal under two labels, or on both sides of a split.
A model that answers once for each marker is scored on whole runs, so its trials may overlap.
"""

import logging
import math
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from muse_training.datasets.base import DatasetError
from muse_training.datasets.labels import Row

log = logging.getLogger(__name__)

# Times in a table are rounded, so trials that adjoin may seem to overlap by this much.
_ROUNDING_S = 1e-3


def without_repeats(path: Path, rows: Iterable[Row]) -> list[Row]:
    """Each trial once. Raises DatasetError where two different ones start at the same moment."""
    firsts: dict[tuple[str, float, float], Row] = {}
    warned = set()
    for row in rows:
        # Two markers just after the recording's start may both have their trials cut to begin at 0.
        place = row.recording, row.start_s, row.marker.at_s if row.marker else row.start_s
        if (first := firsts.setdefault(place, row)) is row:
            continue
        if first._replace(line=row.line, cued=row.cued, marker=row.marker) != row:
            raise DatasetError(
                f"{path}: lines {first.line} and {row.line} overlap in {row.file[:80]}: both start "
                f"at {row.start_s:.2f} s. List each trial once, with its own start_s or marker."
            )
        if (row.line, first.line) not in warned:
            warned.add((row.line, first.line))
            repeat = "a marker" if row.line == first.line else f"line {first.line}"
            log.warning("%s: line %d repeats %s; using it once", path, row.line, repeat)
    return list(firsts.values())


def first_overlap(path: Path, rows: Iterable[Row]) -> str | None:
    """A sentence that names the first two trials to share signal, and the remedy."""
    for one, other in pairwise(sorted(rows, key=lambda row: (row.recording, row.start_s))):
        if (
            one.recording != other.recording
            or other.start_s >= (one.end_s or math.inf) - _ROUNDING_S
        ):
            continue
        if one.marker or other.marker:
            cause = (
                f"the trials of line {one.line} from {one.start_s:.2f} s and of line {other.line} "
                f"from {other.start_s:.2f} s overlap in {one.file[:80]}. Shorten them with end_s"
            )
        else:
            cause = (
                f"lines {one.line} and {other.line} overlap in {one.file[:80]}. "
                "Give each row its own start_s and end_s"
            )
        return f"{path}: {cause}, or fit one answer for each trial with --per-trial."
    return None
