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
from muse_agent.recordings.formats.xdf_clocks import Clocks
from muse_agent.recordings.formats.xdf_header import NUMBER_TYPES, Header, read_header
from muse_agent.recordings.hints import Hints
from muse_agent.recordings.inference.channels import numbered_positions
from muse_agent.recordings.inference.timing import fill_times
from muse_agent.recordings.markers import MAX_MARKERS, Cue, Cues
from muse_agent.samples import AUX, CHANNELS, Floats

log = logging.getLogger(__name__)

XDF_MAGIC = b"XDF:"
_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET = b"\2\0", b"\3\0", b"\4\0"
_MAX_CHUNK_BYTES = 2**26
_MAX_STREAMS = 256
# LabRecorder writes these bytes every ten seconds, so that a reader can resume after damage.
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_ONE_CLOCK = (
    'Record both on one clock: set clock = "lsl" under [lsl] in the agent\'s settings, and stamp '
    "markers with LSL's local_clock()."
)


class Xdf(Reader):
    """Reads one EEG stream of an XDF file.

    Unless the user has chosen one, it is the longest stream that has the `wanted` channels, or
    failing that the longest EEG stream.
    """

    format = "xdf"
    unit_s = 1.0
    centred_jitter = True

    def __init__(self, path: Path, wanted: Sequence[str], hints: Hints) -> None:
        super().__init__(path)
        self._headers: dict[bytes, Header] = {}
        counts: Counter[bytes] = Counter()
        for tag, stream, content in self._chunks(quiet=True):
            if tag == _STREAM_HEADER and len(self._headers) < _MAX_STREAMS:
                self._headers |= {stream: header} if (header := read_header(content)) else {}
            elif tag == _SAMPLES and stream in self._headers and content:
                counts[stream] += _count(content)[0]
        columns = hints.columns
        try:
            eeg = {s: found for s, h in self._headers.items() if (found := h.eeg_channels(columns))}
        except ValueError as error:
            raise self.error(str(error)) from None
        if not eeg:
            raise self.error("it has no EEG stream. Tick the headband's stream in LabRecorder.")
        if not (full := [stream for stream in eeg if counts[stream]]):
            raise self.error("its EEG stream holds no samples. Record while the headband streams.")
        needed = set(wanted or CHANNELS) - {AUX}
        usual = max(full, key=lambda stream: (needed <= set(eeg[stream]), counts[stream]))
        names = [(self._headers[stream].source_id, self._headers[stream].name) for stream in full]
        self._stream = full[self.choose(names, hints.source, full.index(usual))]
        header = self._headers[self._stream]
        self.labels = header.labels if any(header.labels) else header.names
        self.channels, self.rate_hz = eeg[self._stream], header.rate_hz
        self.numbered = numbered_positions(header.names)
        self._gains = np.array(header.uv_per_unit)

    def _chunks(self, quiet: bool) -> Iterator[tuple[bytes, bytes, bytes]]:
        """The tag, stream and content of each chunk. Damage gives one with an empty tag."""
        reader = ByteReader(self.path, quiet)
        reader.take(len(XDF_MAGIC))
        while width := reader.take(1):
            length = int.from_bytes(reader.take(width[0]), "little") if width in b"\1\4\10" else 0
            if 2 <= length <= _MAX_CHUNK_BYTES and len(data := reader.take(length)) == length:
                yield data[:2], data[2:6], data[6:]
            else:
                yield b"", b"", b""
                reader.skip_past(_BOUNDARY)

    def rows(
        self, positions: Sequence[int], quiet: bool = False, cues: Cues | None = None
    ) -> Iterator[Rows]:
        damaged, lost = 0, False
        clocks = Clocks(self._stream, self._headers[self._stream].unix_minus_lsl_s)
        last_s: defaultdict[bytes, float] = defaultdict(lambda: math.nan)
        marked: list[tuple[bytes, float, str]] = []
        for tag, stream, content in self._chunks(quiet):
            if (header := self._headers.get(stream)) is None:
                damaged, lost = damaged + (not tag), lost or not tag
                continue
            try:
                if tag == _SAMPLES and stream == self._stream:
                    times, values = _numbers(content, header)
                    if not len(times):
                        continue
                    if header.rate_hz:
                        times = _stamped(times, last_s[stream], header.rate_hz)
                    losses = np.where(np.arange(len(times)) < lost, math.inf, 0)
                    lost, last_s[stream] = False, times[-1]
                    clocks.note_eeg(float(np.fmax.reduce(times)))
                    yield Rows(times, values[:, positions] * self._gains[list(positions)], losses)
                elif tag == _SAMPLES and cues and header.marks and len(marked) <= MAX_MARKERS:
                    times, labels = _markers(content, header)
                    if labels:
                        times = _stamped(times, last_s[stream], header.rate_hz or math.inf)
                        last_s[stream] = times[-1]
                        clocks.note_markers(stream, times[-1])
                        pairs = zip(times.tolist(), labels, strict=True)
                        marked += [(stream, t, text) for t, text in pairs if text and abs(t) < 1e12]
                elif tag == _CLOCK_OFFSET and cues:
                    clocks.note_offset(stream, *struct.unpack("<dd", content))
            except (ValueError, IndexError, OverflowError, struct.error):
                damaged, lost = damaged + 1, lost or stream == self._stream
        if damaged and not quiet:
            log.warning("%s is cut short or damaged; skipped %d parts of it", self.path, damaged)
        if cues:
            self._add_markers(marked, clocks, cues)

    def _add_markers(
        self, marked: list[tuple[bytes, float, str]], clocks: Clocks, cues: Cues
    ) -> None:
        for stream in dict.fromkeys(stream for stream, _, _ in marked):
            own = [(time_s, label) for other, time_s, label in marked if other == stream]
            with np.errstate(all="ignore"):
                times_s = clocks.on_eeg_clock(stream, np.array([time_s for time_s, _ in own]))
            for time_s, (_, label) in zip(times_s.tolist(), own, strict=True):
                if abs(time_s) < 1e12:
                    cues.add(Cue(label, time_s=time_s))
        if clocks.unaligned or clocks.estimated:
            log.warning(
                "%s: of its EEG and its markers, one is in Unix time and the other on LSL's "
                "clock. %s %s",
                self.path,
                "Nothing in the file relates the two, so the markers cannot be placed."
                if clocks.unaligned
                else "The markers were placed by the order of the file, and may be 0.5 s off.",
                _ONE_CLOCK,
            )


