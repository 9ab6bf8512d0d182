"""A stretch of history as the page draws it, in at most MAX_POINTS points."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.samples import CHANNELS
from muse_agent.viewers.history import GESTURES, GRADES, LENGTH_S, MISSING, History, with_signal
from muse_agent.viewers.view import plain

MAX_POINTS = 300


class Series(Struct):
    """A value for each point, or null. The name is null for "no label"."""

    name: str | None
    values: list[int | None]


class Chart(Struct):
    """Times are Unix seconds; `oldest` is that of the first signal held, at any zoom.

    `state`, `prediction`, `contact` and `moving` give the seconds that each point spent in each
    value. `bands_percent` and `bpm` are means, and `counts` are sums.
    """

    now: int
    oldest: int | None
    start: int
    step_s: int
    state: list[Series]
    prediction: list[Series]
    contact: dict[str, list[Series]]
    moving: list[Series]
    bands_percent: list[Series]
    bpm: Series
    counts: list[Series]


def chart(history: History, now_s: int, unix_now: int, span_s: int, ago_s: int) -> Chart:
    """The `span_s` seconds that ended `ago_s` before `now_s`, which is `unix_now` on the wall."""
    step_s = math.ceil(span_s / MAX_POINTS)
    # On a fixed grid, so that a point keeps its value from one refresh to the next.
    end_s = ((now_s - ago_s) // step_s + 1) * step_s
    start_s = end_s - math.ceil(span_s / step_s) * step_s
    rows = history.rows(start_s, end_s).reshape(-1, step_s)
    held = with_signal(history.rows(now_s + 1 - LENGTH_S, now_s + 1))
    labels = [label and plain(label) for label in history.labels]
    return Chart(
        now=unix_now,
        oldest=unix_now + 1 - LENGTH_S + int(held[0]) if held.size else None,
        start=unix_now + start_s - now_s,
        step_s=step_s,
        state=_seconds(rows["state"], labels),
        prediction=_seconds(rows["prediction"], labels),
        contact={name: _seconds(rows[name], GRADES) for name in CHANNELS},
        moving=_seconds(rows["moving"], ["still", "moving"]),
        bands_percent=[_mean(band, rows[band]) for band in BANDS_HZ],
        bpm=_mean("bpm", rows["bpm"]),
        counts=[Series(name, rows[name].sum(axis=1).tolist()) for name in (*GESTURES, "blink")],
    )


def _seconds(indices: NDArray[np.uint8], names: Sequence[str | None]) -> list[Series]:
    """`indices` is (points, seconds). Names that never occur are left out."""
    return [
        Series(names[index], (indices == index).sum(axis=1).tolist())
        for index in np.unique(indices[indices != MISSING])
    ]


def _mean(name: str, values: NDArray[np.uint8]) -> Series:
    known = values != MISSING
    totals, counts = values.sum(axis=1, where=known).tolist(), known.sum(axis=1).tolist()
    return Series(name, [round(t / n) if n else None for t, n in zip(totals, counts, strict=True)])
