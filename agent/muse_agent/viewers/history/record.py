"""All that is known of one headband: what the database has, and what has come since."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple

import msgspec

from muse_agent.messages import Sitting, Wearing
from muse_agent.processors.wearing import AWAY_S, OFF_S
from muse_agent.viewers.history.database import Database, Span
from muse_agent.viewers.history.seconds import LAST_S
from muse_agent.viewers.history.sums import Sums, amount
from muse_agent.viewers.history.timeline import Timeline

_decode = msgspec.json.Decoder(Sums).decode
_start = attrgetter("start_s")


class Report(NamedTuple):
    """An agent's summary of a wearing or a sitting, and the seconds that it covers."""

    start_s: int
    end_s: int
    message: Wearing | Sitting
    retained: bool


@dataclass
class Unsaved:
    """What is not yet saved. `seconds` holds each `Sums` as JSON, in a tenth of the memory."""

    seconds: dict[int, bytes] = field(default_factory=dict)
    reports: list[Report] = field(default_factory=list)


class Record:
    """Reads as if `unsaved` had been saved. Only `save` and the deletions change the database.

    Wearings are found in the seconds themselves, so one that is in progress, or that a crash cut
    short, is listed too. The agent's summary is attached when it comes.
    """

    def __init__(self, database: Database, id: str, unsaved: Unsaved) -> None:
        self._database, self._id = database, id
        seconds = [(at_s, _decode(text)) for at_s, text in unsaved.seconds.items()]
        self.timeline = Timeline(database, id)
        self.timeline.put(seconds)
        reports = [report for report in unsaved.reports if not self._was_deleted(report)]
        self._sittings = {r.start_s: r.message for r in reports if isinstance(r.message, Sitting)}
        spans = [Span(at_s, at_s + 1) for at_s, sums in seconds if amount(sums, "signal", "worn")]
        spans += [
            Span(r.start_s, r.end_s, r.message) for r in reports if type(r.message) is Wearing
        ]
        spans = self._joined(spans)
        self._old = {old.start_s: old for span in spans for old in self._stored_near(span)}
        self._new = self._joined([*self._old.values(), *spans])
        self._times_s = [*unsaved.seconds, *self._sittings, *(span.end_s for span in self._new)]

    def wearings(self, before_s: int = LAST_S) -> Iterator[Span]:
        """Those that start before that time, the latest first."""
        stored = self._database.wearings(self._id, before_s)
        kept = (span for span in stored if span.start_s not in self._old)
        new = [span for span in reversed(self._new) if span.start_s < before_s]
        return heapq.merge(kept, new, key=_start, reverse=True)

    def sittings(self, count: int) -> list[tuple[int, Sitting]]:
        """The latest ones with their starts, the latest first."""
        sittings = self._database.sittings(self._id, count) | self._sittings
        return [(start_s, sittings[start_s]) for start_s in sorted(sittings, reverse=True)[:count]]

    def save(self, now_s: int) -> None:
        self.timeline.save()
        self._database.replace_wearings(self._id, self._old.values(), self._new)
        for start_s, sitting in self._sittings.items():
            self._database.put_sitting(self._id, start_s, sitting)
        self._database.mark_days(self._id, self._times_s, now_s)

    def delete_wearing(self, at_s: int) -> Span | None:
        """Remove the wearing that holds this second, with its sittings. Returns it."""
        span = next(self.wearings(at_s + 1), None)
        if span is None or span.end_s <= at_s:
            return None
        stored = Timeline(self._database, self._id)
        stored.erase(span.start_s, span.end_s)
        stored.save()
        parts = [old for old in self._old.values() if span.start_s <= old.start_s < span.end_s]
        self._database.replace_wearings(self._id, [span, *parts], [])
        # A sitting may begin a moment before the headband is found to be worn.
        self._database.drop_sittings(self._id, span.start_s - OFF_S, span.end_s)
        self._database.note_deletion(self._id, span.start_s, span.end_s)
        return span

    def delete_all(self, now_s: int) -> Span:
        self._database.drop(self._id, 0, 2 * LAST_S)
        self._database.note_deletion(self._id, 0, now_s + 1)
        return Span(0, 2 * LAST_S)

    def _was_deleted(self, report: Report) -> bool:
        """Whether a report is about something that the wearer has deleted.

        That is so if the broker repeats it, or if the wearing was deleted while it went on. A
        recording that is replayed again after its deletion is stored again.
        """
        return any(
            report.start_s < gone.end_s
            and gone.start_s < report.end_s
            and (report.retained or report.end_s > gone.end_s + 1)
            for gone in self._database.deletions(self._id)
        )

    def _stored_near(self, span: Span) -> Iterator[Span]:
        stored = self._database.wearings(self._id, span.end_s + AWAY_S)
        return takewhile(lambda old: old.end_s + AWAY_S > span.start_s, stored)

    def _joined(self, spans: list[Span]) -> list[Span]:
        """In order, with those that are parts of one wearing made into one."""
        joined: list[Span] = []
        for span in sorted(spans, key=_start):
            if not joined or self._ends_between(joined[-1].end_s, span.start_s):
                joined.append(span)
                continue
            last = joined[-1]
            summaries = [summary for summary in (span.summary, last.summary) if summary]
            longest = max(summaries, key=attrgetter("length_s"), default=None)
            joined[-1] = Span(last.start_s, max(last.end_s, span.end_s), longest)
        return joined

    def _ends_between(self, start_s: int, end_s: int) -> bool:
        """Whether this pause ends a wearing: too long off the head, or too long without signal."""
        if not OFF_S <= end_s - start_s < AWAY_S:
            return end_s - start_s >= AWAY_S
        return amount(self.timeline.total(start_s, end_s), "signal", "not_worn") >= OFF_S
