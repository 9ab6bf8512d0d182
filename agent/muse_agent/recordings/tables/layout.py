"""Works out from a table's first lines what each column means."""

import re
from dataclasses import dataclass, field

import numpy as np

from muse_agent.recordings.channels import find_channels, uv_per_unit
from muse_agent.recordings.source import MAX_CHANNELS
from muse_agent.recordings.tables.cells import DateReader, find_delimiter, is_number, number, split
from muse_agent.recordings.timing import to_unix
from muse_agent.samples import CHANNELS, Floats

_MAX_TITLE_LINES = 100
_SAMPLE_LINES = 600
_TIME_NAME = re.compile(r"time|stamp|date|unix|elapsed|\b(ts?|m?s|secs?|\w*seconds|zeit|temps)\b")
_UNITS_S = {r"ms|msec|millis\w*": 1e-3, r"[uµμ]s|usec|micros\w*": 1e-6, r"ns|nanos\w*": 1e-9}
# BrainFlow's widest Muse table has 11 columns, and pandas may add an index.
_MAX_UNNAMED_COLUMNS = 13
_NO_EEG = (
    "it has no columns of raw EEG, such as TP9, AF7, AF8 and TP10. "
    "Give a capture, or a CSV, EDF, BDF or XDF file with raw EEG in it."
)


@dataclass
class Layout:
    """Columns are counted from zero.

    Attributes:
        title_lines: Lines before the data, the header included.
        first_date: The time column's first cell, if it holds dates and not numbers.
        unit_s, origin_s: As in `Source`.
        packet: A column with the number of each sample's Bluetooth packet.
    """

    delimiter: str | None
    format: str = "csv"
    title_lines: int = 0
    decimal_comma: bool = False
    channels: dict[str, int] = field(default_factory=dict)
    uv_per_unit: dict[int, float] = field(default_factory=dict)
    time: int | None = None
    first_date: str | None = None
    unit_s: float | None = None
    origin_s: float | None = None
    packet: int | None = None
    battery: int | None = None


def find_layout(lines: list[str]) -> Layout:
    """The layout of the table that starts with `lines`. Raises ValueError with cause and fix."""
    lines = lines[: _MAX_TITLE_LINES + _SAMPLE_LINES]
    layout = Layout(find_delimiter([line for line in lines if line.strip()][-20:]))
    table = [split(line, layout.delimiter)[: MAX_CHANNELS + 1] for line in lines]
    if any(len(row) > MAX_CHANNELS for row in table):
        raise ValueError(f"it has over {MAX_CHANNELS} columns. Save it with one sample a row.")
    labels = _find_header(layout, table)
    rows = [row for row in table[layout.title_lines :] if sum(map(is_number, row[:40])) >= 2]
    if not rows:
        raise ValueError("it holds no samples. Record again." if labels else _NO_EEG)
    width = int(np.median([len(row) for row in rows]))
    if labels and layout.delimiter == "," and width >= len(labels) + len(CHANNELS):
        raise ValueError(
            f"its rows have {width} cells under {len(labels)} headings, as if commas marked both "
            "columns and decimals. Save it with decimal points or with semicolons."
        )
    # R leaves the heading of its row names out, and quotes the names themselves.
    if labels and width == len(labels) + 1 and [row[0] for row in rows[:3]] == ["1", "2", "3"]:
        labels = ["", *labels]
        layout.channels = find_channels(labels)
    width = max(width, len(labels))
    columns = [[row[i].strip() if i < len(row) else "" for row in rows] for i in range(width)]
    cells = "".join(cell for column in columns for cell in column[:20])
    layout.decimal_comma = cells.count(",") > cells.count(".")
    if labels:
        _read_named(layout, labels, columns)
    else:
        _read_unnamed(layout, columns)
    return layout


def _find_header(layout: Layout, table: list[list[str]]) -> list[str]:
    """The last line that names the most channels; none if no line above the data names any."""
    header: list[str] = []
    for index, row in enumerate(table[:_MAX_TITLE_LINES]):
        labels = [cell.strip(" \t\xa0#%'\"\ufeff") for cell in row]
        if sum(map(is_number, labels)) >= len(CHANNELS):
            # pandas heads a nameless table with 0, 1, 2...
            counted = [label for label in labels if label]
            if not header:
                layout.title_lines = index + (counted == [str(i) for i in range(len(counted))])
            break
        try:
            channels = find_channels(labels)
        except ValueError as error:
            raise ValueError(f"{error}. Remove or rename one.") from None
        if channels and len(channels) >= len(layout.channels):
            header, layout.channels, layout.title_lines = labels, channels, index + 1
        elif not header and sum(map(bool, labels)) > len(CHANNELS) and _heads_data(table, index):
            raise ValueError(_NO_EEG)
    return header


