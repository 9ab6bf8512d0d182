"""Runs a feedback sitting: alpha four times a second, against a baseline that stays put."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Annotated, Final, Literal

import numpy as np
from msgspec import Meta, Struct

from muse_agent.dsp.alpha import WINDOW_SAMPLES, AlphaMeter, measure
from muse_agent.dsp.contact import too_filled
from muse_agent.dsp.iir import LEAD_IN
from muse_agent.messages import Feedback, FeedbackReason, SignalMessage, Sitting
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.contact import ContactProcessor
from muse_agent.processors.signal import Signal
from muse_agent.samples import EARS, RATE_HZ, TICK

BASELINE_FORMAT_VERSION: Final = 1
BASELINE_S = 60
# A sitting is given up after this long without usable signal.
LOST_S = 120
_TICKS_PER_S = RATE_HZ // TICK
# The level is 50 at the baseline, and reaches 0 and 100 this far from it.
_HALF_SCALE_DB = 6.0
# The value is held through a blink. An ear that stays noisy keeps its last value for a while
# longer, since the two ears differ and leaving one out at once would move the mean.
_HOLD_TICKS, _EAR_HOLD_TICKS = 5, 5 * _TICKS_PER_S
# Without an alpha rhythm, the contrast rarely passes this.
_ALPHA_DB = 1.0
_LEAST_JUDGED_S = 30
NO_ALPHA = (
    "No alpha rhythm showed in this sitting, so the level followed little but noise. Try again "
    "with your eyes closed and the ear electrodes on bare skin. Many people show no alpha on a "
    "Muse, and this feedback cannot work for them."
)

Outcome = Literal["finished", "stopped", "lost"]


class Baseline(Struct, frozen=True, kw_only=True):
    """The median alpha contrast over a minute, in dB, and the time at which that minute ended."""

    format_version: int = BASELINE_FORMAT_VERSION
    db: Annotated[float, Meta(ge=-100, le=100)]
    time: Annotated[str, Meta(max_length=40)] | None


@dataclass(slots=True)
class _Run:
    """The phase under way. `tenths_db` counts the ticks at each value, so it stays small."""

    length_s: float | None
    in_baseline: bool
    start_s: float | None = None
    last_s: float | None = None
    heard_s: float | None = None
    ticks: int = 0
    tenths_db: Counter[int] = field(default_factory=Counter)

    def percentile_db(self, percent: float) -> float:
        return float(np.percentile(list(self.tenths_db.elements()), percent)) / 10


class FeedbackProcessor(Processor):
    """Gives `Feedback` while a sitting runs, and `Sitting` when it ends. Otherwise it is idle.

    Attributes:
        baseline: What levels are measured against.
        on_baseline: Gets each new baseline, to save it.
    """

    def __init__(self, signal: Signal, contact: ContactProcessor) -> None:
        super().__init__(signal)
        self.baseline: Baseline | None = None
        self.on_baseline: Callable[[Baseline], None] = lambda _: None
        self._contact = contact
        self._ears = [ear for ear in EARS if ear in signal.channels]
        self._meters: list[AlphaMeter] = []
        self._run: _Run | None = None
        self._waiting: FeedbackReason = "warming_up"

    @property
    def running(self) -> bool:
        return self._run is not None

    def start(self, length_s: float | None, new_baseline: bool) -> None:
        """Begin a sitting of that length, or one with no set end. A new baseline comes first."""
        self._run, self.period_samples = _Run(length_s, new_baseline), TICK
        self._meters, self._waiting = [AlphaMeter() for _ in self._ears], "warming_up"

    def stop(self, outcome: Outcome = "stopped") -> Messages:
        """End the sitting. A baseline that is not complete leaves the old one in place."""
        run, self._run, self.period_samples = self._run, None, None
        return [self._summary(run, outcome)] if run else ()

    def finish(self, shortest_s: float) -> Messages:
        return self.stop("stopped" if self._run and self._run.length_s is not None else "finished")

    def on_gap(self, length_s: float) -> Messages:
        self._waiting = "gap"
        if not self._run or length_s < 1:
            return ()
        self._meters = [AlphaMeter() for _ in self._ears]
        # No tick comes while the link is down, so whoever plays a tone must hear of it now.
        return [self._feedback(self._run, None, "gap")] if math.isinf(length_s) else ()

    def wait(self, clock_s: float) -> Messages:
        run = self._run
        if run and run.heard_s is None:
            run.heard_s = clock_s
        ends = run and run.length_s is not None and clock_s - (run.heard_s or 0) > LOST_S
        return self.stop("lost") if ends else ()

    def step(self) -> Messages:
        run, clock_s = self._run, self.signal.clock_s(self.signal.sample - 1)
        assert run
        db, reason = self._contrast()
        run.start_s = run.start_s if run.ticks else clock_s
        run.last_s, run.ticks = clock_s, run.ticks + 1
        if db is not None:
            run.heard_s = clock_s
            run.tenths_db[round(10 * db)] += 1
        messages: list[SignalMessage] = [self._feedback(run, db, reason)]
        if self._remaining_s(run) == 0:
            if run.in_baseline:
                self.baseline = Baseline(db=run.percentile_db(50), time=self.signal.time(clock_s))
                self._run = run = _Run(run.length_s, in_baseline=False, heard_s=clock_s)
                self.on_baseline(self.baseline)
            if self._remaining_s(run) == 0:
                messages += self.stop("finished")
        return messages

    def _contrast(self) -> tuple[float | None, FeedbackReason | None]:
        """The mean over the ears that are usable, or why none is."""
        recent, channels = self.signal.standard, self.signal.channels
        rows = [channels.index(ear) for ear in self._ears]
        whole = [recent.usable >= WINDOW_SAMPLES] * len(rows)
        if all(whole) and rows and recent.holes is not None:
            whole = (~too_filled(recent.holes[rows, -LEAD_IN - WINDOW_SAMPLES :])).tolist()
        touching = [self._contact.touches(ear) for ear in self._ears]
        measured = measure(recent.filtered_uv[rows, -WINDOW_SAMPLES:])
        for meter, row, *usable in zip(self._meters, measured, whole, touching, strict=True):
            meter.update(row if all(usable) else None)
        if not any(whole):
            return None, self._waiting if recent.usable < WINDOW_SAMPLES else "gap"
        if not any(touching):
            return None, "no_contact" if self._contact.contact else self._waiting
        known = [(meter.stale_ticks, db) for meter in self._meters if (db := meter.db) is not None]
        if not known or min(known)[0] > _HOLD_TICKS:
            return None, "artifact" if known else "warming_up"
        return round(fmean(db for stale, db in known if stale <= _EAR_HOLD_TICKS), 2), None

    def _remaining_s(self, run: _Run) -> float | None:
        """A baseline counts only usable signal, and a sitting all signal."""
        if run.in_baseline:
            return max(0.0, BASELINE_S - run.tenths_db.total() / _TICKS_PER_S)
        return None if run.length_s is None else max(0.0, run.length_s - run.ticks / _TICKS_PER_S)

    def _level(self, run: _Run, db: float | None) -> float | None:
        if db is None or self.baseline is None or run.in_baseline:
            return None
        return round(min(max(50 + 50 * (db - self.baseline.db) / _HALF_SCALE_DB, 0.0), 100.0), 1)

    def _feedback(self, run: _Run, db: float | None, reason: FeedbackReason | None) -> Feedback:
        return Feedback(
            **self.signal.stamp(),
            db=db,
            level=self._level(run, db),
            reason=reason,
            phase="baseline" if run.in_baseline else "sitting",
            remaining_s=self._remaining_s(run),
        )

    def _summary(self, run: _Run, outcome: Outcome) -> Sitting:
        signal, ticks = self.signal, 0 if run.in_baseline else run.ticks
        usable = run.tenths_db.total() if ticks else 0
        median_db = round(run.percentile_db(50), 2) if usable else None
        has_alpha, note = None, None
        if usable >= _LEAST_JUDGED_S * _TICKS_PER_S:
            has_alpha = run.percentile_db(90) > _ALPHA_DB
            note = None if has_alpha else NO_ALPHA
        if run.in_baseline:
            note = "The baseline was not complete, so it was not saved."
        if outcome == "lost":
            note = f"The sitting ended after {LOST_S} s without usable signal. {note or ''}".strip()
        end = signal.time(run.last_s) or signal.stamp()["time"]
        return Sitting(
            id=signal.id,
            time=end,
            sample=signal.sample,
            start=signal.time(run.start_s) if ticks else end,
            length_s=ticks / _TICKS_PER_S,
            usable_share=round(usable / max(ticks, 1), 3),
            median_level=self._level(run, median_db),
            median_db=median_db,
            baseline=self.baseline.time if self.baseline else None,
            outcome=outcome,
            has_alpha=has_alpha,
            note=note,
        )
