"""The history as CSV for a spreadsheet: a row for each second with signal."""

import csv
import io
import re
import time
from collections.abc import Iterator
from functools import lru_cache, partial

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.samples import CHANNELS
from muse_agent.viewers.history.keeper import History
from muse_agent.viewers.history.record import Record
from muse_agent.viewers.history.sums import GESTURES, MODELS, Sums, amount, mean, model_names
from muse_agent.viewers.words import plain

_BLOCK_S = 1800
_COUNTS = ("blink", *GESTURES)
_HEADINGS = (
    *("time_utc", "state", "prediction", "worn"),
    *(f"contact_{channel}" for channel in CHANNELS),
    *(f"{band}_percent" for band in BANDS_HZ),
    *("bpm", "moving"),
    *(f"{name}_count" for name in _COUNTS),
)
_FLAGS = {"worn": 1, "not_worn": 0, "moving": 1, "still": 0}


def csv_blocks(history: History, id: str, start_s: int, end_s: int) -> Iterator[bytes]:
    """Yield the CSV in small blocks, so that a long one neither fills memory nor delays others.

    Raises HistoryError.
    """
    models = history.read(id, lambda record: model_names(record.timeline.total(start_s, end_s)))
    headings = [*_HEADINGS, *(_as_text(f"state_{name}") for name in models)]
    # Without the byte order mark, Excel misreads letters outside ASCII.
    yield "\ufeff".encode() + _lines([headings])
    while start_s < end_s:
        start_s, block = history.read(id, partial(_block, start_s, end_s, models))
        if block:
            yield block


def _block(start_s: int, end_s: int, models: list[str], record: Record) -> tuple[int, bytes]:
    """The next rows from `start_s` on, and the time at which to go on."""
    first_s = record.timeline.first(start_s)
    if first_s is None:
        return end_s, b""
    start_s = max(start_s, first_s)
    end_s = min(start_s + _BLOCK_S, end_s)
    return end_s, _lines([_row(s, v, models) for s, v in record.timeline.read(1, start_s, end_s)])


def _row(at_s: int, sums: Sums, models: list[str]) -> list[object]:
    def name(group: str) -> str:
        return next(iter(sums.get(group, ())), "")

    means = (mean(sums, name) for name in (*BANDS_HZ, "bpm"))
    return [
        time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(at_s)),
        _as_text(name("state")),
        _as_text(name("prediction")),
        _FLAGS.get(name("signal")),
        *(name(f"contact/{channel}") for channel in CHANNELS),
        *(None if value is None else round(value) for value in means),
        _FLAGS.get(name("moving")),
        *(amount(sums, "counts", name) for name in _COUNTS),
        *(_as_text(name(f"{MODELS}{model}")) for model in models),
    ]


def _lines(rows: list[list[object]] | list[list[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


@lru_cache(maxsize=512)
def _as_text(label: str) -> str:
    """Prefix an apostrophe if a spreadsheet would read a formula, number, date or boolean."""
    if not label:
        return ""
    # Where lists are written with semicolons, each one starts a cell.
    text = re.sub(r";(?=[\s\"]*[=+@-])", ";'", plain(label))
    converted = r"true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]*\d.*"
    return text if text[0].isalpha() and not re.fullmatch(converted, text, re.I) else f"'{text}"
