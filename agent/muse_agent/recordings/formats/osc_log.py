"""Reads the logs of MusePlayer, MuseLab and Muse Direct: time, OSC path and values on each line."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from muse_agent.recordings.formats.archive import IdleLines, line_blocks
from muse_agent.recordings.formats.reader import Reader, Rows
from muse_agent.recordings.formats.tables.cells import DateReader, is_number, number, split
from muse_agent.recordings.hints import Hints
from muse_agent.recordings.inference.channels import electrode, find_channels
from muse_agent.recordings.markers import Cue, Cues
from muse_agent.samples import AUX, CHANNELS

_TIME = r'(?P<time>"[^"]{1,40}"|(?:\d[\d./-]{5,9}[ T])?\d[\d:.+Z-]{0,30}%s(?: [AP]M)?)'
_ADDRESS = r"""(?P<address>[^\s,;|"']{1,200})"""
_LINES = {
    # A comma in the time is a decimal mark, unless commas separate the columns.
    delimiter: re.compile(
        r" *"
        + _TIME % ("" if delimiter == "," else r"(?:,\d{1,9})?")
        + rf""" *{re.escape(delimiter)}[ "']*{_ADDRESS}["']?(?: *{re.escape(delimiter)}|\s|$)"""
    )
    for delimiter in ",;\t| "
}
_EEG = re.compile(r"(?i)(.*/)?(\w+_)?eeg/?")
# OSC's own note of the values' types, such as `ffff`.
_TYPE_TAGS = re.compile(r"""^[\s"',]*[fdish]+\b["']?[\s,;|]*""")
_MARKER = re.compile(r"(?i)(.*/)?(markers?(/.*)?|annotation)")
_BATTERY_SETTING = re.compile(r'battery_percent_remaining"*: *(\d{1,3})\b')


def _eeg_lines(lines: list[str]) -> list[tuple[str, re.Match[str]]]:
    """The delimiter and the match of each line that holds EEG."""
    return [
        (delimiter, match)
        for line in lines
        if "eeg" in line.lower()
        for delimiter, pattern in _LINES.items()
        if (match := pattern.match(line)) and _EEG.fullmatch(match["address"])
    ]


def is_osc_log(first_lines: list[str]) -> bool:
    """Whether the file is an OSC log.

    A file whose header names the electrodes is read as a table, since their order may differ.
    """
    headings = re.split(r"[,;\t| ]", first_lines[0][:2000])
    return sum(map(bool, map(electrode, headings))) < len(CHANNELS) and bool(
        _eeg_lines(first_lines)
    )


def _headband(address: str) -> str:
    return address.rstrip("/").rpartition("/")[0]


def _is_raw(address: str) -> bool:
    return address.lower().rstrip("/").rpartition("/")[2] == "eeg"


class OscLog(Reader):
    """Reads one headband's raw EEG, or its filtered EEG if that is all there is."""

    format = "osc-log"

    def __init__(self, path: Path, first_lines: list[str], hints: Hints) -> None:
        super().__init__(path)
        found = _eeg_lines(first_lines)
        addresses = list(Counter(match["address"] for _, match in found))
        # Muse Direct tells headbands apart by the start of the path, as in `Person0/eeg`.
        headbands = list(dict.fromkeys(map(_headband, addresses)))
        first_raw = next((a for a in addresses if _is_raw(a)), addresses[0])
        names = [[name, *(a for a in addresses if _headband(a) == name)] for name in headbands]
        _, *own = names[self.choose(names, hints.source, headbands.index(_headband(first_raw)))]
        self._address = next(filter(_is_raw, own), own[0])
        self._others = tuple(
            f"{name}/" for name in headbands if name not in ("", _headband(own[0]))
        )
        self._delimiter, first = next(f for f in found if f[1]["address"] == self._address)
        values = self._values(first.string[first.end() :])
        self.labels = [""] * len(values)
        if sum(map(is_number, values)) == len(CHANNELS) + 1:
            self.labels[len(CHANNELS)] = AUX
        self.channels = {name: index for index, name in enumerate(CHANNELS)}
        if hints.columns:
            try:
                self.channels = find_channels(self.labels, hints.columns)
            except ValueError as error:
                raise self.error(f"{error} Count the values after the OSC path.") from None
        self._first_time = first["time"].strip('"')
        if ":" in self._first_time:
            self.unit_s, self.origin_s = 1.0, DateReader(self._first_time).origin_s

    def _values(self, rest: str) -> list[str]:
        rest = _TYPE_TAGS.sub("", rest, 1)
        cells = split(rest, self._delimiter.strip(" ") or None)
        if len(filled := [cell for cell in cells if cell.strip()]) != 1:
            return cells
        # Some tools put all the values into one cell, or print them as a list.
        text = filled[0].strip(" ()[]")
        return text.split() if " " in text else text.split(",")

    def rows(
        self, positions: Sequence[int], quiet: bool = False, cues: Cues | None = None
    ) -> Iterator[Rows]:
        read_time = DateReader(self._first_time) if ":" in self._first_time else number
        pattern, idle = _LINES[self._delimiter], IdleLines(self.path)
        count, lost = 0, 0.0
        for block in line_blocks(self.path, quiet):
            lost += 0 if block else math.inf
            rows: list[list[float]] = []
            lines = block.split("\n")
            for match in filter(None, map(pattern.match, lines)):
                address, rest = match["address"], match.string[match.end() :]
                if address == self._address:
                    cells = self._values(rest)
                    uv = [_number(cells[i]) if i < len(cells) else math.nan for i in positions]
                    rows.append([read_time(match["time"].strip('"')), lost, *uv])
                    lost = 0.0
                elif address == f"{self._address}/dropped_samples":
                    dropped = number((self._values(rest) or [""])[0])
                    lost += round(dropped) if 0 <= dropped < 1e9 else math.inf
                elif _MARKER.fullmatch(address):
                    if cues:
                        cues.add(Cue(self._label(address, rest), count + len(rows)))
                elif self.battery_percent is None and not address.startswith(self._others):
                    self._note_battery(address.lower(), rest)
            idle.note(len(lines), len(rows))
            count += len(rows)
            values = np.array(rows).reshape(-1, 2 + len(positions))
            yield Rows(values[:, 0], values[:, 2:], values[:, 1])

    def _label(self, address: str, rest: str) -> str:
        """A marker's label: the path for Mind Monitor's buttons, and the text for other tools."""
        if address.lower().rstrip("s").endswith(("marker", "annotation")):
            cells = split(_TYPE_TAGS.sub("", rest, 1) or rest, self._delimiter.strip(" ") or "\t")
            return cells[0].strip(" '\"") if cells and cells[0].strip(" '\"") else address
        return address

    def _note_battery(self, address: str, rest: str) -> None:
        percent = math.nan
        if address.endswith(("batt", "battery")):
            percent = number((self._values(rest) or [""])[0])
            percent /= 100 if percent > 100 else 1  # MuseIO counts hundredths of a percent
        elif address.endswith("config") and (match := _BATTERY_SETTING.search(rest)):
            percent = float(match[1])
        if 0 <= percent <= 100:
            self.battery_percent = percent


def _number(cell: str) -> float:
    """A value, perhaps with the punctuation of a printed tuple around it."""
    return number(cell.strip(" (),"))
