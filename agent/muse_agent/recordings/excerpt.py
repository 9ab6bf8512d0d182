"""A part of a recording, which reads like a whole one."""

from collections.abc import Iterator
from dataclasses import replace

from muse_agent.errors import RecordingError
from muse_agent.recordings.markers import Cues, Marker, Piece
from muse_agent.recordings.recording import Recording


class Excerpt(Recording):
    """The samples from `from_s` up to `to_s`, in seconds since the first sample, gaps included.

    This reads the whole recording once, unless that has been done. It raises RecordingError if the
    span holds no EEG.

    Attributes:
        first, end: Its first row in the whole recording, and the row after its last.
    """

    def __init__(self, whole: Recording, from_s: float, to_s: float) -> None:
        super().__init__(whole.path, whole.channels, whole.channels)
        table = whole.timetable()
        self.whole, self.format, self.rate_hz = whole, whole.format, whole.rate_hz
        self.from_s, self.to_s = max(0.0, from_s), min(table.end_s, to_s)
        self.first = self.end = 0
        if self.from_s < self.to_s:
            self.first, self.end = table.row(self.from_s), table.row(self.to_s)
        if self.first >= self.end:
            raise RecordingError(
                f"{whole.path} has no EEG in that span. It lasts {table.end_s:.0f} s; "
                "'muse-agent inspect' shows its start and its wearings."
            )

    def pieces(self, cues: Cues | None = None) -> Iterator[Piece]:
        row, pieces = self.whole.pieces_near(self.first)
        for chunk, numbers, _ in pieces:
            start, stop = max(0, self.first - row), min(len(numbers), self.end - row)
            if start < stop:
                part = chunk.rows(start, stop, self.rate_hz)
                yield Piece(replace(part, gap=part.gap and row > self.first), numbers[start:stop])
            if (row := row + len(numbers)) >= self.end:
                return

    def markers(self) -> list[Marker]:
        """The markers that start in the excerpt. One that is still lasting moves to its start."""
        table = self.whole.timetable()
        start_s, kept = table.at_s(self.first), []
        for label, at_s, duration_s, sample in self.whole.markers():
            if not -1 <= at_s <= table.end_s + 1 or sample >= self.end:
                continue
            if sample >= self.first:
                kept.append(Marker(label, at_s - start_s, duration_s, sample - self.first))
            elif (left_s := at_s + duration_s - start_s) > 0.5 / self.rate_hz:
                kept.append(Marker(label, 0.0, left_s, 0))
        return kept
