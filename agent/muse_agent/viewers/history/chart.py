"""A stretch of history as the page draws it."""

import math

from msgspec import Struct

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.samples import CHANNELS
from muse_agent.viewers.history.database import DAY_S
from muse_agent.viewers.history.sums import COUNTED, MODELS, Sums, add, amount, mean, model_names
from muse_agent.viewers.history.timeline import QUARTER_S, WIDTHS_S, Timeline
from muse_agent.viewers.words import plain

MAX_POINTS = 300
RECENT_S = 12 * 3600
# The agent's clock may be this far ahead of ours, and its latest seconds are still "now".
_AHEAD_S = 3600


class Series(Struct):
    """A value for each point, or null. The name is null for "no label"."""

    name: str | None
    values: list[int | None]


class Chart(Struct):
    """The series that the page draws for one stretch of history.

    Times are Unix seconds. `oldest` and `newest` are the first and last second that is kept, and
    `recent` is the first of the 12 hours that end with `newest`.

    `signal`, `state`, `prediction`, `models`, `contact` and `moving` give the seconds that each
    point spent in each value. Time off the head counts only in `signal`, as "not_worn".
    `bands_percent` and `bpm` are means, and `counts` are sums.
    """

    now: int
    oldest: int | None
    newest: int | None
    recent: int | None
    start: int
    step_s: int
    signal: list[Series]
    state: list[Series]
    prediction: list[Series]
    models: dict[str, list[Series]]
    contact: dict[str, list[Series]]
    moving: list[Series]
    bands_percent: list[Series]
    bpm: Series
    counts: list[Series]


def chart(timeline: Timeline, now_s: int, span_s: int, end_s: int | None) -> Chart | None:
    """The `span_s` seconds up to `end_s` or now, in at most MAX_POINTS. None if nothing is kept."""
    least_s = math.ceil(span_s / MAX_POINTS)
    # Reading stored totals is much quicker than adding up their parts, so we accept up to four
    # times fewer points for it.
    width_s = max(width_s for width_s in WIDTHS_S if width_s <= 4 * least_s)
    return _chart(timeline, now_s, span_s, end_s, width_s, math.ceil(least_s / width_s) * width_s)


def week(timeline: Timeline, now_s: int, end_s: int | None) -> Chart | None:
    """A week in quarters of an hour. An eighth day leaves room for a change of summer time."""
    return _chart(timeline, now_s, 8 * DAY_S, end_s, QUARTER_S, QUARTER_S)


def _chart(
    timeline: Timeline, now_s: int, span_s: int, end_s: int | None, width_s: int, step_s: int
) -> Chart | None:
    newest_s = timeline.last()
    if newest_s is None:
        return None
    if now_s < newest_s < now_s + _AHEAD_S:
        now_s = newest_s
    # The points lie on a fixed grid, so that each keeps its value from one refresh to the next.
    stop_s = ((now_s if end_s is None else end_s) // step_s + 1) * step_s
    points: list[Sums] = [{} for _ in range(math.ceil(span_s / step_s))]
    start_s = stop_s - len(points) * step_s
    for at_s, sums in timeline.read(width_s, start_s, stop_s):
        add(points[(at_s - start_s) // step_s], sums)
    models = sorted({name for point in points for name in model_names(point)})
    return Chart(
        now=now_s,
        oldest=timeline.first(),
        newest=newest_s,
        recent=timeline.first(newest_s - RECENT_S),
        start=start_s,
        step_s=step_s,
        signal=_seconds(points, "signal"),
        state=_seconds(points, "state"),
        prediction=_seconds(points, "prediction"),
        models={plain(name): _seconds(points, f"{MODELS}{name}") for name in models},
        contact={name: _seconds(points, f"contact/{name}") for name in CHANNELS},
        moving=_seconds(points, "moving"),
        bands_percent=[_means(points, band) for band in BANDS_HZ],
        bpm=_means(points, "bpm"),
        counts=[Series(name, [amount(p, "counts", name) for p in points]) for name in COUNTED],
    )


def _seconds(points: list[Sums], group: str) -> list[Series]:
    """A series of seconds for each name in `group` that occurs at all."""
    names = sorted({name for point in points for name in point.get(group, ())})[:MAX_POINTS]
    return [
        Series(plain(name) or None, [amount(point, group, name) for point in points])
        for name in names
    ]


def _means(points: list[Sums], name: str) -> Series:
    means = (mean(point, name) for point in points)
    return Series(name, [None if value is None else round(value) for value in means])