def _heads_data(table: list[list[str]], index: int) -> bool:
    below = table[index + 1] if index + 1 < len(table) else []
    return len(below) == len(table[index]) and sum(map(is_number, below)) >= len(CHANNELS)


def _read_named(layout: Layout, labels: list[str], columns: list[list[str]]) -> None:
    names = [re.sub(r"[\W_]+", " ", label.lower()).strip() for label in labels]
    others = [i for i in range(len(labels)) if i not in layout.channels.values()]
    layout.uv_per_unit = {i: uv_per_unit(labels[i]) for i in layout.channels.values()}
    layout.battery = next((i for i in others if names[i].startswith("batt")), None)
    layout.packet = next((i for i in others if re.match(r"pack(et|age)", names[i])), None)
    named = [i for i in others if _TIME_NAME.search(names[i])]
    _choose_time(layout, columns, named or [i for i in others if _is_absolute_time(columns[i])])
    if layout.time is not None and layout.first_date is None:
        name = names[layout.time]
        units = (s for words, s in _UNITS_S.items() if re.search(rf"\b({words})\b", name))
        layout.unit_s = next(units, None)
    if "raw tp9" in names:
        layout.format = "mind-monitor"
    elif "timestamps" in names:
        layout.format = (
            "muse-lsl" if "tp9" in names else "muse-direct" if "eeg 1" in names else "csv"
        )


def _read_unnamed(layout: Layout, columns: list[list[str]]) -> None:
    """BrainFlow's table, perhaps reordered: the first four columns that do not count up are EEG."""
    rows = len(columns[0])
    values = [np.array([number(cell, layout.decimal_comma) for cell in c]) for c in columns]
    values = [column[np.isfinite(column)] for column in values]
    rising = [i for i, column in enumerate(values) if counts_up(column)]
    whole = [i for i in rising if (values[i] % 1 == 0).all()]
    absolute = [i for i, column in enumerate(columns) if _is_absolute_time(column)]
    _choose_time(layout, columns, absolute or [i for i in rising if i not in whole])
    layout.packet = next((i for i in whole[::-1] if i != layout.time), None)
    signals = [i for i, v in enumerate(values) if i not in rising + absolute and len(v) > rows / 2]
    # A packet number that never changes.
    if len(signals) > len(CHANNELS) and signals[0] == 0 and len(set(columns[0])) == 1:
        del signals[0]
    most = _MAX_UNNAMED_COLUMNS if layout.time is not None else len(CHANNELS) + 2
    if len(signals) < len(CHANNELS) or len(columns) > most:
        raise ValueError(
            f"it has {len(columns)} columns and no header, which is no Muse layout that we know. "
            "Add a first line that names them, such as timestamps,TP9,AF7,AF8,TP10."
        )
    layout.channels = dict(zip(CHANNELS, signals, strict=False))
    layout.format = "brainflow" if absolute and layout.packet is not None else "csv"


def counts_up(values: Floats) -> bool:
    """Whether these are times or counts, which may wrap or jitter, and not signal."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values)
    return bool((steps > 0).sum() > 9 * (steps < 0).sum())


def _is_absolute_time(column: list[str]) -> bool:
    cell = column[len(column) // 2] or column[0]
    return ":" in cell or to_unix(number(cell)) is not None


def _choose_time(layout: Layout, columns: list[list[str]], candidates: list[int]) -> None:
    """The finest clock finds the gaps. Another may still tell the date."""
    clocks: dict[int, tuple[float, float | None]] = {}
    for index in sorted(candidates, key=lambda i: -len(set(columns[i]))):
        first = next((cell for cell in columns[index] if ":" in cell or is_number(cell)), "")
        if ":" in first:
            reader = DateReader(first)
            start = reader(first)
            clocks[index] = start, None if reader.origin_s is None else start + reader.origin_s
        elif is_number(first):
            start = number(first, layout.decimal_comma)
            clocks[index] = start, to_unix(start)
        if index in clocks and layout.time is None:
            layout.time, layout.first_date = index, first if ":" in first else None
    if layout.time is not None:
        start, own = clocks[layout.time]
        unix = next((unix for _, unix in clocks.values() if unix is not None), None)
        layout.unit_s = 1.0 if layout.first_date else None
        if unix is not None and (layout.first_date or own is None):
            layout.origin_s = unix - start
