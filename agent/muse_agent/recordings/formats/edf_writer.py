"""Writes a recording as continuous EDF+ (Kemp and Olivan 2003).

EDF has no missing value, and few readers support discontinuous files. So a hole or a gap repeats
the value before it, under an annotation that starts with BAD, which MNE leaves out of its analyses.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from muse_agent.errors import RecordingError
from muse_agent.protocol import athena
from muse_agent.recordings.formats.archive import writing
from muse_agent.recordings.formats.edf import MISSING, OF_CHANNEL, SKIPPED, Annotation
from muse_agent.recordings.inference.blocks import Flags
from muse_agent.recordings.inference.timing import dated, elapsed
from muse_agent.recordings.markers import Marker
from muse_agent.recordings.recording import Recording
from muse_agent.samples import Floats

MAX_PADDING_S = 24 * 3600
# Each pair is a limit in microvolts and in counts, chosen so that a headband's steps stay exact.
_CLASSIC_RANGE, _ATHENA_RANGE = (1875, 30720), (2900, 32766)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def write_edf(path: Path, recording: Recording, markers: Sequence[Marker] = ()) -> int:
    """Write the file, and return how many samples it holds.

    The recording is read twice, because the header comes first and depends on all the samples.
    """
    records = _Records(recording, markers)
    count = note_bytes = 0
    peak_uv, on_athena_grid = 0.0, True
    for uv, notes in records:
        count, note_bytes = count + 1, max(note_bytes, len(notes) + len(notes) % 2)
        peak_uv, steps = max(peak_uv, float(np.abs(uv).max())), uv / athena.UV_PER_COUNT
        on_athena_grid &= bool(np.abs(steps - steps.round()).max() < 0.01)
    if not count:
        raise RecordingError(f"{recording.path} holds no EEG. Give another recording.")
    limit_uv, digital = _ATHENA_RANGE if on_athena_grid else _CLASSIC_RANGE
    while limit_uv < peak_uv:
        limit_uv *= 2
    signals = [(name, "uV", limit_uv, digital, records.size) for name in recording.channels]
    signals.append(("EDF Annotations", "", 1, 32767, note_bytes // 2))
    with writing(path) as write:
        write(_header(records, count, signals))
        for uv, notes in records:
            counts = (uv * (digital / limit_uv)).round().astype("<i2")
            write(counts.tobytes() + notes.ljust(note_bytes, b"\0"))
    return count * records.size


class _Records:
    """Each record's values, of shape (channels, `size`), and its annotations."""

    def __init__(self, recording: Recording, markers: Sequence[Marker]) -> None:
        self._recording, self._markers = recording, markers
        self.size = round(recording.rate_hz)
        self.duration = f"{self.size / recording.rate_hz:.7g}"[:8]
        self._period_s = float(self.duration) / self.size
        self.start_s: float | None = None
        # The markers of the rows that have been read and not yet put into a record.
        self._onsets: deque[Annotation] = deque()

    def __iter__(self) -> Iterator[tuple[Floats, bytes]]:
        self._onsets.clear()
        held_uv = np.zeros((len(self._recording.channels), 1))
        for index, (uv, skipped) in enumerate(self._whole_records()):
            start_s = index * self.size * self._period_s
            notes = self._runs(skipped, start_s, SKIPPED)
            for name, missing in zip(
                self._recording.channels, np.isnan(uv) & ~skipped, strict=True
            ):
                notes += self._runs(missing, start_s, f"{MISSING}{OF_CHANNEL}{name}")
            while self._onsets and self._onsets[0].onset_s < start_s + self.size * self._period_s:
                notes.append(self._onsets.popleft())
            uv = _held(np.hstack([held_uv, uv]))
            held_uv = uv[:, -1:]
            yield uv[:, 1:], self._encode([Annotation(start_s, 0, ""), *notes])

    def _whole_records(self) -> Iterator[tuple[Floats, Flags]]:
        """Yield each record's values, and flags for the rows that only pad a gap or the end."""
        uv, skipped = np.empty((len(self._recording.channels), 0)), np.empty(0, bool)
        for part, pads in self._parts():
            uv, skipped = np.hstack([uv, part]), np.append(skipped, np.full(part.shape[1], pads))
            while len(skipped) >= self.size:
                yield uv[:, : self.size], skipped[: self.size]
                uv, skipped = uv[:, self.size :], skipped[self.size :]

    def _parts(self) -> Iterator[tuple[Floats, bool]]:
        recording, rows, padded = self._recording, 0, 0
        markers, shift_s = deque(self._markers), 0.0
        for at_s, chunk in elapsed(recording.own_chunks(), recording.rate_hz):
            if not rows:
                self.start_s = dated(chunk).time_s
            if chunk.gap:
                n = max(1, round(at_s * recording.rate_hz) - rows)
                if (padded := padded + n) > MAX_PADDING_S * recording.rate_hz:
                    raise RecordingError(
                        f"{recording.path} has over {MAX_PADDING_S // 3600} hours of gaps, which "
                        "EDF would have to fill. Convert it to CSV, or one wearing at a time "
                        "with --wearing."
                    )
                rows += n
            # A gap is padded with whole rows. The markers move with the signal, to keep their rows.
            shift_s = rows * self._period_s - at_s
            self._place(markers, at_s + chunk.uv.shape[1] / recording.rate_hz, shift_s)
            if chunk.gap:
                yield from self._padding(n)
            yield chunk.uv, False
            rows += chunk.uv.shape[1]
        self._place(markers, math.inf, shift_s)
        # Pad the last record to its full length. A marker at the very end may need one more record.
        last = max((round(a.onset_s * recording.rate_hz) + 1 for a in self._onsets), default=0)
        yield from self._padding(-(-max(rows, last) // self.size) * self.size - rows)

    def _place(self, markers: deque[Marker], before_s: float, shift_s: float) -> None:
        while markers and markers[0].at_s < before_s:
            label, at_s, duration_s, _ = markers.popleft()
            self._onsets.append(Annotation(at_s + shift_s, duration_s, label))

    def _padding(self, n: int) -> Iterator[tuple[Floats, bool]]:
        for start in range(0, n, self.size):
            yield (
                np.full((len(self._recording.channels), min(self.size, n - start)), math.nan),
                True,
            )

    def _runs(self, flags: Flags, start_s: float, text: str) -> list[Annotation]:
        edges_s = np.flatnonzero(np.diff(flags, prepend=False, append=False)) * self._period_s
        return [Annotation(start_s + a, b - a, text) for a, b in edges_s.reshape(-1, 2).tolist()]

    def _encode(self, notes: list[Annotation]) -> bytes:
        # The header's start time has only whole seconds, so the fraction is added to every onset.
        rest_s = round((self.start_s or 0.0) % 1, 6)
        return "".join(
            f"+{max(0, onset_s) + rest_s:.8f}"
            + (f"\x15{duration_s:.8f}" if duration_s else "")
            + f"\x14{text}\x14\0"
            for onset_s, duration_s, text in notes
        ).encode()


def _held(uv: Floats) -> Floats:
    """Replace each NaN with the last value before it. The first column must have no NaN."""
    last = np.maximum.accumulate(np.where(np.isnan(uv), 0, np.arange(uv.shape[1])), axis=1)
    return np.take_along_axis(uv, last, axis=1)


def _header(records: _Records, count: int, signals: list[tuple[str, str, int, int, int]]) -> bytes:
    """The EDF header. Each signal is (label, unit, physical limit, digital limit, samples)."""
    start, date = datetime(1985, 1, 1), "X"
    # EDF's two digits for the year end in 2084.
    if records.start_s and (local := datetime.fromtimestamp(int(records.start_s))).year < 2085:
        start, date = local, f"{local.day:02}-{_MONTHS[local.month - 1]}-{local.year}"
    head = (
        f"{0:<8}{'X X X X':<80}{f'Startdate {date} X X muse-edge':<80}{start:%d.%m.%y%H.%M.%S}"
        f"{256 * (1 + len(signals)):<8}{'EDF+C':<44}{count:<8}{records.duration:<8}"
        f"{len(signals):<4}"
    )
    fields = [
        (label, "", unit, -limit, limit, -digital - (not unit), digital, "", size, "")
        for label, unit, limit, digital, size in signals
    ]
    widths = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
    return (head + "".join(f"{f[i]:<{w}}" for i, w in enumerate(widths) for f in fields)).encode()
