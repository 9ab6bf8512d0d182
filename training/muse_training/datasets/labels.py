"""Reads labels.csv, as people type it and spreadsheets save it."""

import csv
import io
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from muse_agent.recordings.tables.cells import number
from muse_agent.textfile import is_garbled, read_text
from muse_training.datasets.base import MAX_FILES, DatasetError

log = logging.getLogger(__name__)

MAX_LABELS_BYTES = 2**24
MAX_NAME_CHARACTERS = 100
_MAX_TITLE_LINES = 50
_REQUIRED = ("file", "subject", "label")
# The first spelling that a header has wins, so `label` may stand beside `condition`.
_HEADINGS = {
    "file": ("file", "filename", "filepath", "path", "recording"),
    "subject": ("subject", "subjectid", "person", "participant", "participantid", "wearer"),
    "label": ("label", "class", "condition", "state"),
    "start_s": ("starts", "start", "startsec", "startseconds", "onset", "onsets"),
    "end_s": ("ends", "end", "endsec", "endseconds", "stop", "stops"),
    "day": ("day", "session"),
}
# A spreadsheet's errors, such as #REF!, are no comments.
_COMMENT = re.compile(r"```|#(?!\d|N/A$|[A-Z0/]+[!?]$)")
_ABSENT = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


class Row(NamedTuple):
    line: int
    file: str
    subject: str
    label: str
    start_s: float
    end_s: float | None
    day: str | None


class Table(NamedTuple):
    """Every column, those that we know under their usual headings. `rows` is by line number."""

    headings: list[str]
    rows: dict[int, list[str]]
    delimiter: str


def read_table(path: Path) -> Table:
    """The cells as text. Raises DatasetError."""
    text = read_text(path, MAX_LABELS_BYTES, DatasetError)
    try:
        return _table(text)
    except (ValueError, csv.Error) as error:
        raise DatasetError(f"{path}: {error}") from None


def read_labels(path: Path) -> list[Row]:
    """The rows, with one spelling for each subject and label. Raises DatasetError."""
    table, rows = read_table(path), []
    for line, cells in table.rows.items():
        values = {n: cell for n, cell in zip(table.headings, cells, strict=True) if n in _HEADINGS}
        try:
            rows.append(_row(line, values, table.delimiter))
        except ValueError as error:
            raise DatasetError(f"{path}: line {line}: {error}") from None
    if not rows:
        raise DatasetError(f"{path} lists no recordings. Add a row for each: rest.csv,ann,rest.")
    return _one_spelling(path, rows)


