"""Finds the unit and the sample rate behind a file's timestamps."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from muse_agent.recordings.formats.tables.cells import DAY_S
from muse_agent.recordings.hints import MAX_RATE_HZ, MIN_RATE_HZ
from muse_agent.recordings.inference.blocks import Flags
from muse_agent.samples import RATE_HZ, Chunk, Floats

# The years 2001 to 2128: any other reading is from a clock that starts at boot or at zero.
UNIX_RANGE_S = (1e9, 5e9)
# No clock reads more than this, not even Unix time in nanoseconds.
MAX_READING = 1e20
MUSE_2014_RATE_HZ = 220
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


@dataclass(frozen=True)
class Timing:
    """What the first timestamps of a file say.

    Attributes:
        unit_s: Seconds in their unit; NaN if they are absent or too coarse to use.
        origin_s: The Unix time at which they read zero, if known.
        rate_hz: Rows a second, as measured; None if they do not tell.
        regular: Whether they step evenly, and are not the times at which packets arrived.
    """

    unit_s: float = math.nan
    origin_s: float | None = None
    rate_hz: float | None = None
    regular: bool = False


def to_unix(time: float) -> float | None:
    """Seconds since 1970, if `time` is plausibly that in seconds, milliseconds or finer."""
    return next((time * u for u in _UNITS_S if UNIX_RANGE_S[0] < time * u < UNIX_RANGE_S[1]), None)


def dated(chunk: Chunk) -> Chunk:
    """The chunk with its time if that is Unix time, and otherwise with none."""
    known = chunk.time_s is not None and UNIX_RANGE_S[0] < chunk.time_s < UNIX_RANGE_S[1]
    return chunk if known else replace(chunk, time_s=None)


def all_dated(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Each chunk at 256 Hz through `dated`. A gap keeps its length even where the time goes."""
    due_s = None
    for chunk in chunks:
        time_s, chunk = chunk.time_s, dated(chunk)
        if chunk.gap and chunk.time_s is None and time_s is not None and due_s is not None:
            chunk = replace(chunk, gap_s=abs(time_s - due_s))
        due_s = None if time_s is None else time_s + chunk.uv.shape[1] / RATE_HZ
        yield chunk


class Stopwatch:
    """Gives each chunk in turn its time in seconds since the first sample.

    A gap adds its length to that time. A step back of the clock is ignored.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._at_s = rate_hz, 0.0
        self._last: Chunk | None = None

    def __call__(self, chunk: Chunk) -> float:
        if last := self._last:
            step_s = last.uv.shape[1] / self._rate_hz
            if chunk.gap and chunk.time_s is not None and last.time_s is not None:
                step_s = max(step_s, chunk.time_s - last.time_s)
            self._at_s += step_s
        self._last = chunk
        return self._at_s


def elapsed(chunks: Iterable[Chunk], rate_hz: float = RATE_HZ) -> Iterator[tuple[float, Chunk]]:
    """Each chunk with its seconds since the first sample."""
    stopwatch = Stopwatch(rate_hz)
    return ((stopwatch(chunk), chunk) for chunk in chunks)


def step_tolerance_s(period_s: float) -> float:
    """How far an even step may stray: many tools round their timestamps to milliseconds."""
    return min(1.1e-3, 0.3 * period_s)


def fill_times(times: Floats, timed: Flags, last_s: float | None, period_s: float) -> Floats:
    """Give each row without a time that of the row before, plus one period.

    Args:
        timed: Which rows have a time.
        last_s: The time of the row before the first, if there was one.
    """
    index = np.arange(len(times))
    if last_s is None:
        first = int(timed.argmax())
        last_s = (times[first] - first * period_s if timed.any() else 0.0) - period_s
    known = np.maximum.accumulate(np.where(timed, index, -1))
    filled: Floats = np.where(known < 0, last_s, times[known]) + (index - known) * period_s
    return filled


def measure(times: Floats, unit_s: float | None) -> Timing:
    """The timing of a file's first rows. `unit_s` is what the file says of it, if anything."""
    timed = np.flatnonzero(np.isfinite(times))
    if len(timed) < 2:
        return Timing()
    times, stamped = times[timed[0] : timed[-1] + 1], timed - timed[0]
    period = _period(np.interp(np.arange(len(times)), stamped, times[stamped]))
    # Some files stamp only the first sample of each packet. Spreading the others evenly between
    # those would make a coarse clock look like a regular one at the wrong rate.
    times = fill_times(times, np.isfinite(times), None, period or 0.0)
    start, steps = float(np.median(times)), np.diff(times)
    unix_s = to_unix(start)
    unit_s = unix_s / start if unix_s else unit_s or _guess_unit_s(period)
    origin_s = 0.0 if unix_s else None
    if unit_s == DAY_S and 2e4 < start < 8e4:
        origin_s = (_SPREADSHEET_EPOCH + timedelta(start)).timestamp() - start * DAY_S
    if period is None:
        return Timing()
    steps_s, period_s = steps * unit_s, period * unit_s
    if (resolution_s := steps_s[steps_s > 0].min()) > 1.01:
        # A clock as coarse as whole minutes cannot show a gap, but it can still show that a file
        # has far too few rows.
        highest_hz = len(times) / max(np.ptp(times) * unit_s - resolution_s, 1e-9)
        return Timing(rate_hz=1 / period_s if highest_hz < MIN_RATE_HZ else None)
    typical_s = float(np.median(steps_s))
    even = np.abs(steps_s - typical_s) <= step_tolerance_s(typical_s)
    mostly_even = even.mean() > 0.6 and np.mean(even | (steps_s > typical_s)) > 0.99
    regular = bool(typical_s > 0 and mostly_even)
    return Timing(
        unit_s, origin_s, 1 / float(steps_s[even].mean() if regular else period_s), regular
    )


def _period(times: Floats) -> float | None:
    """The median time per row, measured over long spans so that bursts and gaps do not move it.

    Spans run between rows after which the time rises, so repeated timestamps do not matter.
    """
    ends = np.flatnonzero(np.diff(times) > 0) + 1
    if len(ends) < 2:
        return float(np.ptp(times)) / len(times) if len(ends) else None
    reach = max(1, min(1024, (ends[-1] - ends[0]) // 3))
    later = np.searchsorted(ends, ends + reach)
    first, last = ends[later < len(ends)], ends[later[later < len(ends)]]
    period = float(np.median((times[last] - times[first]) / (last - first)))
    return period if period > 1e-15 else None


def _guess_unit_s(period: float | None) -> float:
    if period is None:
        return 1.0
    if period < 1 / MAX_RATE_HZ:
        return DAY_S
    return next((unit for unit in _UNITS_S if 205 < 1 / (period * unit) < 275), 1.0)


def counts_up(values: Floats) -> bool:
    """Whether these are times or counts, which may wrap or jitter, and not signal."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values)
    return bool((steps > 0).sum() > 9 * (steps < 0).sum())
