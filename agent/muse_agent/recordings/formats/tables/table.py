"""Reads delimited text with one sample a row: muse-lsl, Mind Monitor, BrainFlow and their kin."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from muse_agent.protocol.classic import SAMPLES_PER_PACKET
from muse_agent.recordings.formats.archive import IdleLines, line_blocks
from muse_agent.recordings.formats.reader import Reader, Rows
from muse_agent.recordings.formats.tables.cells import number, split
from muse_agent.recordings.formats.tables.layout import find_layout
from muse_agent.recordings.formats.tables.marker_columns import MarkerColumns
from muse_agent.recordings.formats.tables.parser import Parser
from muse_agent.recordings.markers import Cues
from muse_agent.samples import Floats

log = logging.getLogger(__name__)


class Table(Reader):
    def __init__(self, path: Path, first_lines: list[str], columns: Sequence[str] = ()) -> None:
        super().__init__(path)
        try:
            self._layout = layout = find_layout(first_lines, columns)
        except ValueError as error:
            raise self.error(str(error)) from None
        self.format, self.channels, self.numbered = layout.format, layout.channels, layout.numbered
        self.labels = layout.labels
        if layout.clock:
            self.unit_s, self.origin_s = layout.clock.unit_s, layout.clock.origin_s

    def note_counter(self, position: int) -> None:
        """A numbered column that counts packets shows that this is BrainFlow's table."""
        self._layout.packet, self.format = position, "brainflow"

    def rows(
        self, positions: Sequence[int], quiet: bool = False, cues: Cues | None = None
    ) -> Iterator[Rows]:
        layout = self._layout
        # An absent column is read as a copy of a channel, so that all blocks have one shape.
        time = layout.clock.column if layout.clock else None
        columns = [*(positions[0] if i is None else i for i in (time, layout.packet)), *positions]
        parser, counter = Parser(layout, columns), _Counter(layout.counts_samples)
        markers = MarkerColumns(layout, cues) if cues and layout.markers else None
        gain = np.array([layout.uv_per_unit.get(position, 1.0) for position in positions])
        idle, count = IdleLines(self.path), 0
        for lines in self._lines(max(columns), quiet):
            n_lines = len(lines)
            if not lines:
                count += 1
                yield Rows.damage(len(positions))
                continue
            if layout.battery is not None and self.battery_percent is None:
                self._find_battery(lines, layout.battery)
            if layout.address:
                lines = list(filter(layout.address.search, lines))
            values = (
                _with_markers(parser, markers, lines, count) if markers else parser.parse(lines)
            )
            count += len(values)
            idle.note(n_lines, len(values))
            times = values[:, 0] if layout.clock else np.full(len(values), math.nan)
            lost = None if layout.packet is None else counter.losses(values[:, 1])
            yield Rows(times, values[:, 2:] * gain, lost)
        if markers:
            markers.note([], count)
        if parser.damaged and not quiet:
            log.warning("%s: %d rows have cells that are not numbers", self.path, parser.damaged)

    def _find_battery(self, lines: list[str], column: int) -> None:
        for line in lines:
            cells = split(line, self._layout.delimiter)
            if column < len(cells) and 0 <= (percent := number(cells[column].rstrip("% "))) <= 100:
                self.battery_percent = percent
                return

    def _lines(self, last_column: int, quiet: bool) -> Iterator[list[str]]:
        """The lines below the header, block by block. An empty block stands for damage."""
        skip, before = self._layout.title_lines, list[str]()
        for block in line_blocks(self.path, quiet):
            if not block:
                yield []
                continue
            lines = block.removesuffix("\n").split("\n")
            lines, skip = lines[skip:], max(0, skip - len(lines))
            if not block.endswith("\n") and self._is_cut(block, before, last_column):
                if not quiet:
                    log.warning("%s: skipped the last line, which is cut short", self.path)
            elif lines:
                before = lines[-50:]
                yield lines

    def _is_cut(self, line: str, before: list[str], last_column: int) -> bool:
        """Whether a last line without a line end was cut short.

        Some tools never end their last line, so it is kept if it looks like the others.
        """
        cells = split(line, self._layout.delimiter)
        if len(cells) != last_column + 1:
            return len(cells) <= last_column
        rows = [split(other, self._layout.delimiter) for other in before]
        decimals = {_decimals(row[last_column]) for row in rows if len(row) > last_column}
        fixed_width = len(decimals) == 1 and _decimals(cells[-1]) < decimals.pop()
        return fixed_width or all(len(row) > len(cells) for row in rows or [cells])


def _decimals(cell: str) -> int:
    return len(cell.strip(' "').replace(",", ".").partition(".")[2])


def _with_markers(parser: Parser, markers: MarkerColumns, lines: list[str], row: int) -> Floats:
    """Parse the lines between markers separately, so that each marker's row is known."""
    parts, start = [], 0
    for index, cells in markers.changes(lines):
        parts.append(parser.parse(lines[start:index]))
        start, row = index, row + len(parts[-1])
        markers.note(cells, row)
    return np.vstack([*parts, parser.parse(lines[start:])])


class _Counter:
    """Finds lost packets from their numbers, since BrainFlow's timestamps hide the loss."""

    def __init__(self, may_count_samples: bool) -> None:
        self._sizes = (SAMPLES_PER_PACKET, 1) if may_count_samples else (SAMPLES_PER_PACKET,)
        self._last: float | None = None
        self._size: int | None = None

    def losses(self, numbers: Floats) -> Floats | None:
        """How many samples are missing before each row."""
        if not len(numbers):
            return None
        steps = np.diff(numbers, prepend=numbers[0] if self._last is None else self._last) % 2**16
        self._last = numbers[-1]
        if self._size is None:
            # An Athena's numbers also count packets without EEG, and other boards count samples.
            runs = np.diff(np.flatnonzero(steps))
            self._size = next((n for n in self._sizes if (runs == n).sum() > 0.8 * len(runs)), 0)
        return np.where((steps > 1) & (steps != 2**16 - 255), (steps - 1).round() * self._size, 0)
