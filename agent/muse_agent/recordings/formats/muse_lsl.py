"""Writes EEG as muse-lsl's CSV, from which a reader finds the same holes, gaps and markers."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.archive import writing
from muse_agent.recordings.formats.tables.marker_columns import label_of
from muse_agent.recordings.inference.gaps import MAX_STEP_BACK_S
from muse_agent.recordings.markers import Marker
from muse_agent.samples import CHANNELS, MAX_HOLE_S, RATE_HZ, Chunk
from muse_agent.textfile import as_text_cell

# The step between rows may stretch by this share, to follow a source whose clock runs fast or slow.
_MAX_STRETCH = 0.03
_LEAST_GAP_S = 1.1 * MAX_HOLE_S
_MAX_MARKER_COLUMNS = 32


def write_csv(
    path: Path,
    chunks: Iterable[Chunk],
    rate_hz: float = RATE_HZ,
    markers: Sequence[Marker] | None = None,
    channels: Sequence[str] = CHANNELS,
) -> int:
    """Write chunks of those channels, gzipped if `path` ends in .gz; count the rows."""
    rows = -1
    with writing(path) as write:
        for piece in text(chunks, rate_hz, markers, channels):
            write(piece.encode())
            rows += piece.count("\n")
    return rows


def text(
    chunks: Iterable[Chunk],
    rate_hz: float,
    markers: Sequence[Marker] | None = None,
    channels: Sequence[str] = CHANNELS,
) -> Iterator[str]:
    """The header, then each chunk's rows. A value that was not measured is `nan`.

    Times step evenly. At a gap they skip more than the longest hole, so that a reader can tell the
    two apart. `markers` get columns of their own.
    """
    cells = _MarkerCells(markers, rate_hz)
    yield ",".join(["timestamps", *channels, *cells.headings]) + "\n"
    period_s = 1 / rate_hz
    next_s: float | None = None
    for chunk in chunks:
        count = chunk.uv.shape[1]
        if next_s is None:
            next_s = chunk.time_s or 0.0
        ahead_s = 0.0 if chunk.time_s is None else chunk.time_s - next_s
        if chunk.gap:
            next_s += ahead_s if ahead_s < -2 * MAX_STEP_BACK_S else max(ahead_s, _LEAST_GAP_S)
            ahead_s = 0.0
        # Spread the correction over at least a second, so that rounding in the source's times does
        # not show.
        stretch = ahead_s / max(count * period_s, 1.0)
        step_s = period_s * (1 + max(-_MAX_STRETCH, min(_MAX_STRETCH, stretch)))
        times_s = next_s + np.arange(count) * step_s
        next_s += count * step_s
        uv = chunk.uv if chunk.holes is None else np.where(chunk.holes, np.nan, chunk.uv)
        # Eight decimals hold a classic headband's values exactly.
        values = np.vstack([times_s, uv.round(8) + 0.0]).T.ravel().tolist()
        numbers = "%.6f" + ",%r" * len(uv)
        lines = (numbers + end.replace("%", "%%") + "\n" for end in cells.take(count))
        yield "".join(lines) % tuple(values)


class _MarkerCells:
    """The marker cells that end each row.

    As in muse-lsl, `0` means no marker. A marker with a duration is repeated in each of its rows.
    """

    def __init__(self, markers: Sequence[Marker] | None, rate_hz: float) -> None:
        # In each column, the first row, the end and the cell of each marker.
        self._columns: list[deque[tuple[int, int, str]]] = [] if markers is None else [deque()]
        self._row = 0
        for marker in markers or ():
            start, cell = marker.sample, _cell(marker.label)
            # Two equal labels in neighbouring rows would be read back as one marker that lasts.
            free = (c for c in self._columns if not c or c[-1][1] + (c[-1][2] == cell) <= start)
            if (column := next(free, None)) is None:
                if len(self._columns) == _MAX_MARKER_COLUMNS:
                    raise RecordingError(
                        f"over {_MAX_MARKER_COLUMNS} markers fall on sample {start}. Write EDF."
                    )
                self._columns.append(column := deque())
            column.append((start, start + max(1, round(marker.duration_s * rate_hz)), cell))
        self.headings = [f"Marker{index}" for index in range(len(self._columns))]

    def take(self, count: int) -> list[str]:
        ends, first = [""] * count, self._row
        self._row += count
        for column in self._columns:
            cells = ["0"] * count
            while column and column[0][0] < self._row:
                start, end, cell = column[0]
                for row in range(max(start, first), min(end, self._row)):
                    cells[row - first] = cell
                if end > self._row:
                    break
                column.popleft()
            ends = [f"{end},{cell}" for end, cell in zip(ends, cells, strict=True)]
        return ends


def _cell(label: str) -> str:
    """The label, with a leading quote if a spreadsheet or our reader would otherwise alter it."""
    cell = as_text_cell(label) if label_of(label) == label else f"'{label}"
    return '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell
