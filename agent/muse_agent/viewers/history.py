"""A headband's last 12 hours, a row of bytes for each second. Pure: the caller brings the time."""

from typing import get_args

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.messages import (
    Bands,
    Contact,
    GestureType,
    Motion,
    Prediction,
    Pulse,
    Quality,
    State,
)
from muse_agent.samples import CHANNELS
from muse_agent.tally import band_shares

LENGTH_S = 12 * 3600
MISSING = 255
GRADES: tuple[str, ...] = get_args(Contact)
GESTURES: tuple[str, ...] = get_args(GestureType)
# What holds for a while: an index into `History.labels` or GRADES, 0 or 1, a percentage, or bpm.
LEVELS = ("state", "prediction", "worn", *CHANNELS, *BANDS_HZ, "bpm", "moving")
# How often each happened in that second.
COUNTS = ("blink", *GESTURES)
ROW = np.dtype([(name, np.uint8) for name in (*LEVELS, *COUNTS)])
Rows = NDArray[np.void]

_EMPTY = np.array((MISSING,) * len(LEVELS) + (0,) * len(COUNTS), ROW)
_OTHER_LABELS = "other labels"


class History:
    """A ring of LENGTH_S rows, 0.8 MB in all.

    Attributes:
        labels: Every label seen; the first, None, is an abstention.
    """

    def __init__(self, now_s: float) -> None:
        self.labels: list[str | None] = [None]
        self._rows: Rows = np.full(LENGTH_S, _EMPTY)
        self._last = int(now_s)

    def record(
        self,
        now_s: float,
        state: State | None,
        prediction: Prediction | None,
        quality: Quality | None,
        bands: Bands | None,
        pulse: Pulse | None,
        motion: Motion | None,
    ) -> None:
        """Store the current messages as this second's levels."""
        levels: dict[str, float] = {}
        if state:
            levels["state"] = self._label_index(state.label)
        if prediction:
            levels["prediction"] = self._label_index(prediction.label)
        if quality:
            levels["worn"] = quality.worn
            levels |= {
                c: GRADES.index(quality.contact[c]) for c in CHANNELS if c in quality.contact
            }
        if bands:
            shares = band_shares(bands, quality)
            levels |= {band: 100 * shares[band] for band in BANDS_HZ if band in shares}
        if pulse and pulse.bpm is not None and 0 < pulse.bpm <= MISSING - 1:
            levels["bpm"] = pulse.bpm
        if motion:
            levels["moving"] = motion.moving
        row = self._row(now_s)
        for name in LEVELS:
            row[name] = round(levels.get(name, MISSING))

    def count(self, now_s: float, name: str) -> None:
        row = self._row(now_s)
        row[name] = min(int(row[name]) + 1, MISSING - 1)

    def rows(self, start_s: int, end_s: int) -> Rows:
        """A copy of the rows from `start_s` up to `end_s`; empty ones where nothing is held."""
        seconds = np.arange(start_s, end_s)
        rows = self._rows[seconds % LENGTH_S]
        rows[(seconds > self._last) | (seconds <= self._last - LENGTH_S)] = _EMPTY
        return rows

    def _row(self, now_s: float) -> np.void:
        step = int(now_s) - self._last
        if step > 0:
            self._rows[(self._last + 1 + np.arange(min(step, LENGTH_S))) % LENGTH_S] = _EMPTY
            if step == 2:  # Messages that come once a second miss one whenever they are delayed.
                for name in LEVELS:
                    column = self._rows[name]
                    column[(self._last + 1) % LENGTH_S] = column[self._last % LENGTH_S]
            self._last += step
        row: np.void = self._rows[self._last % LENGTH_S]
        return row

    def _label_index(self, label: str | None) -> int:
        label = label[:100] if label else None
        if label not in self.labels and len(self.labels) >= MISSING - 1:
            label = _OTHER_LABELS
        if label not in self.labels:
            self.labels.append(label)
        return self.labels.index(label)


def with_signal(rows: Rows) -> NDArray[np.intp]:
    """The indices of the rows that hold anything."""
    return np.flatnonzero(rows != _EMPTY)
