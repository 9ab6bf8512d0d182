"""Turns a table's lines into numbers."""

import math
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from muse_agent.protocol.classic import SAMPLES_PER_PACKET
from muse_agent.recordings.formats.tables.cells import (
    DateReader,
    is_missing,
    number,
    plain_iso_s,
    split,
)
from muse_agent.recordings.formats.tables.layout import Layout
from muse_agent.samples import Floats

TOTAL = re.compile(r"(?i)\W*(total|sum|mean|average)")
_WORD = re.compile(r"(?i)^\W*(?!na[nt]\b|null\b|none\b)[^\W\d]{3}")
# What a spreadsheet puts in place of a value, such as `#DIV/0!`, `#WERT!` or `Err:502`.
_ERROR = re.compile(r"\s*(#[^\s#]{2,20}[!?]|Err:\d+)\s*")


def _was_a_number(cell: str) -> bool:
    return any(map(str.isdigit, cell)) or bool(_ERROR.fullmatch(cell))


def _is_remark(time_cell: str) -> bool:
    """Whether a row's time cell holds a word, as opposed to a damaged time."""
    spoilt = _ERROR.fullmatch(time_cell) or re.search(r"\d[.,:]\d{2}|\d{5}", time_cell)
    return bool(_WORD.search(time_cell)) and not spoilt


class Parser:
    """Parses a block with NumPy if it is all numbers, and otherwise row by row.

    A row without EEG is a lost sample, unless it is another sensor's, an event's, or blank.

    Args:
        columns: Those of the time, the packet number and each channel.
    """

    def __init__(self, layout: Layout, columns: list[int]) -> None:
        self.damaged = 0
        self._layout, self._columns, self._last = layout, columns, max(columns)
        self._number = partial(number, decimal_comma=layout.decimal_comma)
        first_date = layout.clock.first_date if layout.clock else None
        self._dates = DateReader(first_date) if first_date else None
        self._time: Callable[[str], float] = self._dates or self._number

    def parse(self, lines: list[str]) -> Floats:
        """Shape (rows, columns)."""
        if not any(lines):
            return np.empty((0, len(self._columns)))
        if not self._dates and lines[0][:1].isdigit():
            # Drop a spreadsheet's totals, which NumPy would take for a sample.
            lines = lines[:-3] + [line for line in lines[-3:] if not TOTAL.match(line)]
        if not self._dates or self._dates.plain_iso:
            with suppress(ValueError):
                floats = np.dtype(np.float64)
                values = self._load_dated(lines) if self._dates else self._load(lines, floats, 2)
                if not np.isnan(values[:, 2:]).all(axis=1).any():
                    return values
        rows: list[list[float]] = []
        for blank, group in groupby(filter(None, lines), lambda line: not line.strip(' \t,;|"')):
            if not blank:
                rows += filter(None, map(self._row, group))
            # Without a clock, blank rows count as lost samples only if they add up to whole
            # packets.
            elif not self._layout.clock and (n := len(list(group))) % SAMPLES_PER_PACKET == 0:
                rows += [[math.nan] * len(self._columns)] * n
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
        """A quick way for Mind Monitor's dated rows. Raises ValueError if one is incomplete."""
        blanks = (self._layout.delimiter or " ") * 5
        lines = [x for x in lines if blanks not in x or "".join(self._cells(x)[2:]) or self._row(x)]
        fields = [("time", object), ("rest", np.float64, len(self._columns) - 1)]
        rows = self._load(lines, np.dtype(fields), 1)
        return np.column_stack([plain_iso_s(rows["time"].tolist()), rows["rest"]])

    def _cells(self, line: str) -> list[str]:
        cells = split(line, self._layout.delimiter, self._last + 1)
        if len(cells) <= self._last:
            # The line was cut short, perhaps within a number, so its last cell is dropped. If
            # blanks separate the cells, we cannot tell which is missing, and keep only the first.
            del cells[-1 if self._layout.delimiter else 1 :]
            cells += [""] * (self._last + 1 - len(cells))
        return [cells[column] for column in self._columns]

    def _row(self, line: str) -> list[float] | None:
        time, packet, *eeg = self._cells(line)
        empty = all(map(is_missing, eeg))
        if empty and self._is_other(line):
            return None
        time_s = self._time(time)
        timed = self._layout.clock is not None
        if math.isnan(time_s) and timed and (empty or _is_remark(time)):
            return None  # A comment, a total, or the header again.
        if not math.isnan(time_s):
            with suppress(ValueError):
                return [time_s, float(packet), *map(float, eeg)]
        values = [self._number(cell) for cell in eeg]
        unread = [c for v, c in zip([time_s, *values], [time, *eeg], strict=True) if math.isnan(v)]
        no_number = len(unread) > len(eeg)
        if no_number and not empty and not any(map(_ERROR.fullmatch, eeg)):
            return None
        self.damaged += any(map(_was_a_number, unread))
        return [time_s, self._number(packet), *values]

    def _is_other(self, line: str) -> bool:
        """Whether a line without EEG is something else, such as a sensor's row or an event."""
        cells = split(line, self._layout.delimiter)
        others = [cells[i] for i in self._layout.idle if i < len(cells)] + cells[
            self._layout.width :
        ]
        return len(cells) <= self._last or not all(map(is_missing, others))
