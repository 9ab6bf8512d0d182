"""The history as CSV for a spreadsheet: a row for each second with signal."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.samples import CHANNELS
from muse_agent.viewers.history import COUNTS, GRADES, MISSING, ROW, Rows, with_signal
from muse_agent.viewers.view import plain

_BLOCK_ROWS = 1000
_HEADINGS = (
    {name: f"contact_{name}" for name in CHANNELS}
    | {band: f"{band}_percent" for band in BANDS_HZ}
    | {name: f"{name}_count" for name in COUNTS}
)


def csv_blocks(rows: Rows, unix_start: int, labels: Sequence[str | None]) -> Iterator[bytes]:
    """The file in small pieces, so that the server can answer others in between."""
    columns = ROW.names or ()
    texts = [_as_text(label) if label else "" for label in labels]
    names = {"state": texts, "prediction": texts} | {name: [*GRADES] for name in CHANNELS}
    # Without the byte order mark, Excel misreads letters outside ASCII.
    heading = ",".join(["time_utc", *(_HEADINGS.get(name, name) for name in columns)])
    yield f"{heading}\r\n".encode("utf-8-sig")
    seconds = with_signal(rows)
    for at in range(0, len(seconds), _BLOCK_ROWS):
        block = seconds[at : at + _BLOCK_ROWS]
        table = [[_time(unix_start + second) for second in block.tolist()]]
        for name in columns:
            spell = names[name].__getitem__ if name in names else str
            table.append(["" if v == MISSING else spell(v) for v in rows[name][block].tolist()])
        text = io.StringIO()
        csv.writer(text).writerows(zip(*table, strict=True))
        yield text.getvalue().encode()


def _time(unix_s: int) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%d %H:%M:%S")


def _as_text(label: str) -> str:
    """An apostrophe before what a spreadsheet would take for a formula, number, date or truth."""
    # Where lists are written with semicolons, each one starts a cell.
    text = re.sub(r";(?=[\s\"]*[=+@-])", ";'", plain(label))
    converted = r"true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]*\d.*"
    return text if text[0].isalpha() and not re.fullmatch(converted, text, re.I) else f"'{text}"
