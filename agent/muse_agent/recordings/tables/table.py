"""Reads delimited text with one sample a row: muse-lsl, Mind Monitor, BrainFlow and their kin."""

import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from muse_agent.protocol.classic import SAMPLES_PER_PACKET
from muse_agent.recordings.archive import line_blocks
from muse_agent.recordings.source import Rows, Source
from muse_agent.recordings.tables.cells import DateReader, number, plain_iso_s, split
from muse_agent.recordings.tables.layout import find_layout
from muse_agent.samples import Floats

log = logging.getLogger(__name__)

_TOTAL = re.compile(r"(?i)\W*(total|sum|mean|average)")
_WORD = re.compile(r"(?i)^\W*(?!na[nt]\b|null\b|none\b)[^\W\d]{3}")


class Table(Source):
    """A row whose EEG cells are all empty is another sensor's or an event's, and is skipped."""

    def __init__(self, path: Path, first_lines: list[str]) -> None:
        super().__init__(path)
        try:
            self._layout = layout = find_layout(first_lines)
        except ValueError as error:
            raise self.error(str(error)) from None
        self.format, self.channels = layout.format, layout.channels
        self.unit_s, self.origin_s = layout.unit_s, layout.origin_s

    def rows(self, positions: Sequence[int], quiet: bool = False) -> Iterator[Rows]:
        layout = self._layout
        # An absent column is read as a copy of a channel, so that all blocks have one shape.
        extra = [positions[0] if i is None else i for i in (layout.time, layout.packet)]
        parser = _Parser(self, [*extra, *positions])
        gain = np.array([layout.uv_per_unit.get(position, 1.0) for position in positions])
        counter = _PacketCounter()
        for lines in self._lines(max(extra + list(positions)), quiet):
            values = parser.parse(lines)
            if layout.time is None:
                values[:, 0] = math.nan
            if layout.packet is not None:
                values = counter.mark_losses(values)
            yield Rows(values[:, 0], values[:, 2:] * gain)
        if parser.damaged and not quiet:
            log.warning("%s: skipped %d rows that are not numbers", self.path, parser.damaged)

    def _lines(self, last_column: int, quiet: bool) -> Iterator[list[str]]:
        skip, before = self._layout.title_lines, list[str]()
        for block in line_blocks(self.path, quiet):
            lines = block.removesuffix("\n").split("\n")
            lines, skip = lines[skip:], max(0, skip - len(lines))
            if not block.endswith("\n") and self._is_cut(block, before, last_column):
                if not quiet:
                    log.warning("%s: skipped the last line, which is cut short", self.path)
            elif lines:
                before = lines[-50:]
                yield lines

    def _is_cut(self, line: str, before: list[str], last_column: int) -> bool:
        """Some tools never end their last line, so it is kept if it looks like the others."""
        cells = split(line, self._layout.delimiter)
        if len(cells) != last_column + 1:
            return len(cells) <= last_column
        rows = [split(other, self._layout.delimiter) for other in before]
        decimals = {_decimals(row[last_column]) for row in rows if len(row) > last_column}
        fixed_width = len(decimals) == 1 and _decimals(cells[-1]) < decimals.pop()
        return fixed_width or all(len(row) > len(cells) for row in rows or [cells])


def _decimals(cell: str) -> int:
    return len(cell.strip(' "').replace(",", ".").partition(".")[2])


class _Parser:
    """Lines to numbers: by NumPy where a block is all numbers, else row by row."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self.damaged = 0
        self._table, self._layout, self._columns = table, table._layout, columns
        self._last = max(columns)
        self._number = partial(number, decimal_comma=self._layout.decimal_comma)
        first_date = self._layout.first_date
        self._time: Callable[[str], float] = DateReader(first_date) if first_date else self._number

    def parse(self, lines: list[str]) -> Floats:
        layout = self._layout
        if layout.battery is not None and self._table.battery_percent is None:
            self._find_battery(lines, layout.battery)
        if layout.first_date is None and lines[0][:1].isdigit():
            # A spreadsheet's totals, named in a column that we do not read.
            lines = lines[:-3] + [line for line in lines[-3:] if not _TOTAL.match(line)]
        with suppress(ValueError):
            if layout.first_date is None:
                return self._load(lines, np.dtype(np.float64), ndmin=2)
            if isinstance(self._time, DateReader) and self._time.plain_iso:
                return self._load_dated(lines)
        rows = [row for line in lines if (row := self._row(line))]
        return np.array(rows).reshape(-1, len(self._columns))

    def _load(self, lines: list[str], dtype: np.dtype[Any], ndmin: Literal[1, 2]) -> NDArray[Any]:
        with warnings.catch_warnings(action="ignore"):  # about a block of blank lines
            return np.loadtxt(
                lines,
                dtype,
                delimiter=self._layout.delimiter,
                usecols=self._columns,
                quotechar='"',
                comments=None,
                ndmin=ndmin,
            )

    def _load_dated(self, lines: list[str]) -> Floats:
        """Mind Monitor's kind: whole rows, with events between them. Else raises ValueError."""
        blanks = (self._layout.delimiter or " ") * 5
        lines = [x for x in lines if blanks not in x or "".join(self._cells(x)[2:])]
        fields = [("time", object), ("rest", np.float64, len(self._columns) - 1)]
        rows = self._load(lines, np.dtype(fields), ndmin=1)
        return np.column_stack([plain_iso_s(rows["time"].tolist()), rows["rest"]])

    def _cells(self, line: str) -> list[str]:
        cells = split(line, self._layout.delimiter, self._last + 1)
        cells += [""] * (self._last + 1 - len(cells))
        return [cells[column] for column in self._columns]

    def _row(self, line: str) -> list[float] | None:
        time, packet, *eeg = self._cells(line)
        if not "".join(eeg).strip():
            return None  # an event, or another sensor's row
        time_s = self._time(time)
        if math.isnan(time_s) and self._layout.time is not None and _WORD.search(time):
            return None  # a comment, a total, or the header again
        try:
            return [time_s, float(packet), *map(float, eeg)]
        except ValueError:
            values = [self._number(cell) for cell in eeg]
        if all(map(math.isnan, values)) and math.isnan(time_s):
            return None
        self.damaged += any(
            math.isnan(value) and any(map(str.isdigit, cell))
            for value, cell in zip(values, eeg, strict=True)
        )
        return [time_s, self._number(packet), *values]

    def _find_battery(self, lines: list[str], column: int) -> None:
        for line in lines:
            cells = split(line, self._layout.delimiter)
            if column < len(cells) and 0 <= (percent := number(cells[column].rstrip("% "))) <= 100:
                self._table.battery_percent = percent
                return


class _PacketCounter:
    """BrainFlow spreads its timestamps over a lost packet, so only the packet numbers show it."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._trusted: bool | None = None

    def mark_losses(self, values: Floats) -> Floats:
        if not len(values):
            return values
        numbers = values[:, 1]
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(numbers, prepend=numbers[0] if self._last is None else self._last)
            steps %= 2**16
        self._last = numbers[-1]
        if self._trusted is None:
            # An Athena's numbers also count packets without EEG, and other boards count samples.
            runs = np.diff(np.flatnonzero(steps))
            self._trusted = len(runs) > 0 and np.mean(runs == SAMPLES_PER_PACKET) > 0.8
        lost = np.flatnonzero((steps > 1) & (steps != 2**16 - 255) & self._trusted)
        return np.insert(values, np.repeat(lost, 2), math.nan, axis=0)
