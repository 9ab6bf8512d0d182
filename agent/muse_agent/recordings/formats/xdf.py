"""Reads the EEG stream of an XDF file, as LabRecorder saves it, chunk by chunk.

Written here because pyxdf holds every stream in memory.
"""

import logging
import math
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from muse_agent.recordings.archive import ByteReader
from muse_agent.recordings.channels import find_channels, uv_per_unit
from muse_agent.recordings.source import MAX_CHANNELS, Rows, Source
from muse_agent.recordings.tables.cells import number
from muse_agent.samples import CHANNELS

log = logging.getLogger(__name__)

XDF_MAGIC = b"XDF:"
_STREAM_HEADER, _SAMPLES = b"\2\0", b"\3\0"
_MAX_CHUNK_BYTES = 2**26
_TYPES = {"float32": "<f4", "double64": "<f8", "int16": "<i2", "int32": "<i4", "int64": "<i8"}


class Xdf(Source):
    """The first stream that has the `wanted` channels, or else the first that has any EEG."""

    format = "xdf"
    unit_s = 1.0

    def __init__(self, path: Path, wanted: Sequence[str]) -> None:
        super().__init__(path)
        streams = []
        for tag, stream, content in self._chunks(quiet=True):
            if tag == _STREAM_HEADER and (found := _eeg_stream(content)):
                streams.append((stream, *found))
            # Headers come first, but for a stream that joined late.
            if tag == _SAMPLES and any(set(wanted) <= set(s[1]) for s in streams):
                break
        fitting = [s for s in streams if set(wanted or CHANNELS) <= set(s[1])]
        if not streams:
            raise self.error("it has no EEG stream. Tick the headband's stream in LabRecorder.")
        if len(fitting) > 1:
            log.warning("%s holds %d EEG streams; reading the first", path, len(fitting))
        self._stream, self.channels, info = (fitting or streams)[0]
        rate_hz = number(info.findtext("nominal_srate", ""))
        self.rate_hz = rate_hz if rate_hz > 0 else None
        count = int(info.findtext("channel_count", ""))
        self._values = np.dtype((_TYPES[info.findtext("channel_format", "")], (count,)))
        units = [channel.findtext("unit", "") for channel in info.iterfind("desc/channels/channel")]
        self._gains = np.array([uv_per_unit(unit) for unit in (units + [""] * count)[:count]])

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

    def rows(self, positions: Sequence[int], quiet: bool = False) -> Iterator[Rows]:
        damaged = 0
        for tag, stream, content in self._chunks(quiet):
            if (tag, stream) != (_SAMPLES, self._stream):
                continue
            try:
                times, values = self._unpack(content)
            except (ValueError, IndexError, struct.error):
                damaged += 1
                times, values = np.full(2, math.nan), np.full((2, len(self._gains)), math.nan)
            yield Rows(times, values[:, positions] * self._gains[list(positions)])
        if damaged and not quiet:
            log.warning("%s: skipped %d damaged chunks", self.path, damaged)

    def _unpack(self, content: bytes) -> Rows:
        """A sample is a byte that says whether a time follows, perhaps that time, and values."""
        at = 1 + content[0]
        count, size = int.from_bytes(content[1:at], "little"), self._values.itemsize
        if len(content) - at == count * (9 + size):
            layout = np.dtype([("timed", "u1"), ("time", "<f8"), ("values", self._values)])
            samples = np.frombuffer(content, layout, count, at)
            return Rows(samples["time"], samples["values"])
        times, values = [], []
        for _ in range(count):
            timed = content[at] != 0
            times.append(struct.unpack_from("<d", content, at + 1)[0] if timed else math.nan)
            at += 1 + 8 * timed + size
            values.append(content[at - size : at])
        return Rows(np.array(times), np.frombuffer(b"".join(values), self._values, count))


def _eeg_stream(header: bytes) -> tuple[dict[str, int], ElementTree.Element] | None:
    try:
        info = ElementTree.fromstring(header.decode(errors="replace"))
        count = int(info.findtext("channel_count", ""))
        if info.findtext("channel_format") not in _TYPES or not 0 < count <= MAX_CHANNELS:
            return None
        labels = [c.findtext("label", "") for c in info.iterfind("desc/channels/channel")][:count]
        channels = find_channels(labels)
    except (ElementTree.ParseError, ValueError):
        return None
    # Other sensors number their channels too, so only an electrode's name counts without the type.
    if info.findtext("type", "").lower() == "eeg":
        channels = channels or find_channels([f"ch{index + 1}" for index in range(count)])
    elif not set(channels) & {label.upper() for label in labels}:
        return None
    return (channels, info) if channels else None
