"""Reads the markers in a table's columns."""

import re
from collections.abc import Iterator

from muse_agent.recordings.formats.tables.cells import is_missing, number, split
from muse_agent.recordings.formats.tables.layout import Layout
from muse_agent.recordings.formats.tables.parser import TOTAL
from muse_agent.recordings.markers import Cue, Cues

# What the vendor's library notes by itself: blinks, clenches and connections.
_AUTOMATIC = ("/muse/elements/", "/muse/event/")


class MarkerColumns:
    """Finds markers in columns. A value that repeats over several rows is one lasting marker."""

    def __init__(self, layout: Layout, cues: Cues) -> None:
        self._layout, self._cues = layout, cues
        self._cells: list[str] = []
        self._open: dict[int, tuple[str, Cue]] = {}

    def changes(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """The index and the markers' cells of each line where they differ from the last."""
        for index, line in enumerate(lines):
            if self._cues.overflowed:
                return
            row = split(line, self._layout.delimiter)
            cells = [row[column] if column < len(row) else "" for column in self._layout.markers]
            if cells != self._cells and any(row) and line[0] != "#" and not TOTAL.match(line):
                self._cells = cells
                yield index, cells

    def note(self, cells: list[str], row: int) -> None:
        """Note the cells that hold from this row on. Pass no cells at the end of the file."""
        for index, (column, heading) in enumerate(self._layout.markers.items()):
            cell = cells[index] if cells else ""
            label = "" if cell == heading else label_of(cell, self._layout.decimal_comma)
            if column in self._open and self._open[column][0] != label:
                _, cue = self._open.pop(column)
                cue.rows = row - (cue.row or 0)
            if label and column not in self._open:
                self._open[column] = label, Cue(label, row)
                self._cues.add(self._open[column][1])


def label_of(cell: str, decimal_comma: bool = False) -> str:
    """The marker in a cell; empty if there is none. `1`, `1.0` and `[1]` are the same."""
    text = cell.strip()
    # A leading apostrophe is how a spreadsheet keeps text as it is. `convert` writes it too.
    if text[:1] == "'":
        return text[1:]
    # muse-lsl writes each marker as a list.
    text = re.sub(r"""^\[['"]?(.*?)['"]?\]$""", r"\1", text)
    if is_missing(text) or text == "-" or text.startswith(_AUTOMATIC):
        return ""
    if re.fullmatch(r"[-+]?[\d.,]+(e[-+]\d+)?", text, re.I):
        value = number(text, decimal_comma)
        if abs(value) < 1e15 and value % 1 == 0:
            return str(int(value) or "")
    return text
