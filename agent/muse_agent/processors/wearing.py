"""Sums up each wearing, from putting the headband on to taking it off."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from muse_agent.messages import Bands, Event, Pulse, Quality, SignalMessage, State, Wearing

# A wearing ends after this long off the head, or this long without signal.
OFF_S, AWAY_S = 20, 60
# A headband that is handled can seem worn for a moment. That must not replace a real summary.
SHORTEST_S = 15


@dataclass(slots=True)
class _Sums:
    start: str | None
    last: Quality
    length_s: float = 0.0
    worn_s: int = 0
    blinks: int = 0
    label_s: Counter[str] = field(default_factory=Counter)
    bands: dict[str, float] = field(default_factory=dict)
    n_bands: int = 0
    bpm: float = 0.0
    n_bpm: int = 0

    def summary(self) -> Wearing:
        length_s = round(self.length_s)
        return Wearing(
            id=self.last.id,
            time=self.last.time,
            sample=self.last.sample,
            start=self.start,
            length_s=length_s,
            label_s=dict(self.label_s),
            unlabelled_s=length_s - self.label_s.total(),
            bands={band: round(total / self.n_bands, 4) for band, total in self.bands.items()},
            blinks_per_min=round(60 * self.blinks / self.worn_s, 1),
            mean_bpm=round(self.bpm / self.n_bpm, 1) if self.n_bpm else None,
        )


class WearingTracker:
    """Follows the pipeline's messages. Each `Quality` is a second, under the current `State`."""

    def __init__(self) -> None:
        self._sums: _Sums | None = None
        self._label: str | None = None
        self._quality: Quality | None = None
        self._clock_s: float | None = None
        self._off_s = self._pause_s = 0.0

    def follow(self, messages: Iterable[SignalMessage], clock_s: float | None) -> list[Wearing]:
        """Take the messages made at `clock_s` on the signal's clock. Returns what has ended."""
        ended = []
        for message in messages:
            if isinstance(message, State):
                self._label = message.label
            elif isinstance(message, Quality):
                ended += self._second(message, clock_s)
            elif self._sums and self._quality and self._quality.worn:
                _add(self._sums, message, self._quality)
        return ended

    def wait(self, clock_s: float | None) -> list[Wearing]:
        """Note the time. Returns the wearing if no signal has come for too long."""
        return self.end(SHORTEST_S) if self._since_s(clock_s) > AWAY_S else []

    def end(self, shortest_s: float) -> list[Wearing]:
        """End the wearing under way. Returns it if the headband was worn for that long."""
        sums, self._sums = self._sums, None
        return [sums.summary()] if sums and sums.worn_s >= shortest_s else []

    def _since_s(self, clock_s: float | None) -> float:
        return 0 if clock_s is None or self._clock_s is None else clock_s - self._clock_s

    def _second(self, quality: Quality, clock_s: float | None) -> list[Wearing]:
        ended = self.wait(clock_s)
        # Anything near a second is one: the clock's jitter is not a drop.
        since_s = self._since_s(clock_s)
        self._pause_s += since_s if since_s > 1.25 else 1
        self._quality, self._clock_s = quality, clock_s
        if not quality.worn:
            self._off_s += 1
            return ended + (self.end(SHORTEST_S) if self._off_s >= OFF_S else [])
        if self._sums is None:
            self._sums, self._pause_s = _Sums(quality.time, quality), 1
        sums = self._sums
        sums.last, sums.worn_s = quality, sums.worn_s + 1
        sums.length_s += self._pause_s
        self._off_s = self._pause_s = 0
        if self._label is not None:
            sums.label_s[self._label] += 1
        return ended


def _add(sums: _Sums, message: SignalMessage, quality: Quality) -> None:
    if isinstance(message, Event):
        sums.blinks += message.event_type == "blink"
    elif isinstance(message, Pulse) and message.bpm:
        sums.bpm, sums.n_bpm = sums.bpm + message.bpm, sums.n_bpm + 1
    elif isinstance(message, Bands):
        touching = [channel for channel, contact in quality.contact.items() if contact != "bad"]
        for band, shares in message.relative.items():
            share = sum(shares[channel] for channel in touching) / len(touching)
            sums.bands[band] = sums.bands.get(band, 0.0) + share
        sums.n_bands += 1
