"""Works out from a table's first lines what each column means."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from muse_agent.recordings.formats.reader import MAX_CHANNELS
from muse_agent.recordings.formats.tables.cells import (
    find_delimiter,
    is_missing,
    is_number,
    number,
    split,
)
from muse_agent.recordings.formats.tables.clocks import (
    TIME_NAME,
    Clock,
    best_clock,
    is_absolute_time,
    is_counter,
    read_clock,
)
from muse_agent.recordings.inference.channels import (
    NOT_RAW,
    find_channels,
    numbered_positions,
    uv_per_unit,
)
from muse_agent.recordings.inference.timing import counts_up
from muse_agent.samples import AUX, CHANNELS

_MAX_TITLE_LINES = 100
_SAMPLE_LINES = 600
# BrainFlow's widest Muse table has 11 columns, and pandas may add an index.
_MAX_UNNAMED_COLUMNS = 13
_MARKER_NAME = re.compile(r".*markers? ?\d*|(stim|trigger|event|element|annotation|note)s? ?\d*")
_EEG_ADDRESS = re.compile(r"(?i)(?<![\w/])[\w.-]{0,40}(/[\w.-]{1,40}){0,4}/eeg(?![\w/])")
_NO_EEG = "it has no columns of raw EEG, such as TP9, AF7, AF8 and TP10. "
_GIVE_EEG = "Give a capture, or a CSV, EDF, BDF or XDF file with raw EEG in it."


@dataclass
class Layout:
    """What each column of a table means. Columns are counted from zero.

    Attributes:
        title_lines: Lines before the data, the header included.
        address: Matches the lines of EEG, if they stand among those of other OSC paths.
        labels, numbered: As in `Reader`.
        packet: A column with the number of each sample's Bluetooth packet.
        counts_samples: Whether that column may number the samples instead.
        markers: The heading of each column that may hold markers.
        idle: The columns that are empty in rows of EEG. They belong to another sensor or to events.
    """

    delimiter: str | None
    format: str = "csv"
    title_lines: int = 0
    address: re.Pattern[str] | None = None
    decimal_comma: bool = False
    width: int = 0
    channels: dict[str, int] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    numbered: list[int] = field(default_factory=list)
    uv_per_unit: dict[int, float] = field(default_factory=dict)
    clock: Clock | None = None
    packet: int | None = None
    counts_samples: bool = False
    battery: int | None = None
    markers: dict[int, str] = field(default_factory=dict)
    idle: list[int] = field(default_factory=list)


def find_layout(lines: list[str], chosen: Sequence[str] = ()) -> Layout:
    """The layout of the table that starts with `lines`. Raises ValueError with cause and fix.

    Args:
        chosen: The columns of the Muse's four channels, if the user has named them.
    """
    lines = lines[: _MAX_TITLE_LINES + _SAMPLE_LINES]
    layout = Layout(find_delimiter([line for line in lines if line.strip()][-20:]))
    table = [split(line, layout.delimiter)[: MAX_CHANNELS + 1] for line in lines]
    if any(len(row) > MAX_CHANNELS for row in table):
        raise ValueError(
            f"it has over {MAX_CHANNELS} columns, as with one epoch a row or one channel a row. "
            "Save it with one sample a row."
        )
    labels = _find_header(layout, table, chosen)
    rows = _data_rows(layout, lines, table)
    if not rows:
        raise ValueError("it holds no samples. Record again." if labels else _NO_EEG + _GIVE_EEG)
    width = int(np.median([len(row) for row in rows]))
    if labels and layout.delimiter == "," and width >= len(labels) + len(CHANNELS):
        raise ValueError(
            f"its rows have {width} cells under {len(labels)} headings, as if commas marked both "
            "columns and decimals. Save it with decimal points or with semicolons."
        )
    # R leaves the heading of its row names out, and quotes the names themselves.
    if labels and width == len(labels) + 1 and [row[0] for row in rows[:3]] == ["1", "2", "3"]:
        labels = ["", *labels]
    layout.width = width = max(width, len(labels))
    columns = [[row[i].strip() if i < len(row) else "" for row in rows] for i in range(width)]
    cells = "".join(cell for column in columns for cell in column[:20])
    layout.decimal_comma = cells.count(",") > cells.count(".")
    layout.labels = labels + [""] * (width - len(labels))
    layout.channels = find_channels(layout.labels, chosen)
    if labels:
        layout.numbered = [] if chosen else numbered_positions(labels)
        _read_named(layout, labels, columns)
    else:
        _read_unnamed(layout, columns)
    eeg = [row for row in rows if any(map(is_number, _cells(row, layout.channels.values())))]
    layout.idle = [
        i
        for i in range(width)
        if sum(is_missing(*_cells(row, [i])) for row in eeg[:50]) > 0.5 * len(eeg[:50])
    ]
    return layout


def _cells(row: list[str], columns: Iterable[int]) -> list[str]:
    return [row[column] if column < len(row) else "" for column in columns]


def _data_rows(layout: Layout, lines: list[str], table: list[list[str]]) -> list[list[str]]:
    data = [
        (line, row)
        for line, row in list(zip(lines, table, strict=True))[layout.title_lines :]
        if sum(map(is_number, row[:40])) >= 2
    ]
    addresses = [
        match[0] for line, _ in data if "/" in line and (match := _EEG_ADDRESS.search(line))
    ]
    if len(addresses) > len(data) / 20:
        layout.address = re.compile(rf"(?<![\w/]){re.escape(addresses[0])}(?![\w/])")
    return [row for line, row in data if not layout.address or layout.address.search(line)]


def _find_header(layout: Layout, table: list[list[str]], chosen: Sequence[str]) -> list[str]:
    """The last line that names the most channels; none if no line above the data names any."""
    header: list[str] = []
    most = 1
    for index, row in enumerate(table[:_MAX_TITLE_LINES]):
        labels = [cell.strip(" \t\xa0#%'\"\ufeff") for cell in row]
        if sum(map(is_number, labels)) >= len(CHANNELS):
            # pandas gives a table without column names the header 0, 1, 2...
            counted = [label for label in labels if label]
            if not header:
                layout.title_lines = index + (counted == [str(i) for i in range(len(counted))])
            break
        if chosen:
            if sum(map(bool, labels)) >= max(most, len(CHANNELS)) and not any(
                map(is_number, labels)
            ):
                header, most, layout.title_lines = labels, sum(map(bool, labels)), index + 1
        elif len(channels := find_channels(labels)) >= most:
            header, most, layout.title_lines = labels, len(channels), index + 1
        elif not header:
            _refuse_other_header(labels, table[index + 1] if index + 1 < len(table) else [])
    return header


def _refuse_other_header(labels: list[str], below: list[str]) -> None:
    """Refuse a header that names no EEG. If it were skipped, its columns would be read as EEG."""
    if sum(map(is_number, below)) < len(CHANNELS) or any(map(is_number, labels)):
        return
    if sum(bool(NOT_RAW.search(label.lower())) for label in labels) >= 3:
        raise ValueError(_NO_EEG + _GIVE_EEG)
    if len(below) == len(labels) and sum(map(bool, labels)) > len(CHANNELS):
        raise ValueError(
            _NO_EEG + "If it has them under other headings, name those with --columns."
        )


def _read_named(layout: Layout, labels: list[str], columns: list[list[str]]) -> None:
    names = [re.sub(r"[\W_]+", " ", label.lower()).strip() for label in labels]
    others = [i for i in range(len(labels)) if i not in layout.channels.values()]
    layout.uv_per_unit = {i: uv_per_unit(label) for i, label in enumerate(labels)}
    layout.battery = next((i for i in others if names[i].startswith("batt")), None)
    layout.packet = next((i for i in others if re.match(r"pack(et|age)", names[i])), None)
    layout.markers = {i: labels[i] for i in others if _MARKER_NAME.fullmatch(names[i])}
    named = [i for i in others if TIME_NAME.search(names[i]) and i not in layout.markers]
    absolute = [i for i in others if i not in named and is_absolute_time(columns[i])]
    clocks = _clocks(layout, columns, named, names)
    # A time that goes up by one is a counter, unless band powers show that it is in seconds.
    if not any(name.startswith("alpha") for name in names):
        if (counter := next(filter(is_counter, clocks), None)) and layout.packet is None:
            layout.packet, layout.counts_samples = counter.column, True
        clocks = [clock for clock in clocks if not is_counter(clock)]
    layout.clock = best_clock(clocks or _clocks(layout, columns, absolute, names))
    if "raw tp9" in names:
        layout.format = "mind-monitor"
    elif "package num" in names:
        layout.format = "brainflow"
    elif "timestamps" in names:
        layout.format = (
            "muse-lsl" if "tp9" in names else "muse-direct" if "eeg 1" in names else "csv"
        )
    # muse-lsl writes its header before the first marker has come, and then adds their column.
    if layout.format == "muse-lsl" and not layout.markers:
        extra = columns[len(labels)] if len(columns) > len(labels) else []
        if sum(is_number(cell) and number(cell) != 0 for cell in extra) <= len(extra) / 2:
            layout.markers = {len(labels): ""}


def _read_unnamed(layout: Layout, columns: list[list[str]]) -> None:
    """Read a table without a header as BrainFlow's, whose columns may have been reordered.

    The first four columns that do not count up are taken as the EEG.
    """
    rows = len(columns[0])
    values = [np.array([number(cell, layout.decimal_comma) for cell in c]) for c in columns]
    values = [column[np.isfinite(column)] for column in values]
    others = [i for i in range(len(columns)) if i not in layout.channels.values()]
    rising = [i for i in others if counts_up(values[i])]
    whole = [i for i in rising if (values[i] % 1 == 0).all()]
    absolute = [i for i in others if is_absolute_time(columns[i])]
    candidates = absolute or [i for i in rising if i not in whole]
    layout.clock = best_clock(_clocks(layout, columns, candidates, [""] * len(columns)))
    time = layout.clock.column if layout.clock else None
    layout.packet = next((i for i in whole[::-1] if i != time), None)
    if absolute and layout.packet is not None:
        layout.format = "brainflow"
        if time == len(columns) - 2 and len(columns) - 1 > layout.packet + len(CHANNELS) + 1:
            layout.markers = {len(columns) - 1: ""}
    if layout.channels:
        return
    signals = [i for i, v in enumerate(values) if i not in rising + absolute and len(v) > rows / 2]
    # A first column that never changes is a packet number that the tool did not fill in.
    if len(signals) > len(CHANNELS) and signals[0] == 0 and len(set(columns[0])) == 1:
        del signals[0]
    most = _MAX_UNNAMED_COLUMNS if layout.clock else len(CHANNELS) + 2
    if len(signals) < len(CHANNELS) or len(columns) > most:
        raise ValueError(
            f"it has {len(columns)} columns and no header, which is no Muse layout that we know. "
            "If it holds raw EEG, give the numbers of TP9, AF7, AF8 and TP10 with --columns."
        )
    layout.channels = dict(zip(CHANNELS, signals, strict=False))
    # BrainFlow puts the auxiliary input between the EEG and the time.
    if layout.format == "brainflow" and time == signals[3] + 2 and time - 1 in signals:
        layout.labels[time - 1] = AUX


def _clocks(
    layout: Layout, columns: list[list[str]], candidates: list[int], names: list[str]
) -> list[Clock]:
    clocks = (read_clock(i, names[i], columns[i], layout.decimal_comma) for i in candidates)
    return [clock for clock in clocks if clock]
