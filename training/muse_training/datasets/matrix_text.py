"""Parses one plain-text matrix of EEG, as scripts write it and spreadsheets save it."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.tables.cells import (
    find_delimiter,
    is_missing,
    is_number,
    number,
    split,
)
from muse_agent.recordings.hints import MAX_RATE_HZ, MIN_RATE_HZ
from muse_agent.recordings.inference.channels import electrode, uv_per_unit
from muse_agent.recordings.inference.timing import counts_up
from muse_agent.samples import CHANNELS, RATE_HZ, Floats
from muse_agent.textfile import read_text
from muse_training.datasets.signals import numbered

MAX_MATRIX_BYTES = 2**24
_MAX_CHANNELS = 128
_MAX_TITLE_LINES = 200
_RATE = re.compile(r'(?im)^[ \t"]*[#%]\s*rate_hz\s*[=:]\s*([^\s;"]*[^\s;",])')
# What a spreadsheet shows for a failed formula, in any language, or for a column too narrow.
_ERROR = re.compile(r"#(?:N/?[ADVB]|\w/\w\b|[^\W\d][\w/¡¿]*[!?]|[¡¿][\w/]+[!?])|#{3,}|Err:\d+")
_UNIT = re.compile(r"(?i)[(\[]?(?:[uµμmn]?v|(?:micro|milli)?volts?)[)\]]?")


class NotAMatrix(RecordingError):
    """Some other kind of text file, as opposed to a matrix with a mistake in it."""


class Matrix(NamedTuple):
    """A file's content.

    Attributes:
        uv: Shape (channels, samples), with NaN where a cell has no value.
        hole_lines: The lines that hold such cells, counted from 1.
    """

    uv: Floats
    channels: tuple[str, ...]
    rate_hz: float
    hole_lines: list[int]


def read_matrix(path: Path) -> Matrix:
    """Raises NotAMatrix, or another RecordingError that names the line at fault."""
    text = read_text(path, MAX_MATRIX_BYTES, RecordingError)
    try:
        return _matrix(text)
    except NotAMatrix as error:
        raise NotAMatrix(f"{path} is not a matrix: {error}") from None
    except ValueError as error:
        raise RecordingError(f"{path}: {error}") from None


def _matrix(text: str) -> Matrix:
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\xa0')}
    delimiter = find_delimiter([line for line in lines.values() if not _is_comment(line)][-5:])
    rows = {n: split(line, delimiter) for n, line in lines.items() if not _is_comment(line)}
    first = next((n for n, cells in rows.items() if _is_data(cells)), None)
    if first is None:
        raise NotAMatrix("it has no row of numbers alone.")
    titles = [split(lines[n].lstrip("#% "), delimiter) for n in lines if n < first]
    # A row that is mostly numbers, just above the first whole one, is damaged data and not a title.
    above = max((n for n in rows if n < first), default=first)
    if sum(map(is_number, rows[above])) > len(rows[above]) / 2:
        first = above
    rows = {n: cells for n, cells in rows.items() if n >= first}
    row_names = tuple(electrode(cells[0]) or "" for cells in rows.values() if cells[0].strip())
    by_row = len(row_names) == len(rows) and all(row_names)
    values, columns = _values({n: cells[by_row:] for n, cells in rows.items()})
    hole_lines = [n for n, row in zip(rows, values, strict=True) if np.isnan(row).any()]

    names, gains = (row_names, 1.0) if by_row else _header(titles[-_MAX_TITLE_LINES:], columns)
    if names and (not all(names) or len(set(names)) < len(names)):
        raise ValueError("each column must be another electrode. Remove the rest.")
    values = values * gains
    # Without names, the longer dimension is taken as time.
    channels_across = len(names) == len(columns) if names else len(values) >= len(columns)
    uv = values.T if channels_across and not by_row else values
    if names and len(names) != len(uv):
        raise ValueError(f"it names {len(names)} electrodes over {len(columns)} columns. Mend it.")
    if len(uv) > _MAX_CHANNELS and not names:
        raise ValueError(f"it has over {_MAX_CHANNELS} channels. Keep only those needed.")
    rate_hz = number(match[1]) if (match := _RATE.search(text)) else RATE_HZ
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise ValueError(f"rate_hz must be {MIN_RATE_HZ} to {MAX_RATE_HZ}. Mend it.")
    unnamed = CHANNELS if len(uv) == len(CHANNELS) else numbered(len(uv))
    return Matrix(uv, names or unnamed, rate_hz, hole_lines)


def _is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    if text.startswith("###"):
        return not any(map(is_number, re.split(r"[\s,;|]+", text)[1:2]))
    return text.startswith(("#", "%", "```")) and not _ERROR.match(text)


def _is_value(cell: str) -> bool:
    """Whether a cell holds a number, or stands for one that is missing."""
    return is_number(cell) or is_missing(cell) or bool(_ERROR.fullmatch(cell.strip(' "')))


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds values alone, perhaps after the name of its electrode."""
    values = cells[1:] if electrode(cells[0]) else cells
    return any(map(str.strip, values)) and all(map(_is_value, values))


def _values(rows: dict[int, list[str]]) -> tuple[Floats, list[int]]:
    """The numbers, and which columns they came from: all but those that are empty throughout."""
    columns = sorted({i for cells in rows.values() for i, cell in enumerate(cells) if cell.strip()})
    usual = int(np.median([len(cells) for cells in rows.values()]))
    whole = [cells for cells in rows.values() if len(cells) == usual]
    sample = np.array([[number(cell) for cell in cells] for cells in whole[:1000]])
    if len(rows) < 2:
        raise NotAMatrix("it has only one row of numbers.")
    if any(map(counts_up, sample.T if len(whole) >= usual else sample)):
        raise NotAMatrix("it has a column of times or counts.")
    width = columns[-1] + 1
    values = np.empty((len(rows), len(columns)))
    for row, (line, cells) in zip(values, rows.items(), strict=True):
        if len(cells) < min(width, usual) or any(map(str.strip, cells[usual:])):
            raise ValueError(
                f"line {line} has {len(cells)} cells, and most lines have {usual}. Mend it."
            )
        row[:] = [number(cells[i]) if i < len(cells) else math.nan for i in columns]
        if not np.isfinite(row).all() and (odd := [c for c in cells if not _is_value(c)]):
            raise ValueError(f"line {line} holds '{odd[0][:40]}', which is no number. Mend it.")
    return np.where(np.isfinite(values), values, np.nan), columns


def _header(titles: list[list[str]], columns: list[int]) -> tuple[tuple[str, ...], Floats | float]:
    """The electrodes that the lines above the numbers name, and each column's µV per unit."""
    names: tuple[str, ...] = ()
    gains: Floats | float = 1.0
    for title in titles:
        cells = [cell.strip(' "') for cell in title if cell.strip(' "')]
        if len(cells) != len(columns):
            # The header may use another delimiter than the numbers, or have `EEG` before each name.
            words = re.findall(r"[^\s,;|]+", " ".join(cells))
            named = [word for word in words if electrode(word)]
            cells = named if len(named) == len(columns) else words
        found = tuple(electrode(cell) or "" for cell in cells)
        is_names = any(found) if len(cells) == len(columns) else len(cells) > 1 and all(found)
        # A title such as `Recorded at Oz today` may happen to have a word for each column.
        if is_names and (all(found) or title is titles[-1]):
            names = found
        if len(cells) == len(columns) and (is_names or all(map(_UNIT.fullmatch, cells))):
            gains = np.array([uv_per_unit(cell) for cell in cells])
    return names, gains
