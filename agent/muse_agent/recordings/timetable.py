"""Relates the three ways to say where a sample is in a recording.

* Its *row* counts the samples before it, holes included and gaps not.
* `at_s` is the seconds since the first sample, gaps included.
* `clock_s` is its time on the file's clock, which is Unix time if the file has a date.
"""

from array import array
from bisect import bisect_right

from muse_agent.samples import Chunk


class Timetable:
    """Notes where each chunk starts. For a whole night, that takes a few megabytes.

    Attributes:
        rows, end_s: The row and the `at_s` that follow the last sample.
    """

    def __init__(self, rate_hz: float) -> None:
        self.rows, self.end_s = 0, 0.0
        self._rate_hz = rate_hz
        self._rows, self._at_s, self._clock_s = array("q"), array("d"), array("d")
        # The clock with its steps back left out, so that it can be searched.
        self._latest_s = array("d")

    def add(self, at_s: float, chunk: Chunk) -> None:
        clock_s = chunk.time_s or 0.0
        self._latest_s.append(max(clock_s, self._latest_s[-1]) if self.rows else clock_s)
        self._rows.append(self.rows)
        self._at_s.append(at_s)
        self._clock_s.append(clock_s)
        self.rows += chunk.uv.shape[1]
        self.end_s = at_s + chunk.uv.shape[1] / self._rate_hz

    def row(self, at_s: float) -> int:
        """The nearest row. Within a gap it is the first after it, and past the end it is `rows`."""
        index = max(0, bisect_right(self._at_s, at_s) - 1)
        following = self._rows[index + 1] if index + 1 < len(self._rows) else self.rows
        within = round(min(max(0.0, at_s - self._at_s[index]), self.end_s) * self._rate_hz)
        return min(self._rows[index] + within, following)

    def at_s(self, row: int) -> float:
        index = max(0, bisect_right(self._rows, row) - 1)
        return self._at_s[index] + (row - self._rows[index]) / self._rate_hz

    def clock_s(self, row: int) -> float:
        index = max(0, bisect_right(self._rows, row) - 1)
        return self._clock_s[index] + (row - self._rows[index]) / self._rate_hz

    def when_clock_read(self, clock_s: float) -> float:
        """The `at_s` at which the clock first read `clock_s`. It may lie outside the recording."""
        index = bisect_right(self._latest_s, clock_s) - 1
        if index < 0 or index + 1 == len(self._rows):
            return self._at_s[max(0, index)] + clock_s - self._latest_s[max(0, index)]
        (early_s, late_s), (from_s, to_s) = (
            times[index : index + 2] for times in (self._latest_s, self._at_s)
        )
        return from_s + (to_s - from_s) * (clock_s - early_s) / (late_s - early_s)
