"""Says once a second how well each electrode touches, and whether the headband is worn."""

from muse_agent.dsp.contact import grade, is_worn
from muse_agent.dsp.recent import RecentSignal
from muse_agent.messages import Contact, Quality
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.signal import Signal
from muse_agent.samples import RATE_HZ, TICK

_WINDOW, _SHORTEST_WINDOW = 2 * RATE_HZ, RATE_HZ // 2
# After a longer gap the grades are dropped, since the headband may have been taken off.
_LONGEST_GAP_S = 2.0


def judge_contact(recent: RecentSignal, channels: tuple[str, ...]) -> dict[str, Contact]:
    """The grade of each electrode; empty if too little signal has come since a gap."""
    n = min(recent.usable, _WINDOW)
    if n < _SHORTEST_WINDOW:
        return {}
    grades = grade(recent.raw_uv[:, -n:], recent.filtered_uv[:, -n:])
    return dict(zip(channels, grades, strict=True))


class ContactProcessor(Processor):
    """Gives `Quality`, but only for a second in which there was signal to judge.

    Attributes:
        contact: The grades in the latest `Quality`; empty while they are not known.
        unheard: The gestures that poor contact or noise would hide. `FaceProcessor` sets this.
    """

    period_samples = RATE_HZ

    def __init__(self, signal: Signal) -> None:
        super().__init__(signal)
        self.contact: dict[str, Contact] = {}
        self.worn = False
        self.unheard: dict[str, list[str]] = {}
        self._before_gap: dict[str, Contact] = {}

    def touches(self, channel: str) -> bool:
        """Whether the headband is worn and that electrode is on the skin."""
        return self.worn and self.contact.get(channel) != "bad"

    def on_gap(self, length_s: float) -> Messages:
        if length_s > _LONGEST_GAP_S:
            self.contact, self._before_gap, self.worn = {}, {}, False
        elif self.signal.sample % RATE_HZ >= TICK:
            # On a choppy link the next second may end too soon after a gap to be judged.
            self._before_gap = self._judge() or self._before_gap
        return ()

    def _judge(self) -> dict[str, Contact]:
        return judge_contact(self.signal.standard, self.signal.channels)

    def step(self) -> Messages:
        signal = self.signal
        self.contact, self._before_gap = self._judge() or self._before_gap, {}
        self.worn = bool(self.contact) and is_worn(self.contact)
        if not self.contact:
            return ()
        unheard = self.unheard if self.worn else {}
        return [Quality(**signal.stamp(), worn=self.worn, contact=self.contact, unheard=unheard)]
