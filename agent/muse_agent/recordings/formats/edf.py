"""Reads EDF, EDF+ and BDF record by record (Kemp et al. 1992; Kemp and Olivan 2003).

Written here because edfio holds a whole BDF or packed file in memory.
"""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muse_agent.recordings.archive import ByteReader
from muse_agent.recordings.channels import find_channels, uv_per_unit
from muse_agent.recordings.source import MAX_CHANNELS, Rows, Source
from muse_agent.recordings.tables.cells import number

log = logging.getLogger(__name__)

EDF_MAGIC = (b"0       ", b"\xffBIOSEMI")
_HEADER_BYTES = 256
_MAX_RECORD_BYTES = 2**26
_BLOCK_BYTES = 2**19
# Label, transducer, unit, physical range, digital range, filters, samples in a record.
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_ANNOTATION = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)")


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str


class _Signal(NamedTuple):
    label: str
    gain: float
    offset: float
    samples: int
    bytes: slice


class Edf(Source):
    """Offers the EEG channels that share the commonest rate."""

    unit_s = 1.0

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        reader = ByteReader(path, quiet=True)
        header = reader.take(_HEADER_BYTES).decode("latin-1")
        self.format, self._width = ("bdf", 3) if header[0] == "\xff" else ("edf", 2)
        self._discontinuous = header[193:197] == "DF+D"
        self._record_s, self._records = number(header[244:252]), number(header[236:244])
        try:
            self._signals = self._read_signals(reader, int(header[252:]))
            channels = find_channels([signal.label for signal in self._signals])
            if not 1e-6 < self._record_s < 1e6:
                raise ValueError("its records have no duration")
        except (ValueError, OverflowError) as error:
            cause = "a number is unreadable" if "literal" in str(error) else error
            raise self.error(f"its header is damaged ({cause}). Export it again.") from None
        if not channels:
            raise self.error("none of its signals is named as EEG. Label them, as TP9 or Cz.")
        sizes = Counter(self._signals[index].samples for index in channels.values())
        self._samples = sizes.most_common(1)[0][0]
        self.channels = {
            name: i for name, i in channels.items() if self._signals[i].samples == self._samples
        }
        self.rate_hz = self._samples / self._record_s
        # An anonymised file keeps a dummy date, which is before any that we accept.
        with suppress(ValueError, OverflowError, OSError):
            self.origin_s = datetime.strptime(header[168:184], "%d.%m.%y%H.%M.%S").timestamp()

    def _read_signals(self, reader: ByteReader, count: int) -> list[_Signal]:
        if not 0 < count <= MAX_CHANNELS:
            raise ValueError(f"it counts {count} signals, and the limit is {MAX_CHANNELS}")
        fields = [
            [reader.take(size).decode("latin-1").strip(" \0") for _ in range(count)]
            for size in _FIELD_BYTES
        ]
        signals, at = [], 0
        for label, _, unit, *limits, _, samples in zip(*fields, strict=True):
            low, high, digital_low, digital_high = (number(x) for x in limits)
            span = digital_high - digital_low
            gain = (high - low) / span * uv_per_unit(unit) if span else math.nan
            offset = low * uv_per_unit(unit) - digital_low * gain
            end = at + int(samples) * self._width
            if not at < end <= _MAX_RECORD_BYTES:
                raise ValueError(
                    f"a record must hold samples, at most {_MAX_RECORD_BYTES >> 20} MB"
                )
            signals.append(_Signal(label, gain, offset, int(samples), slice(at, end)))
            at = end
        return signals

    def _blocks(self, quiet: bool) -> Iterator[NDArray[np.uint8]]:
        """Whole records, shape (records, bytes)."""
        reader = ByteReader(self.path, quiet)
        reader.take(_HEADER_BYTES * (1 + len(self._signals)))
        size, count, whole = self._signals[-1].bytes.stop, 0, True
        # The header's count is not trusted: a recorder that was killed leaves it at -1 or behind.
        while data := reader.take(max(1, _BLOCK_BYTES // size) * size):
            records, whole = len(data) // size, len(data) % size == 0
            count += records
            yield np.frombuffer(data, np.uint8, records * size).reshape(records, size)
        if not quiet and (count < self._records or not whole):
            log.warning("%s is cut short; read its %d whole records", self.path, count)

    def rows(self, positions: Sequence[int], quiet: bool = False) -> Iterator[Rows]:
        within_s = np.arange(self._samples) * (self._record_s / self._samples)
        count = 0
        for records in self._blocks(quiet):
            starts_s = (count + np.arange(len(records))) * self._record_s
            count += len(records)
            if self._discontinuous:
                firsts = (next(self._annotations_in(record), None) for record in records)
                starts_s = np.array([first.onset_s if first else math.nan for first in firsts])
            uv = np.empty((len(records) * self._samples, len(positions)))
            for column, signal in enumerate(self._signals[position] for position in positions):
                uv[:, column] = self._counts(records[:, signal.bytes]) * signal.gain + signal.offset
            yield Rows((starts_s[:, None] + within_s).ravel(), uv)

    def _counts(self, data: NDArray[np.uint8]) -> NDArray[np.int32]:
        # Into the top of 32 bits and back down, which extends the sign of 16 and 24 bits alike.
        padded = np.zeros((data.size // self._width, 4), np.uint8)
        padded[:, 4 - self._width :] = data.reshape(-1, self._width)
        counts: NDArray[np.int32] = padded.view("<i4").ravel() >> 8 * (4 - self._width)
        return counts

    def annotations(self) -> list[Annotation]:
        """The events of an EDF+ file, in seconds from its start."""
        records = (record for block in self._blocks(quiet=True) for record in block)
        return [found for record in records for found in self._annotations_in(record) if found.text]

    def _annotations_in(self, record: NDArray[np.uint8]) -> Iterator[Annotation]:
        for signal in self._signals:
            if signal.label[1:] == "DF Annotations":
                for onset, duration, text in _ANNOTATION.findall(record[signal.bytes].tobytes()):
                    words = text.decode(errors="replace").strip("\x14")
                    yield Annotation(float(onset), float(duration or 0), words)
