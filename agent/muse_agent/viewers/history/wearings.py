"""The list of stored wearings, a page at a time."""

from itertools import islice

from msgspec import Struct

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.messages import LabelTimes, Wearing
from muse_agent.processors.wearing import OFF_S, SHORTEST_S
from muse_agent.viewers.history.database import Span
from muse_agent.viewers.history.record import Record
from muse_agent.viewers.history.sums import GESTURES, MODELS, Sums, amount, mean, model_names
from muse_agent.viewers.wearing_view import WearingView, wearing_view

PAGE = 5
# The agent's length of a wearing and ours differ a little, since we count whole seconds.
_SLACK_S = 3


class StoredWearing(Struct):
    """Times are Unix seconds, and `end` is the first one after the wearing."""

    start: int
    end: int
    in_progress: bool
    summary: WearingView
    gestures: dict[str, int]


class Wearings(Struct):
    """The latest come first. `more` says whether there are earlier ones."""

    wearings: list[StoredWearing]
    more: bool


def wearings(record: Record, now_s: int, before_s: int) -> Wearings:
    listed = (
        span
        for span in record.wearings(before_s)
        if span.summary or span.end_s - span.start_s >= SHORTEST_S
    )
    spans = list(islice(listed, PAGE + 1))
    return Wearings([_stored(record, span, now_s) for span in spans[:PAGE]], len(spans) > PAGE)


def _stored(record: Record, span: Span, now_s: int) -> StoredWearing:
    """One listed wearing. It prefers the agent's summary, since the page may have missed a part."""
    sums, length_s = record.timeline.total(span.start_s, span.end_s), span.end_s - span.start_s
    summary = (
        span.summary if span.summary and span.summary.length_s + _SLACK_S >= length_s else None
    )
    return StoredWearing(
        start=span.start_s,
        end=span.end_s,
        in_progress=summary is None and abs(now_s - span.end_s) < OFF_S,
        summary=wearing_view(summary or _summary(sums, length_s)),
        gestures={name: count for name in GESTURES if (count := amount(sums, "counts", name))},
    )


def _summary(sums: Sums, length_s: int) -> Wearing:
    """What the agent would say of these seconds."""

    def times(group: str) -> LabelTimes:
        label_s = {label: float(s) for label, s in sums.get(group, {}).items() if label}
        return LabelTimes(label_s=label_s, unlabelled_s=length_s - sum(label_s.values()))

    main, worn_s = times("state"), amount(sums, "signal", "worn")
    return Wearing(
        id="",
        time=None,
        sample=0,
        start=None,
        length_s=length_s,
        label_s=main.label_s,
        unlabelled_s=main.unlabelled_s,
        bands={band: p / 100 for band in BANDS_HZ if (p := mean(sums, band)) is not None},
        blinks_per_min=60 * amount(sums, "counts", "blink") / worn_s if worn_s else None,
        mean_bpm=mean(sums, "bpm"),
        models={name: times(f"{MODELS}{name}") for name in model_names(sums)},
    )
