"""One way to read every recording, whatever tool saved it."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from muse_agent.dsp.concealment import conceal
from muse_agent.errors import RecordingError
from muse_agent.protocol.decoder import Decoder
from muse_agent.protocol.packets import NOTE, Packet
from muse_agent.recordings.formats.capture import Capture, read_note
from muse_agent.recordings.inference import timing
from muse_agent.recordings.inference.channels import positions_of
from muse_agent.recordings.inference.scale import MICROVOLTS, Scale
from muse_agent.recordings.markers import MAX_MARKERS, Cue, Cues, Marker, Piece, Placer
from muse_agent.recordings.resample import Resampler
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
        has_aux: Whether the file has a column for the auxiliary electrode, in use or not.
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

    def __init__(
        self,
        path: Path,
        present: Sequence[str],
        wanted: Sequence[str] | None,
        has_aux: bool = False,
    ) -> None:
        self.path, self.has_aux = path, has_aux
        self.channels = tuple(wanted or (CHANNELS if set(CHANNELS) <= set(present) else present))
        self._rows = positions_of(str(path), [*present, *[AUX] * has_aux], self.channels)
        self._resampler: Resampler | None = None
        self._markers: list[Marker] | None = None

    @abstractmethod
    def pieces(self, cues: Cues | None = None) -> Iterator[Piece]:
        """`own_chunks` with their places in the file. Adds the markers that it meets to `cues`."""

    def own_chunks(self) -> Iterator[Chunk]:
        """The samples at `rate_hz`, NaN in holes. Times are Unix time or count from anywhere."""
        return (piece.chunk for piece in self.pieces())

    def survey(self) -> Iterator[tuple[float, Piece]]:
        """Each piece with its seconds since the first sample. A whole pass finds the markers."""
        cues, stopwatch = Cues(), timing.Stopwatch(self.rate_hz)
        placer, end_s = Placer(cues, self.rate_hz, self.origin_s), 0.0
        for at_s, piece in placer.follow((stopwatch(p.chunk), p) for p in self.pieces(cues)):
            end_s = at_s + len(piece.numbers) / self.rate_hz
            yield at_s, piece
        self._markers = placer.markers()
        if cues.overflowed:
            log.warning("%s: read only the first %d markers", self.path, MAX_MARKERS)
        if self._markers and not any(-1 <= m.at_s <= end_s + 1 for m in self._markers):
            log.warning("%s: no marker lies within the EEG. Do they share a clock?", self.path)

    def markers(self) -> list[Marker]:
        """In the order of their times. The first call reads the whole recording."""
        if self._markers is None:
            for _ in self.survey():
                pass
        return self._markers or []

    def clocked_chunks(self) -> Iterator[Chunk]:
        """`own_chunks` with their holes concealed and marked, at 256 Hz."""
        chunks = conceal(self.own_chunks(), self.rate_hz)
        if self.rate_hz == RATE_HZ:
            return chunks
        self._resampler = Resampler(self.rate_hz)
        return self._resampler.process(chunks)

    def chunks(self) -> Iterator[Chunk]:
        """The signal at 256 Hz, with Unix time or None."""
        return map(timing.dated, self.clocked_chunks())

    def received(self, sample: int) -> int:
        """A recent count of samples from `chunks` as a count of the file's own."""
        return self._resampler.received(sample) if self._resampler else sample


class CaptureRecording(Recording):
    """Bluetooth packets. `format` names the wire format once a pass has reached a packet."""

    format = "capture"

    def __init__(self, path: Path, channels: Sequence[str] | None) -> None:
        super().__init__(path, CHANNELS, channels)
        self.capture = Capture(path)
        self.decoder = Decoder()

    def pieces(self, cues: Cues | None = None) -> Iterator[Piece]:
        self.decoder, count = Decoder(), 0
        for chunk in self.decoder.chunks(self._packets(cues) if cues else self.capture):
            numbers = count + np.arange(chunk.uv.shape[1])
            count += len(numbers)
            yield Piece(replace(chunk, uv=chunk.uv[self._rows]), numbers)
        self.finish(self.decoder)
        self.check_not_foreign()

    def _packets(self, cues: Cues) -> Iterator[Packet]:
        for packet in self.capture:
            note = read_note(packet) if packet.uuid == NOTE else {}
            if note.get("kind") == "marker" and isinstance(label := note.get("label"), str):
                cues.add(Cue(label, self.decoder.timeline.samples, packet.time_s))
            yield packet

    def finish(self, decoder: Decoder) -> None:
        """Take note of what a decoder found in the whole capture."""
        if self.battery_percent is None:
            self.battery_percent = decoder.first_battery_percent
        if decoder.format:
            self.format = f"{decoder.format}-capture"
        if decoder.damaged_packets:
            log.warning("%s: skipped %d damaged packets", self.path, decoder.damaged_packets)

    def check_not_foreign(self) -> None:
        """After a whole pass: raise RecordingError if no packet was a Muse's."""
        if self.format == CaptureRecording.format:
            raise RecordingError(
                f"{self.path} holds no data packet of a Muse. Record while the headband streams."
            )