def _clean(cell: str) -> str:
    text = re.sub(r"[\t\xa0\u202f]", " ", cell.replace("\u200b", "")).strip()
    # The two ways to keep a spreadsheet from turning 01 into 1.
    return re.sub(r"""^="(.*)"$|^'(?=[\d=+@-])""", r"\1", unicodedata.normalize("NFC", text))


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _word(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _columns(words: list[str]) -> dict[str, int]:
    found = {name: [s for s in spellings if s in words] for name, spellings in _HEADINGS.items()}
    return {name: words.index(own[0]) for name, own in found.items() if own}


def _header(lines: list[str]) -> tuple[int, str, dict[str, int]]:
    """The header's line, its delimiter and its columns. Titles may stand above it."""
    options = [
        (index, delimiter, [_word(cell) for cell in next(_split(line, delimiter), [])])
        for index, line in enumerate(lines[:_MAX_TITLE_LINES])
        for delimiter in ",;\t| "
    ]
    at, delimiter, words = max(options, key=lambda o: len(set(_REQUIRED) & set(_columns(o[2]))))
    columns = _columns(words)
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise ValueError(
            f"it has no column called {' or '.join(missing)}. Start it with the line "
            "file,subject,label and fill in all three on each row."
        )
    if twice := [words[index] for index in columns.values() if words.count(words[index]) > 1]:
        raise ValueError(f"two columns are called {twice[0]}. Remove or rename one.")
    # Left unread, a misnamed time column would label whole files.
    unread = [word for index, word in enumerate(words) if index not in columns.values()]
    times = [word for word in unread if re.match(r"start|end|stop|onset|duration", word)]
    if times and not {"start_s", "end_s"} <= set(columns):
        raise ValueError(
            f"the column '{times[0][:40]}' is not understood. "
            "Give seconds in the columns start_s and end_s, or rename it."
        )
    return at, delimiter, columns


def _table(text: str) -> Table:
    lines = text.split("\n")
    at, delimiter, columns = _header(lines)
    headings = [_clean(cell) for cell in next(_split(lines[at], delimiter))]
    for name, index in columns.items():
        headings[index] = name
    rows, line = {}, at + 2
    for raw in _split("\n".join(lines[at + 1 :]), delimiter):
        cells = [_clean(cell) for cell in raw] + [""] * (len(headings) - len(raw))
        comment = _COMMENT.match(cells[0])
        used = [cells[index] for index in columns.values()]
        if any(used) and not comment and _word(cells[columns["file"]]) not in _HEADINGS["file"]:
            if any("\n" in cell for cell in used):
                raise ValueError(
                    f'line {line}: a cell runs over several lines. Close its quote (").'
                )
            if any(cells[len(headings) :]):
                raise ValueError(
                    f"line {line} has {len(cells)} cells under {len(headings)} headings. "
                    f"Put quotes around a cell that holds '{delimiter}'."
                )
            rows[line] = cells[: len(headings)]
        if len(rows) > MAX_FILES:
            raise ValueError(f"it has over {MAX_FILES} rows. Split the data set.")
        line += 1 + "".join(raw).count("\n")
    return Table(headings, rows, delimiter)


def _row(line: int, values: dict[str, str], delimiter: str) -> Row:
    for name, value in values.items():
        if name in _REQUIRED and not value:
            raise ValueError(f"the {name} is empty. Fill it in, or delete the row.")
        if is_garbled(value):
            raise ValueError(f"the {name} has letters that are not UTF-8. Save it as CSV UTF-8.")
        if re.search(r"[\0-\x1f\x7f-\x9f]", value):
            raise ValueError(f"the {name} holds an invisible control character. Type it again.")
        if name != "file" and len(value) > MAX_NAME_CHARACTERS:
            raise ValueError(f"the {name} is over {MAX_NAME_CHARACTERS} letters long. Shorten it.")
    start_s, end_s = (_seconds(n, values.get(n, ""), delimiter) for n in ("start_s", "end_s"))
    if end_s is not None and end_s <= (start_s or 0):
        raise ValueError("end_s is not after start_s. Give both from the recording's start.")
    day = values.get("day", "")
    file, subject, label = (values[name] for name in _REQUIRED)
    known_day = None if day.lower() in _ABSENT else day
    return Row(line, file, subject, label, start_s or 0.0, end_s, known_day)


def _seconds(name: str, cell: str, delimiter: str) -> float | None:
    if cell.lower() in _ABSENT:
        return None
    text = re.sub(r"\s*s(ecs?|econds?)?$", "", cell)
    if delimiter != ";" and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"{name} '{cell}' can be read in two ways. Write it without a comma.")
    if not 0 <= (seconds := number(text)) < 1e8:
        raise ValueError(
            f"{name} is '{cell[:40]}'. Give seconds from the recording's start, such as 90.5."
        )
    return seconds


def _one_spelling(path: Path, rows: list[Row]) -> list[Row]:
    """`Ann` and `ann`, or `01` and `1`, taken as two would put one person on both sides."""
    subjects = _usual_spellings(path, (row.subject for row in rows))
    labels = _usual_spellings(path, (row.label for row in rows))
    return [row._replace(subject=subjects[row.subject], label=labels[row.label]) for row in rows]


def _usual_spellings(path: Path, names: Iterable[str]) -> dict[str, str]:
    by_key: dict[str, str] = {}
    usual = {}
    for name, _ in Counter(names).most_common():
        key = re.sub(r"^0*(\d+)(\.0+)?$", r"\1", "_".join(name.casefold().split()))
        usual[name] = by_key.setdefault(key, name)
        if usual[name] != name:
            log.warning("%s: taking '%s' as '%s'", path, name, usual[name])
    return usual


def without_repeats(path: Path, rows: list[Row]) -> list[Row]:
    """Drop repeated rows. Raises DatasetError where two rows claim the same signal."""
    firsts: dict[Row, Row] = {}
    for row in rows:
        if (first := firsts.setdefault(row._replace(line=0), row)) is not row:
            log.warning("%s: line %d repeats line %d; using it once", path, row.line, first.line)
    for one, other in pairwise(sorted(firsts.values(), key=lambda r: (r.file, r.start_s))):
        if one.file == other.file and other.start_s < (one.end_s or math.inf) - 1e-3:
            raise DatasetError(
                f"{path}: lines {one.line} and {other.line} overlap in {one.file[:80]}. "
                "List a file once, or give each row its own start_s and end_s."
            )
    return list(firsts.values())
