"""Finds the header and the cells of a labels.csv, as people type it and spreadsheets save it."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from muse_agent.textfile import read_text, suggestion
from muse_training.datasets.base import MAX_FILES, DatasetError

MAX_LABELS_BYTES = 2**24
MAX_COLUMNS = 200
_MAX_LINES = 10 * MAX_FILES
_MAX_CELLS = 20 * MAX_FILES
_MAX_TITLE_LINES = 50
# Excel may end each line with empty cells up to its last column, the 16,384th.
_MAX_LINE_CHARACTERS = 2**20
REQUIRED = ("file", "subject", "label")
_UNITS = ("s", "", "sec", "secs", "seconds")
# The spellings of each column, without blanks or underscores. Where a header has several, the first
# of them here is read, so `label` may stand beside a user's own `condition`.
HEADINGS = {
    "file": ("file", "filename", "filepath", "path", "recording"),
    "subject": ("subject", "subjectid", "person", "participant", "participantid", "wearer"),
    "label": ("label", "class", "condition", "state"),
    "start_s": tuple(
        word + unit for word in ("start", "onset", "tstart", "tmin", "begin") for unit in _UNITS
    ),
    "end_s": tuple(
        word + unit for word in ("end", "stop", "tend", "tstop", "tmax") for unit in _UNITS
    ),
    "duration_s": tuple(f"duration{unit}" for unit in _UNITS if unit),
    "day": ("day", "session"),
    "fit": ("fit",),
    "start_marker": ("startmarker",),
    "end_marker": ("endmarker", "stopmarker"),
    "occurrence": ("occurrence", "occurrences"),
    # Plain `source` and `scale` are likely to be columns of the user's own.
    "source_id": ("sourceid",),
    "eeg_scale": ("eegscale",),
}
# A line that starts with one of a spreadsheet's errors, such as #REF!, is not a comment.
_COMMENT = re.compile(r"```|#(?!\d|N/A$|[A-Z0/]+[!?]$)")


class Table(NamedTuple):
    """A labels file's cells. Known columns get their standard headings; `rows` is by line number.

    Attributes:
        header_line: Counted from 1, as `rows` is.
        target: The position of the column that holds the labels.
        written: The headings as the file spells them.
    """

    headings: list[str]
    rows: dict[int, list[str]]
    delimiter: str
    header_line: int
    target: int
    written: list[str]


def read_table(path: Path, target: str = "label") -> Table:
    """The cells as text. Raises DatasetError."""
    text = read_text(path, MAX_LABELS_BYTES, DatasetError)
    try:
        return _table(text, target, path.parent)
    except (ValueError, csv.Error) as error:
        raise DatasetError(f"{path}: {error}") from None


def _clean(cell: str) -> str:
    if not cell or (cell.isascii() and cell.isalnum()):
        return cell
    text = re.sub(r"[\t\xa0\u202f]", " ", cell.replace("\u200b", "")).strip()
    # People write ="01" or '01 to keep a spreadsheet from turning 01 into 1.
    return re.sub(r"""^="(.*)"$|^'(?=[\d=+@-])""", r"\1", unicodedata.normalize("NFC", text))


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _word(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _columns(words: list[str]) -> dict[str, int]:
    found = {name: [s for s in spellings if s in words] for name, spellings in HEADINGS.items()}
    return {name: words.index(own[0]) for name, own in found.items() if own}


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line, its delimiter and its cells. Titles may stand above it."""
    options = [
        (index, delimiter, next(_split(line.rstrip(delimiter), delimiter), []))
        for index, line in enumerate(line[:_MAX_LINE_CHARACTERS] for line in lines)
        for delimiter in ",;\t| "
        if delimiter in line or delimiter == ","
    ]
    at, delimiter, cells = max(
        options, key=lambda o: len(set(REQUIRED) & set(_columns([*map(_word, o[2][:MAX_COLUMNS])])))
    )
    if len(cells) > MAX_COLUMNS:
        raise ValueError(f"it has over {MAX_COLUMNS} columns. Remove those that are not needed.")
    # The line is split again with its empty last headings, since rows may have cells under them.
    return at, delimiter, [*map(_clean, next(_split(lines[at], delimiter), [])[:MAX_COLUMNS])]


def _target(words: list[str], columns: dict[str, int], headings: list[str], target: str) -> int:
    """Check that the header has all that is needed, and find the column of the labels."""
    wanted = _word(target)
    needed = REQUIRED if wanted == "label" else REQUIRED[:2]
    if missing := [name for name in needed if name not in columns]:
        raise ValueError(
            f"it has no column called {' or '.join(missing)}. Start it with the line "
            "file,subject,label and fill in all three on each row"
            + (", or name the labels' column with --target." if missing == ["label"] else ".")
        )
    known = (columns.get(name) for name, spellings in HEADINGS.items() if wanted in spellings)
    position = words.index(wanted) if wanted and wanted in words else next(known, None)
    if position is None:
        choices = [heading for heading in headings if heading][:30]
        raise ValueError(f"it has no column called '{target[:80]}'. {suggestion(target, choices)}")
    if twice := [words[i] for i in (*columns.values(), position) if words.count(words[i]) > 1]:
        raise ValueError(f"two columns are called {twice[0]}. Remove or rename one.")
    return position


def _is_comment(first_cell: str, folder: Path) -> bool:
    """A line that starts with # is left out, unless that is the start of a file's name."""
    return bool(_COMMENT.match(first_cell)) and not os.path.exists(folder / first_cell)  # noqa: PTH110


def _repeats_header(cells: list[str], columns: dict[str, int]) -> bool:
    """Whether a row repeats the header, as happens where tables were joined.

    All the required columns must match, because a file may really be called `recording`.
    """
    return all(
        _word(cells[columns[name]]) in HEADINGS[name] for name in REQUIRED if name in columns
    )


def _table(text: str, target: str, folder: Path) -> Table:
    if text.count("\n") > _MAX_LINES:
        raise ValueError(f"it has over {_MAX_LINES:,} lines. Remove the empty ones.")
    lines = text.split("\n")
    at, delimiter, headings = _header(lines[:_MAX_TITLE_LINES])
    words = [*map(_word, headings)]
    columns = _columns(words)
    position = _target(words, columns, headings, target)
    written = headings.copy()
    for name, index in columns.items():
        headings[index] = name
    rows: dict[int, list[str]] = {}
    line, n_cells = at + 2, 0
    for raw in _split("\n".join(lines[at + 1 :]), delimiter):
        here, line = line, line + 1 + "".join(raw).count("\n")
        if not "".join(raw).strip():
            continue
        if (n_cells := n_cells + len(headings)) > _MAX_CELLS or len(rows) >= MAX_FILES:
            raise ValueError(
                f"it has over {MAX_FILES:,} rows or {_MAX_CELLS:,} cells. Split the data set."
            )
        cells = [*map(_clean, raw[: len(headings)])] + [""] * (len(headings) - len(raw))
        used = [cells[index] for index in (*columns.values(), position)]
        if not any(used) or _is_comment(cells[0], folder) or _repeats_header(cells, columns):
            continue
        if any("\n" in cell for cell in used):
            raise ValueError(f'line {here}: a cell runs over several lines. Close its quote (").')
        if _clean("".join(raw[len(headings) :])):
            raise ValueError(
                f"line {here} has {len(raw)} cells under {len(headings)} headings. "
                f"Put quotes around a cell that holds '{delimiter}'."
            )
        rows[here] = cells
    return Table(headings, rows, delimiter, at + 1, position, written)
