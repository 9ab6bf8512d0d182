"""Reads the logs of MusePlayer, MuseLab and Muse Direct: time, OSC path and values on each line."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from muse_agent.recordings.archive import line_blocks
from muse_agent.recordings.source import Rows, Source
from muse_agent.recordings.tables.cells import DateReader, number, split
from muse_agent.samples import CHANNELS

log = logging.getLogger(__name__)

_EEG_LINE = re.compile(
    r"""[\d"][^;\t]{0,40}?([,;\t])[ "]*((?:[^,;\t"]*/)?(?:\w+_)?eeg)[ "]*\1""", re.I
)
_BATTERY_SETTING = re.compile(r'battery_percent_remaining"*: *(\d{1,3})\b')


def is_osc_log(first_lines: list[str]) -> bool:
    return any(_EEG_LINE.match(line) for line in first_lines)


class OscLog(Source):
    """Reads the first headband's raw EEG, or its filtered EEG if that is all there is."""

    format = "osc-log"

    def __init__(self, path: Path, first_lines: list[str]) -> None:
        super().__init__(path)
        matches = [match for line in first_lines if (match := _EEG_LINE.match(line))]
        addresses = list(Counter(match[2] for match in matches))
        raw = [address for address in addresses if address.lower().rpartition("/")[2] == "eeg"]
        self._address, self._delimiter = (raw or addresses)[0], matches[0][1]
        if len(raw) > 1:
            log.warning("%s holds %d headbands; reading %r", path, len(raw), self._address)
        self.channels = {name: index for index, name in enumerate(CHANNELS)}
        self._first_time = split(matches[0].string, self._delimiter)[0]
        if ":" in self._first_time:
            self.unit_s, self.origin_s = 1.0, DateReader(self._first_time).origin_s

    def rows(self, positions: Sequence[int], quiet: bool = False) -> Iterator[Rows]:
        read_time = DateReader(self._first_time) if ":" in self._first_time else number
        lost = [math.nan] * (1 + len(CHANNELS))
        for block in line_blocks(self.path, quiet):
            rows = []
            for line in block.split("\n"):
                # A quoted time may hold the delimiter.
                quoted = line[: line.find('"', 1) + 1] if line[:1] == '"' else ""
                time, address, rest = (*line[len(quoted) :].split(self._delimiter, 2), "", "")[:3]
                time = quoted + time
                address = address.strip(' "')
                if address == self._address:
                    # The vendor's newer tools put all the values into one quoted cell.
                    cells = split(rest, self._delimiter)
                    cells = cells if len(cells) > 1 else rest.strip(' "').split(",")
                    rows.append([read_time(time), *map(number, cells[:4]), *lost][: len(lost)])
                elif address == f"{self._address}/dropped_samples":
                    rows += [lost, lost]
                elif self.battery_percent is None:
                    self._note_battery(address.lower(), rest)
            values = np.array(rows).reshape(-1, len(lost))
            yield Rows(values[:, 0], values[:, 1:][:, positions])

    def _note_battery(self, address: str, rest: str) -> None:
        percent = math.nan
        if address.endswith(("batt", "battery")):
            percent = number(rest.strip(' "').split(self._delimiter)[0])
            percent /= 100 if percent > 100 else 1  # MuseIO counts hundredths of a percent
        elif address.endswith("config") and (match := _BATTERY_SETTING.search(rest)):
            percent = float(match[1])
        if 0 <= percent <= 100:
            self.battery_percent = percent