def _stamped(times: Floats, last_s: float, rate_hz: float) -> Floats:
    """A sample without a stamp follows the one before it at the stream's nominal rate."""
    timed = np.isfinite(times)
    if timed.all() or (math.isnan(last_s) and not timed.any()):
        return times
    return fill_times(times, timed, None if math.isnan(last_s) else last_s, 1 / rate_hz)


def _count(content: bytes, at: int = 0) -> tuple[int, int]:
    """Read an integer whose first byte gives its length. Returns it and where it ends."""
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end


def _time(content: bytes, at: int) -> tuple[float, int]:
    """Read a sample's time, or NaN if its first byte says that it has none, and where it ends."""
    if not content[at]:
        return math.nan, at + 1
    return struct.unpack_from("<d", content, at + 1)[0], at + 9


def _numbers(content: bytes, header: Header) -> tuple[Floats, Floats]:
    row = np.dtype((NUMBER_TYPES[header.format], (len(header.labels),)))
    (count, at), size = _count(content), row.itemsize
    if len(content) - at == count * (9 + size):
        layout = np.dtype([("timed", "u1"), ("time", "<f8"), ("values", row)])
        samples = np.frombuffer(content, layout, count, at)
        if not samples["timed"].all():
            raise ValueError("a stretch of the chunk is zeroed")
        return samples["time"], samples["values"]
    times, values = [], []
    for _ in range(count):
        time_s, at = _time(content, at)
        times.append(time_s)
        values.append(content[at : (at := at + size)])
    if at != len(content):
        raise ValueError("the samples do not fill the chunk")
    return np.array(times), np.frombuffer(b"".join(values), row, count)


def _markers(content: bytes, header: Header) -> tuple[Floats, list[str]]:
    """The time and the label of each sample. Several values make one label."""
    if header.format != "string":
        stamps, values = _numbers(content, header)
        # A stream at a fixed rate holds zeros between its markers.
        return stamps, [
            " ".join(f"{value:.10g}" for value in row) if any(row) or not header.rate_hz else ""
            for row in values.tolist()
        ]
    (count, at), times, labels = _count(content), [], []
    for _ in range(count):
        (time_s, at), words = _time(content, at), []
        for _ in header.labels:
            length, at = _count(content, at)
            words.append(content[at : (at := at + length)].decode(errors="replace"))
        times.append(time_s)
        labels.append(" ".join(words))
    return np.array(times), labels
