"""Reads EDF, EDF+ and BDF record by record (Kemp et al. 1992; Kemp and Olivan 2003).

Written here because edfio holds a whole BDF or packed file in memory.
"""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muse_agent.recordings.formats.archive import ByteReader
from muse_agent.recordings.formats.reader import MAX_CHANNELS, Reader, Rows
from muse_agent.recordings.formats.tables.cells import number
from muse_agent.recordings.inference.channels import find_channels, numbered_positions, uv_per_unit
from muse_agent.recordings.markers import Cue, Cues
from muse_agent.samples import Floats

log = logging.getLogger(__name__)

EDF_MAGIC = (b"0       ", b"\xffBIOSEMI")
# MNE's names for a stretch that only pads a file, and for the channel that an annotation is about.
SKIPPED, OF_CHANNEL = "BAD_ACQ_SKIP", "@@"
MISSING = "BAD_missing"
_HEADER_BYTES = 256
_MAX_RECORD_BYTES = 2**26
_BLOCK_BYTES = 2**19
_MAX_INVENTED = 100_000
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


class Edf(Reader):
    """An EDF or BDF file. Only the EEG channels that have its commonest rate are offered."""

    unit_s = 1.0

    def __init__(self, path: Path, columns: Sequence[str] = ()) -> None:
        super().__init__(path)
        reader = ByteReader(path, quiet=True)
        header = reader.take(_HEADER_BYTES).decode("latin-1")
        self.format, self._width = ("bdf", 3) if header[0] == "\xff" else ("edf", 2)
        self._discontinuous = header[193:197] == "DF+D"
        self._record_s, self._records = number(header[244:252]), number(header[236:244])
        try:
            self._signals = self._read_signals(reader, int(header[252:]))
            if not 1e-6 < self._record_s < 1e6:
                raise ValueError("its records have no duration")
        except (ValueError, OverflowError) as error:
            cause = "a number is unreadable" if "literal" in str(error) else error
            raise self.error(f"its header is damaged ({cause}). Export it again.") from None
        self.labels = labels = [signal.label for signal in self._signals]
        self._annotation_bytes = [s.bytes for s in self._signals if s.label[1:] == "DF Annotations"]
        try:
            channels = find_channels(labels, columns)
        except ValueError as error:
            raise self.error(str(error)) from None
        if not channels:
            raise self.error(
                "none of its signals is named as EEG, as TP9 or Cz are. If it is a Muse's, name "
                "the signals of TP9, AF7, AF8 and TP10 with --columns."
            )
        sizes = Counter(self._signals[index].samples for index in channels.values())
        self._samples = sizes.most_common(1)[0][0]
        self.channels = {
            name: i for name, i in channels.items() if self._signals[i].samples == self._samples
        }
        if columns and len(sizes) > 1:
            raise self.error("the signals in --columns differ in rate. Choose those of the EEG.")
        numbered = numbered_positions(labels)
        self.numbered = [i for i in numbered if self._signals[i].samples == self._samples]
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

    def rows(
        self, positions: Sequence[int], quiet: bool = False, cues: Cues | None = None
    ) -> Iterator[Rows]:
        within_s = np.arange(self._samples) * (self._record_s / self._samples)
        signals = [self._signals[position] for position in positions]
        if any(signal.samples != self._samples for signal in signals):
            raise self.error("its AUX signal has another rate than the EEG. See --columns.")
        count, first_s = 0, 0.0
        invented: list[Annotation] = []
        for records in self._blocks(quiet):
            notes = [list(self._annotations_in(record)) for record in records]
            # A record's first annotation tells when it starts.
            starts_s = np.array([own[0].onset_s if own else math.nan for own in notes])
            if not count and len(notes) and notes[0] and not notes[0][0].text:
                first_s = starts_s[0]
            if not self._discontinuous:
                starts_s = first_s + (count + np.arange(len(records))) * self._record_s
            count += len(records)
            for found in _texts(note for own in notes for note in own):
                if found.text.partition(OF_CHANNEL)[0] in (SKIPPED, MISSING):
                    invented.append(found)
                elif cues:
                    cues.add(Cue(found.text, time_s=found.onset_s, duration_s=found.duration_s))
            times_s = (starts_s[:, None] + within_s).ravel()
            uv = np.empty((len(times_s), len(signals)))
            for column, signal in enumerate(signals):
                uv[:, column] = self._counts(records[:, signal.bytes]) * signal.gain + signal.offset
            yield self._without(invented, times_s, uv, [signal.label for signal in signals])
            if len(times_s):
                invented = [a for a in invented if a.onset_s + a.duration_s > times_s[-1]]
                del invented[_MAX_INVENTED:]

    def _without(
        self, invented: list[Annotation], times_s: Floats, uv: Floats, labels: list[str]
    ) -> Rows:
        """The rows, with NaN for the values that annotations say were never measured."""
        lost, middles_s = np.zeros(len(uv)), times_s + self._record_s / self._samples / 2
        for onset_s, duration_s, text in invented:
            rows = slice(*np.searchsorted(middles_s, [onset_s, onset_s + duration_s]))
            kind, _, label = text.partition(OF_CHANNEL)
            uv[rows, [label in ("", own) for own in labels]] = math.nan
            if kind == SKIPPED and not label:
                lost[rows] = math.inf
        return Rows(times_s, uv, lost)

    def _counts(self, data: NDArray[np.uint8]) -> NDArray[np.int32]:
        # Shifting a 16-bit or 24-bit value to the top of 32 bits and back extends its sign.
        padded = np.zeros((data.size // self._width, 4), np.uint8)
        padded[:, 4 - self._width :] = data.reshape(-1, self._width)
        counts: NDArray[np.int32] = padded.view("<i4").ravel() >> 8 * (4 - self._width)
        return counts

    def annotations(self) -> list[Annotation]:
        """The events of an EDF+ file, in seconds from its start."""
        records = (record for block in self._blocks(quiet=True) for record in block)
        return list(_texts(found for record in records for found in self._annotations_in(record)))

    def _annotations_in(self, record: NDArray[np.uint8]) -> Iterator[Annotation]:
        for span in self._annotation_bytes:
            for onset, duration, text in _ANNOTATION.findall(record[span].tobytes()):
                words = text.decode(errors="replace").strip("\x14")
                yield Annotation(float(onset), float(duration or 0), words)


def _texts(annotations: Iterable[Annotation]) -> Iterator[Annotation]:
    """One annotation for each text, where several share a time."""
    for annotation in annotations:
        for text in filter(None, annotation.text.split("\x14")):
            yield annotation._replace(text=text)
