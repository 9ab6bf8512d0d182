"""One way to read every recording, whatever tool saved it."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

from muse_agent.dsp.concealment import conceal
from muse_agent.recordings.inference import timing
from muse_agent.recordings.inference.channels import positions_of
from muse_agent.recordings.inference.scale import MICROVOLTS, Scale
from muse_agent.recordings.markers import MAX_MARKERS, Cues, Marker, Piece, Placer
from muse_agent.recordings.resample import Resampler
from muse_agent.recordings.timetable import Timetable
from muse_agent.samples import AUX, CHANNELS, RATE_HZ, Chunk

log = logging.getLogger(__name__)


class Recording(ABC):
    """EEG in a file. Each pass streams from the start, and may raise RecordingError.

    Attributes:
        format: The kind of file.
        channels: The rows of each chunk.
        rate_hz: The file's own nominal rate.
        origin_s: What has been added to the file's own times.
        scale: How the file's values were turned into microvolts.
        has_aux: Whether the file holds the auxiliary input, with an electrode on it or not.
        sources: The names of its headbands, if it holds several.
        source: The one of those that is read.
        battery_percent: The first reading, once a pass has reached it.
    """

    format: str
    rate_hz: float = RATE_HZ
    origin_s: float = 0.0
    scale: Scale = MICROVOLTS
    sources: Sequence[str] = ()
    source: str | None = None
    battery_percent: float | None = None
    has_aux = False

    def __init__(self, path: Path, present: Sequence[str], wanted: Sequence[str] | None) -> None:
        self.path = path
        self.channels = tuple(wanted or (CHANNELS if set(CHANNELS) <= set(present) else present))
        aux = [AUX] if AUX in self.channels and self.has_aux else []
        self._rows = positions_of(str(path), [*present, *aux], self.channels)
        self._timetable: Timetable | None = None
        self._resampler: Resampler | None = None
        self._markers: list[Marker] | None = None

    @abstractmethod
    def pieces(self, cues: Cues | None = None) -> Iterator[Piece]:
        """`own_chunks` with their places in the file. Adds the markers that it meets to `cues`."""

    def pieces_near(self, row: int) -> tuple[int, Iterator[Piece]]:
        """Start reading at or before `row`. Returns the actual first row, and the pieces."""
        return 0, self.pieces()

    def own_chunks(self) -> Iterator[Chunk]:
        """The samples at `rate_hz`, with NaN in holes. Times are Unix time or have any origin."""
        return (piece.chunk for piece in self.pieces())

    def survey(self) -> Iterator[tuple[float, Piece]]:
        """Each piece with its seconds since the first sample. A whole pass finds the markers."""
        cues, stopwatch = Cues(), timing.Stopwatch(self.rate_hz)
        placer = Placer(cues, self.rate_hz, self.origin_s)
        yield from placer.follow((stopwatch(p.chunk), p) for p in self.pieces(cues))
        self._markers, self._timetable = placer.markers(), placer.timetable
        end_s = placer.timetable.end_s
        if cues.overflowed:
            log.warning("%s: read only the first %d markers", self.path, MAX_MARKERS)
        if self._markers and not any(-1 <= m.at_s <= end_s + 1 for m in self._markers):
            log.warning("%s: no marker lies within the EEG. Do they share a clock?", self.path)

    def markers(self) -> list[Marker]:
        """The markers, in the order of their times. The first call reads the whole recording."""
        self.timetable()
        return self._markers or []

    def timetable(self) -> Timetable:
        """When each row was taken. The first call reads the whole recording."""
        if self._timetable is None:
            for _ in self.survey():
                pass
        assert self._timetable
        return self._timetable

    def clocked_chunks(self) -> Iterator[Chunk]:
        """`own_chunks` with their holes concealed and marked, at 256 Hz."""
        chunks = conceal(self.own_chunks(), self.rate_hz)
        if self.rate_hz == RATE_HZ:
            return chunks
        self._resampler = Resampler(self.rate_hz)
        return self._resampler.process(chunks)

    def chunks(self) -> Iterator[Chunk]:
        """The signal at 256 Hz, with Unix time or None."""
        return timing.all_dated(self.clocked_chunks())

    def sample_at(self, row: int) -> int:
        """Where `chunks` has a row that it has just reached."""
        return self._resampler.made(row) if self._resampler else row

    def received(self, sample: int) -> int:
        """Turn a recent count of samples at 256 Hz, from `chunks`, into a count of rows."""
        return self._resampler.received(sample) if self._resampler else sample
