"""The signal that all processors read: its recent samples, its count of them, and its clock."""

from typing import TypedDict
from weakref import WeakValueDictionary

import numpy as np

from muse_agent.dsp.iir import STANDARD_FILTER, Cascade, Engine
from muse_agent.dsp.recent import RecentSignal
from muse_agent.samples import AUX, CHANNELS, MAX_HOLE_S, RATE_HZ, TICK, Chunk, Hole, join

_LEAST_HISTORY = 4 * RATE_HZ
# The year 6325. A subscriber might fail to parse a later time.
_LAST_TIME_S = 2.0**37


class Stamp(TypedDict):
    """The fields that every message about signal begins with."""

    id: str
    time: str | None
    sample: int


def time_text(unix_s: float) -> str | None:
    """A Unix time as the payloads write it, or None if it is out of range."""
    if not 0 <= unix_s < _LAST_TIME_S:
        return None
    return f"{np.datetime64(round(unix_s * 1e6) // 1000, 'ms')!s}+00:00"


class Signal:
    """Takes concealed samples, and filters them once for each distinct filter.

    Attributes:
        channels: The electrodes. A Muse's auxiliary input is not among them; if a chunk has it,
            it is the row after these.
        sample: How many samples have been taken. Those lost in a gap are not counted.
        wall_offset_s: What is added to the chunks' clock to give Unix time.
        standard: The last 4 s or more of `channels`, through the standard filter.
    """

    def __init__(self, id: str, channels: tuple[str, ...], engine: Engine = "float") -> None:
        self.id, self.channels = id, channels
        self.sample = 0
        self.wall_offset_s = 0.0
        self._engine = engine
        self._origin_s: float | None = None
        self._since_tick: list[Chunk] = []
        # A filter stops running as soon as no processor holds on to its output.
        self._recents: WeakValueDictionary[tuple[Cascade, int], RecentSignal]
        self._recents = WeakValueDictionary()
        self.standard = self.recent(STANDARD_FILTER)

    @property
    def readable(self) -> tuple[str, ...]:
        """The channels that a processor may ask for, in the order of their rows."""
        return (*CHANNELS, AUX) if self.channels == CHANNELS else self.channels

    def recent(self, cascade: Cascade, n_samples: int = 0, aux: bool = False) -> RecentSignal:
        """The recent signal through that filter, which is kept up to date from now on."""
        key = cascade, len(self.readable if aux else self.channels)
        recent = self._recents.get(key)
        if recent is None:
            recent = self._recents[key] = RecentSignal(*key, _LEAST_HISTORY, self._engine)
        recent.reserve(n_samples)
        return recent

    def add(self, chunk: Chunk) -> None:
        """Take samples that reach no further than the next tick."""
        self._since_tick.append(chunk)
        self.sample += chunk.uv.shape[1]

    def filter(self) -> None:
        """Bring every `RecentSignal` up to `sample`."""
        chunk, between_ticks = join(self._since_tick), self.sample % TICK != 0
        if not between_ticks:
            self._since_tick.clear()
        for (_, n_rows), recent in self._recents.items():
            rows = _first_rows(chunk, n_rows)
            recent.extend(rows.uv, rows.holes, preview=between_ticks)

    def restart(self) -> None:
        """Forget the samples before a gap."""
        self._since_tick.clear()
        for recent in self._recents.values():
            recent.reset()

    def set_clock(self, time_s: float | None) -> None:
        """Note when the next sample was taken, on the chunks' clock."""
        self._origin_s = None if time_s is None else time_s - self.sample / RATE_HZ

    def missing_s(self, time_s: float | None) -> float:
        """How long a gap is that ends at that time; without clocks, the least that it can be."""
        due_s = self.clock_s(self.sample)
        return MAX_HOLE_S if time_s is None or due_s is None else abs(time_s - due_s)

    def clock_s(self, sample: int) -> float | None:
        """When the sample with this index is taken, on the chunks' clock."""
        return None if self._origin_s is None else self._origin_s + sample / RATE_HZ

    def time(self, clock_s: float | None) -> str | None:
        """A time on the chunks' clock, as the wall clock would now have it."""
        return None if clock_s is None else time_text(clock_s + self.wall_offset_s)

    def stamp(self, sample: int | None = None) -> Stamp:
        """For a message about the moment at which `sample` samples had come; by default, now."""
        sample = self.sample if sample is None else sample
        return {"id": self.id, "time": self.time(self.clock_s(sample - 1)), "sample": sample}


def _first_rows(chunk: Chunk, n_rows: int) -> Chunk:
    """The chunk with that many channels. One that it lacks is marked as lost."""
    absent = n_rows - len(chunk.uv)
    if absent > 0:
        padding = (0, absent), (0, 0)
        holes = np.pad(chunk.marks(), padding, constant_values=Hole.LOST)
        return Chunk(np.pad(chunk.uv, padding), holes=holes)
    if absent < 0:
        return Chunk(chunk.uv[:n_rows], holes=None if chunk.holes is None else chunk.holes[:n_rows])
    return chunk
