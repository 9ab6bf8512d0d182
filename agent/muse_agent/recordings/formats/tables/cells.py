"""Numbers and times in a table's cells, as tools, spreadsheets and locales write them."""

import csv
import math
import re
import unicodedata
import warnings
from contextlib import suppress
from datetime import datetime

import numpy as np

from muse_agent.samples import Floats

DAY_S = 86400.0
_EPOCH = datetime(1970, 1, 1)
_DELIMITERS = ("\t", ";", ",", "|", None)
# Spaces and apostrophes group digits in some locales, and quotes guard a spreadsheet's text.
# Brackets are left by a script that printed a list.
_PLAIN = str.maketrans("\u2212\u2013", "--", " \xa0\u202f\u2009'\u2019\"=[]\ufeff\u200b")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "inf", "-inf"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_TIME_OF_DAY = re.compile(
    r"(?<![\d:])(?:(\d{1,2}):)?(\d{1,2}):(\d\d)(?:[.,:](\d+))?\s*(?:([ap])\.?m\.?)?", re.I
)
_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def split(line: str, delimiter: str | None, wanted: int = -1) -> list[str]:
    """A line's cells, or at least the first `wanted`. A delimiter of None is any run of blanks."""
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    return line.split(delimiter, wanted)


def find_delimiter(lines: list[str]) -> str | None:
    """The delimiter that gives the most numbers."""

    def numbers(delimiter: str | None) -> tuple[int, int]:
        cells = [cell for line in lines for cell in split(line, delimiter)]
        return sum(map(is_number, cells)), len(cells) if delimiter else 0

    # Where tabs or semicolons separate the columns, a blank or a comma is part of a number.
    for delimiter in "\t;":
        if lines and sum(line.strip().count(delimiter) >= 3 for line in lines) > len(lines) / 2:
            return delimiter
    return max(_DELIMITERS, key=numbers)


def number(cell: str, decimal_comma: bool = True) -> float:
    """The cell's value, or NaN. `decimal_comma` matters only for ambiguous cells like `1,234`."""
    try:
        return float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    # The two ways in which an accounting format marks a negative.
    if text[-1:] == "-" or (text[:1], text[-1:]) == ("(", ")"):
        text = "-" + text[:-1].removeprefix("(")
    if text.rfind(",") < text.rfind(".") or (
        _THOUSANDS.fullmatch(text) and (not decimal_comma or text.count(",") > 1)
    ):
        text = text.replace(",", "")
    elif "," in text:
        text = text.replace(".", "").replace(",", ".")
    try:
        return float(text)
    except ValueError:
        return math.nan


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell.strip(' "\xa0').lower() in _MISSING


def is_number(cell: str) -> bool:
    return math.isfinite(number(cell))


class DateReader:
    """Reads one column of dates or times of day, in the file's order, as seconds.

    Attributes:
        plain_iso: Whether the column is in ISO 8601 with no zone, as `plain_iso_s` needs.
        origin_s: What to add for Unix time; None if the date is absent or ambiguous (01/02/2024).
            A time without a zone is taken as this computer's local time.
    """

    def __init__(self, first: str) -> None:
        first = first.strip()
        self._iso = ":" in first and first[:4].isdigit() and math.isfinite(_iso_s(first))
        self._last_s = self._turns_s = 0.0
        self.plain_iso = False
        self.origin_s: float | None = None
        with suppress(ValueError, OverflowError, OSError):
            start = datetime.fromisoformat(first) if self._iso else _midnight(first)
            self.plain_iso = self._iso and start.tzinfo is None
            self.origin_s = start.timestamp() - (_iso_s(first) if self._iso else 0)

    def __call__(self, cell: str) -> float:
        if self._iso:
            return _iso_s(cell.strip())
        if not (match := _TIME_OF_DAY.search(cell)):
            return math.nan
        hours, minutes, seconds, fraction, half = match.groups()
        # Spreadsheets show `19:18.8` for minutes and seconds, and `6/14/2020 10:19` for hours.
        if hours is None and fraction is None and (half or _DATE.search(cell)):
            hours, minutes, seconds = minutes, seconds, "0"
        hour = int(hours or 0)
        if half:
            hour = hour % 12 + 12 * (half.lower() == "p")
        time_s = hour * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction or 0}")
        turn_s = DAY_S if hours else 3600.0
        if time_s < self._last_s - turn_s / 2:
            self._turns_s += turn_s
        self._last_s = time_s
        return time_s + self._turns_s


def plain_iso_s(cells: list[str]) -> Floats:
    """Read many dates at once. Raises ValueError unless each has a date, a time and no zone."""
    if min(map(len, cells), default=0) < len("2024-01-31 12:00:00"):
        raise ValueError("not a date with a time")
    try:
        with warnings.catch_warnings(action="error"):
            # Build the array from a list, because casting an array of bad dates can crash NumPy.
            return np.array(cells, "M8[us]").astype(np.int64).astype(np.float64) / 1e6
    except Warning:
        raise ValueError("a time has a zone") from None


def _iso_s(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return math.nan
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def _midnight(text: str) -> datetime:
    if month := next((i for i, name in enumerate(_MONTHS, 1) if name in text.lower()), None):
        parts = [int(part) for part in re.findall(r"(?<![\d:.])\d{1,4}(?![\d:])", text)]
        day, year = sorted(parts[:2], key=lambda part: part > 31)
        return datetime(year + 2000 * (year < 100), month, day)
    if not (match := _DATE.search(text)):
        raise ValueError("no date")
    first, second, last = (int(match[group]) for group in (1, 3, 4))
    if first > 31:
        return datetime(first, second, last)
    year = last + 2000 * (last < 100)
    if match[2] == "." or first > 12 or first == second:
        return datetime(year, second, first)
    if second > 12:
        return datetime(year, first, second)
    raise ValueError("day and month cannot be told apart")
