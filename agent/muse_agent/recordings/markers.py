"""Places the markers of any format on a recording's samples."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from muse_agent.errors import printable
from muse_agent.recordings.inference.blocks import Counts
from muse_agent.recordings.timetable import Timetable
from muse_agent.samples import Chunk

MAX_MARKERS = 100_000
MAX_LABEL_CHARACTERS = 256
# A marker's own timestamp is believed only if it is this close to the time of the rows around it.
_LATENCY_S = 0.5


class Marker(NamedTuple):
    """Something that a user or an experiment noted during a recording.

    Attributes:
        at_s: Seconds from the first sample, gaps included. It may lie outside the signal.
        duration_s: Zero for a moment.
        sample: The nearest row of `convert`'s output, counted from zero.
    """

    label: str
    at_s: float
    duration_s: float
    sample: int


@dataclass(slots=True)
class Cue:
    """A marker as its file has it: at a row, at a time in seconds on the file's clock, or both.

    Attributes:
        rows: How many consecutive rows hold it, if it comes from a column.
        sample: Its exact place, as in `Marker`. If the file gives that, nothing else counts.
    """

    label: str
    row: int | None = None
    time_s: float | None = None
    duration_s: float = 0.0
    rows: int = 0
    sample: int | None = None


class Cues:
    """The markers that one pass over a file has met so far."""

    def __init__(self) -> None:
        self.found: list[Cue] = []
        self.overflowed = False

    def add(self, cue: Cue) -> None:
        cue.label = printable(cue.label[:MAX_LABEL_CHARACTERS]).strip()
        if len(self.found) >= MAX_MARKERS:
            self.overflowed = True
        elif cue.label:
            self.found.append(cue)


class Piece(NamedTuple):
    """A chunk, with the rows of the file that it came from.

    Attributes:
        numbers: The row number of each sample. The numbers never decrease.
        absent: How many of the samples have no row: only the clock or a counter showed their loss.
    """

    chunk: Chunk
    numbers: Counts
    absent: int = 0


class Placer:
    """Follows one pass over a recording, which fills `cues`, and then knows its `markers`."""

    def __init__(self, cues: Cues, rate_hz: float, origin_s: float) -> None:
        self.timetable = Timetable(rate_hz)
        self._cues, self._rate_hz, self._origin_s = cues, rate_hz, origin_s
        # The seconds from the first sample of each cue that has a row, by the cue's index.
        self._at_s: dict[int, float] = {}
        self._next = 0

    def follow(self, timed: Iterable[tuple[float, Piece]]) -> Iterator[tuple[float, Piece]]:
        """Pass on each piece, which comes with its seconds from the first sample."""
        found = self._cues.found
        for at_s, piece in timed:
            chunk, numbers, _ = piece
            while self._next < len(found):
                cue = found[self._next]
                if cue.row is not None:
                    if cue.row > numbers[-1]:
                        break
                    row_s = at_s + int(np.searchsorted(numbers, cue.row)) / self._rate_hz
                    self._at_s[self._next] = self._refined(cue, row_s, at_s, chunk.time_s)
                self._next += 1
            self.timetable.add(at_s, chunk)
            yield at_s, piece

    def _refined(self, cue: Cue, row_s: float, at_s: float, time_s: float | None) -> float:
        """Prefer the cue's own time to its row's, since that also places it within a gap."""
        if cue.time_s is None or time_s is None:
            return row_s
        own_s = at_s + cue.time_s - time_s
        earliest_s = self.timetable.end_s - _LATENCY_S
        return own_s if earliest_s <= own_s <= row_s + _LATENCY_S else row_s

    def markers(self) -> list[Marker]:
        """The markers, in the order of their times."""
        table, markers = self.timetable, []
        for index, cue in enumerate(self._cues.found if table.rows else ()):
            if cue.sample is not None:
                at_s = table.at_s(cue.sample)
            elif cue.row is None and cue.time_s is not None:
                at_s = table.when_clock_read(cue.time_s + self._origin_s)
            else:
                at_s = self._at_s.get(index, table.end_s)
            duration_s = cue.duration_s or (cue.rows / self._rate_hz if cue.rows > 1 else 0.0)
            sample = min(table.row(at_s), table.rows - 1)
            markers.append(Marker(cue.label, at_s, duration_s, sample))
        return sorted(markers, key=lambda marker: marker.at_s)
