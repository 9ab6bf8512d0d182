"""Chooses which of a table's columns is its clock."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from muse_agent.protocol.classic import SAMPLES_PER_PACKET
from muse_agent.recordings.formats.tables.cells import DateReader, is_number, number
from muse_agent.recordings.inference.timing import measure, to_unix
from muse_agent.samples import Floats

TIME_NAME = re.compile(r"time|stamp|date|unix|elapsed|\b(ts?|m?s|secs?|\w*seconds|zeit|temps)\b")
_UNITS_S = {
    r"ms|msec|millis\w*": 1e-3,
    r"[uµμ]s|usec|micros\w*": 1e-6,
    r"ns|nanos\w*": 1e-9,
}
_SECONDS = re.compile(r"\b(s|secs?|seconds)\b")
# Columns with these names start again from zero at some point, which the first rows cannot show.
_SECONDARY = re.compile(r"secondary|remainder|offset|since|delta|diff|trial|epoch time|reaction")


class Clock(NamedTuple):
    """A column of times.

    Attributes:
        values: Its first readings; seconds if it holds dates.
        first_date: Its first cell, if it holds dates and not numbers.
        unit_s, origin_s: As in `Reader`.
    """

    column: int
    name: str
    values: Floats
    first_date: str | None = None
    unit_s: float | None = None
    origin_s: float | None = None


def is_absolute_time(cells: Sequence[str]) -> bool:
    cell = cells[len(cells) // 2] or cells[0]
    return ":" in cell or to_unix(number(cell)) is not None


def read_clock(column: int, name: str, cells: Sequence[str], decimal_comma: bool) -> Clock | None:
    """Read a column as times, or return None. `name` is its heading as plain lower-case words."""
    first = next((cell for cell in cells if ":" in cell or is_number(cell)), "")
    if ":" in first:
        reader = DateReader(first)
        clock = Clock(column, name, np.array([*map(reader, cells)]), first, 1.0, reader.origin_s)
    else:
        units = (s for words, s in _UNITS_S.items() if re.search(rf"\b({words})\b", name))
        values = np.array([number(cell, decimal_comma) for cell in cells])
        clock = Clock(column, name, values, unit_s=next(units, None))
    valid = np.abs(clock.values) < 1e20
    return clock._replace(values=np.where(valid, clock.values, np.nan)) if valid.any() else None


def is_counter(clock: Clock) -> bool:
    """Whether it numbers the samples or the packets, whatever its heading."""
    values = clock.values[np.isfinite(clock.values)]
    if clock.unit_s or _SECONDS.search(clock.name) or to_unix(values[0]) or (values % 1).any():
        return False
    steps = np.diff(values)
    if not steps.any() or np.mean(steps[steps != 0] == 1) < 0.8:
        return False
    runs = np.diff(np.flatnonzero(steps))
    return len(runs) > 0 and np.median(runs) in (1, SAMPLES_PER_PACKET)


def best_clock(clocks: Sequence[Clock]) -> Clock | None:
    """The finest clock that never restarts. If it has no date, it takes one from another clock."""
    if not clocks:
        return None
    steady = [c for c in clocks if not _SECONDARY.search(c.name) and not _wraps(c)] or clocks
    readings = [len(np.unique(clock.values)) for clock in steady]
    best = next(c for c, n in zip(steady, readings, strict=True) if n >= 0.9 * max(readings))
    row = int(np.isfinite(best.values).argmax())
    if best.origin_s is not None or to_unix(best.values[row]):
        return best
    unix_s = next(filter(None, (_unix_s(clock, clocks, row) for clock in clocks)), None)
    unit_s = measure(best.values, best.unit_s).unit_s
    if unix_s is None or np.isnan(unit_s):
        return best
    return best._replace(origin_s=unix_s - float(best.values[row]) * unit_s)


def _wraps(clock: Clock) -> bool:
    values = clock.values[np.isfinite(clock.values)]
    return bool((np.diff(values) < -np.ptp(values) / 2).any())


def _unix_s(clock: Clock, clocks: Sequence[Clock], row: int) -> float | None:
    reading = float(clock.values[row])
    if clock.first_date:
        return None if clock.origin_s is None else to_unix(reading + clock.origin_s)
    # BlueMuse splits a time that 32 bits cannot hold into a base and a remainder.
    if "base" in clock.name:
        rest = [float(other.values[row]) for other in clocks if "remainder" in other.name]
        return to_unix(reading + rest[0]) if rest else None
    return to_unix(reading)
