"""Sums up each wearing, from putting the headband on to taking it off."""

import math
from dataclasses import dataclass

from muse_agent.messages import LabelTimes, Quality, SignalMessage, Wearing
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.signal import Signal
from muse_agent.samples import MAX_HOLE_S
from muse_agent.tally import MAIN, Tally

# A wearing ends after this long off the head, or this long without signal.
OFF_S, AWAY_S = 20, 60
# A headband that is being handled can seem worn for a moment, which must not replace a real
# wearing's summary.
SHORTEST_S = 15


@dataclass(slots=True)
class _Span:
    """The first and last worn seconds. They stay on the chunks' clock until the wearing ends,
    because the wall clock may be set in the meantime."""

    first_s: float | None
    last_s: float | None = None
    last_sample: int = 0
    length_s: float = 0.0


class WearingProcessor(Processor):
    """Gives a `Wearing` when one ends, from the messages of the other processors."""

    def __init__(self, signal: Signal) -> None:
        super().__init__(signal)
        self._tally = Tally()
        self._span: _Span | None = None
        self._clock_s: float | None = None
        self._off_s = self._pause_s = 0.0

    def on_message(self, message: SignalMessage) -> Messages:
        if isinstance(message, Quality):
            return self._second(message)
        self._tally.add(message)
        return ()

    def on_gap(self, length_s: float) -> Messages:
        """Where there is a clock, the next second shows how long the gap was."""
        if self.signal.clock_s(0) is not None or not MAX_HOLE_S < length_s < math.inf:
            return ()
        self._pause_s += length_s
        return self.finish(SHORTEST_S) if length_s > AWAY_S else ()

    def wait(self, clock_s: float | None) -> Messages:
        return self.finish(SHORTEST_S) if self._since_s(clock_s) > AWAY_S else ()

    def finish(self, shortest_s: float) -> Messages:
        span, self._span = self._span, None
        return [self._summary(span)] if span and self._tally.worn_s >= shortest_s else ()

    def _since_s(self, clock_s: float | None) -> float:
        return 0 if clock_s is None or self._clock_s is None else clock_s - self._clock_s

    def _second(self, quality: Quality) -> Messages:
        clock_s = self.signal.clock_s(quality.sample - 1)
        ended = self.wait(clock_s)
        # The clock jitters, so anything near one second counts as exactly one.
        since_s = self._since_s(clock_s)
        self._pause_s += since_s if since_s > 1.25 else 1
        self._clock_s = clock_s
        if quality.worn and self._span is None:
            self._span, self._tally, self._pause_s = _Span(clock_s), Tally(self._tally), 1
        self._tally.add(quality)
        if quality.worn and (span := self._span):
            span.last_s, span.last_sample = clock_s, quality.sample
            span.length_s += self._pause_s
            self._off_s = self._pause_s = 0
            return ended
        self._off_s += 1
        return [*ended, *self.finish(SHORTEST_S)] if self._off_s >= OFF_S else ended

    def _summary(self, span: _Span) -> Wearing:
        tally, length_s = self._tally, round(span.length_s)
        main, mean_bpm = tally.label_s[MAIN], tally.mean_bpm
        return Wearing(
            id=self.signal.id,
            time=self.signal.time(span.last_s),
            sample=span.last_sample,
            start=self.signal.time(span.first_s),
            length_s=length_s,
            label_s=dict(main),
            unlabelled_s=length_s - main.total(),
            bands={band: round(share, 4) for band, share in tally.bands.items()},
            blinks_per_min=round(60 * tally.blinks / tally.worn_s, 1),
            mean_bpm=mean_bpm and round(mean_bpm, 1),
            models={
                name: LabelTimes(label_s=dict(times), unlabelled_s=length_s - times.total())
                for name, times in tally.label_s.items()
                if name is not MAIN
            },
        )
