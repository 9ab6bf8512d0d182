"""One headband's seconds: those in the database, with changes that are not yet saved on top."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import pairwise
from operator import itemgetter
from typing import TypeVar

from muse_agent.viewers.history.database import DAY_S, MINUTE_S, Database
from muse_agent.viewers.history.sums import Sums, total

# The stretches whose totals are stored. Each is a whole number of the one before, and every time
# zone's midnight falls on a quarter of an hour.
QUARTER_S = 900
WIDTHS_S = (1, MINUTE_S, QUARTER_S, 3 * 3600, DAY_S)

T = TypeVar("T")


class Timeline:
    """A headband's seconds, and their totals over longer stretches.

    A second that is put again replaces the old one, and totals are always made afresh from their
    parts. So nothing counts twice, however often a recording is replayed.
    """

    def __init__(self, database: Database, id: str) -> None:
        self._database, self._id = database, id
        self._minutes: dict[int, dict[int, Sums]] = {}
        self._sums: dict[int, dict[int, Sums]] = {width_s: {} for width_s in WIDTHS_S[1:]}

    def put(self, seconds: Iterable[tuple[int, Sums]]) -> None:
        for at_s, sums in seconds:
            minute_s = _floor(at_s, MINUTE_S)
            if minute_s not in self._minutes:
                self._minutes[minute_s] = dict(self.read(1, minute_s, minute_s + MINUTE_S))
            self._minutes[minute_s][at_s] = sums
        self._add_up()

    def erase(self, start_s: int, end_s: int) -> None:
        for minute_s, seconds in self._read_minutes(_floor(start_s, MINUTE_S), end_s):
            self._minutes[minute_s] = {s: v for s, v in seconds.items() if not start_s <= s < end_s}
        self._add_up()

    def save(self) -> None:
        for start_s, seconds in self._minutes.items():
            self._database.put_minute(self._id, start_s, seconds)
        for width_s, changed in self._sums.items():
            for start_s, sums in changed.items():
                self._database.put_sums(self._id, width_s, start_s, sums)

    def read(self, width_s: int, start_s: int, end_s: int) -> Iterator[tuple[int, Sums]]:
        """Each stretch of one of WIDTHS_S that starts between these times and holds something."""
        if width_s > 1:
            stored = self._database.sums(self._id, width_s, start_s, end_s)
            yield from _overlaid(stored, self._sums[width_s], start_s, end_s)
            return
        for _, seconds in self._read_minutes(_floor(start_s, MINUTE_S), end_s):
            yield from ((s, seconds[s]) for s in sorted(seconds) if start_s <= s < end_s)

    def total(self, start_s: int, end_s: int, level: int = len(WIDTHS_S) - 1) -> Sums:
        """The exact total: the widest stored stretches that fit, and narrower ones at the ends."""
        if start_s >= end_s:
            return {}
        width_s = WIDTHS_S[level]
        first_s, last_s = -_floor(-start_s, width_s), _floor(end_s, width_s)
        if first_s >= last_s:
            return self.total(start_s, end_s, level - 1)
        middle = total(sums for _, sums in self.read(width_s, first_s, last_s))
        ends = self.total(start_s, first_s, level - 1), self.total(last_s, end_s, level - 1)
        return total([middle, *ends])

    def first(self, start_s: int = 0) -> int | None:
        """The first second that is held, from the minute of `start_s` on."""
        start_s = _floor(start_s, MINUTE_S)
        stored = self._database.first_minute(self._id, start_s)
        return min(self._seconds_of([stored, *self._minutes], start_s), default=None)

    def last(self) -> int | None:
        stored = self._database.last_minute(self._id)
        return max(self._seconds_of([stored, *self._minutes], 0), default=None)

    def _seconds_of(self, minutes: list[int | None], from_s: int) -> Iterator[int]:
        for minute_s in minutes:
            if minute_s is not None and minute_s >= from_s:
                yield from (at_s for at_s, _ in self.read(1, minute_s, minute_s + MINUTE_S))

    def _read_minutes(self, start_s: int, end_s: int) -> Iterator[tuple[int, dict[int, Sums]]]:
        stored = self._database.minutes(self._id, start_s, end_s)
        return _overlaid(stored, self._minutes, start_s, end_s)

    def _add_up(self) -> None:
        self._sums[MINUTE_S] = {s: total(seconds.values()) for s, seconds in self._minutes.items()}
        for narrow_s, wide_s in pairwise(WIDTHS_S[1:]):
            for start_s in {_floor(at_s, wide_s) for at_s in self._sums[narrow_s]}:
                parts = self.read(narrow_s, start_s, start_s + wide_s)
                self._sums[wide_s][start_s] = total(sums for _, sums in parts)


def _floor(time_s: int, width_s: int) -> int:
    return time_s - time_s % width_s


def _overlaid(
    stored: Iterable[tuple[int, T]], changed: dict[int, T], start_s: int, end_s: int
) -> Iterator[tuple[int, T]]:
    """Merge stored and changed rows in order of time. An empty change hides the stored row."""
    times = set(changed)
    news = [(s, changed[s]) for s in sorted(times) if start_s <= s < end_s and changed[s]]
    return heapq.merge((row for row in stored if row[0] not in times), news, key=itemgetter(0))
