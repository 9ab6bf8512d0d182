"""Reads the EEG stream and the markers of an XDF file, as LabRecorder saves it, chunk by chunk.

Written here because pyxdf holds every stream in memory.
"""

import logging
import math
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from muse_agent.recordings.formats.archive import ByteReader
from muse_agent.recordings.formats.reader import Reader, Rows
from muse_agent.recordings.formats.xdf_header import NUMBER_TYPES, Header, read_header
from muse_agent.recordings.inference.channels import numbered_positions
from muse_agent.recordings.inference.timing import to_unix
from muse_agent.recordings.markers import MAX_MARKERS, Cue, Cues
from muse_agent.samples import CHANNELS, Floats

log = logging.getLogger(__name__)

XDF_MAGIC = b"XDF:"
_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET = b"\2\0", b"\3\0", b"\4\0"
_MAX_CHUNK_BYTES = 2**26
_MAX_STREAMS = 256
# LabRecorder measures one every 5 s, so this is a week's.
_MAX_OFFSETS = 2**17


class Xdf(Reader):
    """The fullest stream that has the `wanted` channels, or else the fullest that has any EEG."""

    format = "xdf"
    unit_s = 1.0

    def __init__(self, path: Path, wanted: Sequence[str], columns: Sequence[str] = ()) -> None:
        super().__init__(path)
        self._headers: dict[bytes, Header] = {}
        counts: Counter[bytes] = Counter()
        for tag, stream, content in self._chunks(quiet=True):
            if tag == _STREAM_HEADER and len(self._headers) < _MAX_STREAMS:
                self._headers |= {stream: header} if (header := read_header(content)) else {}
            elif tag == _SAMPLES and stream in self._headers and content:
                counts[stream] += _count(content)[0]
        try:
            eeg = {s: found for s, h in self._headers.items() if (found := h.eeg_channels(columns))}
        except ValueError as error:
            raise self.error(str(error)) from None
        if not eeg:
            raise self.error("it has no EEG stream. Tick the headband's stream in LabRecorder.")
        if not (full := [stream for stream in eeg if counts[stream]]):
            raise self.error("its EEG stream holds no samples. Record while the headband streams.")
        fitting = [s for s in full if set(wanted or CHANNELS) <= set(eeg[s])] or full
        self._stream = max(fitting, key=lambda stream: counts[stream])
        header = self._headers[self._stream]
        if len(fitting) > 1:
            log.warning(
                "%s holds %d EEG streams; reading the longest, %r", path, len(fitting), header.name
            )
        self.channels, self.rate_hz = eeg[self._stream], header.rate_hz
        self.numbered = numbered_positions(header.names)
        self._gains = np.array(header.uv_per_unit)

    def _chunks(self, quiet: bool) -> Iterator[tuple[bytes, bytes, bytes]]:
        """The tag, stream and content of each chunk, up to the first that is damaged."""
        reader = ByteReader(self.path, quiet)
        reader.take(len(XDF_MAGIC))
        while width := reader.take(1):
            length = int.from_bytes(reader.take(width[0]), "little")
            sound = width[0] in (1, 4, 8) and 2 <= length <= _MAX_CHUNK_BYTES
            if not sound or len(data := reader.take(length)) < length:
                if not quiet:
                    log.warning("%s is cut short or damaged; read it as far as it goes", self.path)
                return
            yield data[:2], data[2:6], data[6:]

    def rows(
        self, positions: Sequence[int], quiet: bool = False, cues: Cues | None = None
    ) -> Iterator[Rows]:
        damaged, lost, last_s = 0, False, 0.0
        marked: list[tuple[bytes, float, str]] = []
        offsets: defaultdict[bytes, list[tuple[float, float]]] = defaultdict(list)
        for tag, stream, content in self._chunks(quiet):
            if (header := self._headers.get(stream)) is None:
                continue
            try:
                if tag == _SAMPLES and stream == self._stream:
                    times, values = _numbers(content, header)
                    if not len(times):
                        continue
                    losses = np.where(np.arange(len(times)) < lost, math.inf, 0)
                    lost, last_s = False, float(np.fmax.reduce(times, initial=last_s))
                    yield Rows(times, values[:, positions] * self._gains[list(positions)], losses)
                elif tag == _SAMPLES and cues and header.marks and len(marked) <= MAX_MARKERS:
                    marked += [(stream, *marker) for marker in _markers(content, header)]
                elif tag == _CLOCK_OFFSET and cues and len(offsets[stream]) < _MAX_OFFSETS:
                    offsets[stream].append(struct.unpack("<dd", content))
            except (ValueError, IndexError, OverflowError, struct.error):
                damaged, lost = damaged + 1, lost or stream == self._stream
        if damaged and not quiet:
            log.warning("%s: skipped %d damaged chunks", self.path, damaged)
        tables = {stream: np.array(pairs).T for stream, pairs in offsets.items() if pairs}
        for stream, time_s, label in marked:
            # Offsets are between LSL's own clocks, and say nothing of stamps in Unix time.
            if not (to_unix(time_s) or to_unix(last_s)):
                time_s += _offset_s(tables.get(stream), time_s)
                own = tables.get(self._stream)
                time_s -= _offset_s(own, time_s - _offset_s(own, time_s))
            if cues and abs(time_s) < 1e12:
                cues.add(Cue(label, time_s=time_s))


def _offset_s(table: Floats | None, time_s: float) -> float:
    """What to add to a stream's time for the recorder's, from rows of times and of offsets."""
    return 0.0 if table is None else float(np.interp(time_s, table[0], table[1]))


def _count(content: bytes, at: int = 0) -> tuple[int, int]:
    """A number that starts with its own length, and where it ends."""
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end


def _time(content: bytes, at: int) -> tuple[float, int]:
    """A sample starts with a byte that says whether a time follows."""
    if not content[at]:
        return math.nan, at + 1
    return struct.unpack_from("<d", content, at + 1)[0], at + 9


def _numbers(content: bytes, header: Header) -> tuple[Floats, Floats]:
    row = np.dtype((NUMBER_TYPES[header.format], (len(header.labels),)))
    (count, at), size = _count(content), row.itemsize
    if len(content) - at == count * (9 + size):
        layout = np.dtype([("timed", "u1"), ("time", "<f8"), ("values", row)])
        samples = np.frombuffer(content, layout, count, at)
        return samples["time"], samples["values"]
    times, values = [], []
    for _ in range(count):
        time_s, at = _time(content, at)
        times.append(time_s)
        values.append(content[at : (at := at + size)])
    return np.array(times), np.frombuffer(b"".join(values), row, count)


def _markers(content: bytes, header: Header) -> Iterator[tuple[float, str]]:
    """The time and the label of each; several values make one label."""
    if header.format != "string":
        for time_s, row in zip(*(part.tolist() for part in _numbers(content, header)), strict=True):
            # A stream at a fixed rate holds zeros between its markers.
            if any(row) or not header.rate_hz:
                yield time_s, " ".join(f"{value:.10g}" for value in row)
        return
    count, at = _count(content)
    for _ in range(count):
        (time_s, at), words = _time(content, at), []
        for _ in header.labels:
            length, at = _count(content, at)
            words.append(content[at : (at := at + length)].decode(errors="replace"))
        yield time_s, " ".join(words)
