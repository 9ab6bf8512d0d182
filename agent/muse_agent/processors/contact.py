"""Says once a second how well each electrode touches, and whether the headband is worn."""

from muse_agent.dsp.contact import grade, is_worn
from muse_agent.dsp.recent import RecentSignal
from muse_agent.messages import Contact, Quality
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.signal import Signal
from muse_agent.samples import RATE_HZ

_WINDOW, _SHORTEST_WINDOW = 2 * RATE_HZ, RATE_HZ // 2


def judge_contact(recent: RecentSignal, channels: tuple[str, ...]) -> dict[str, Contact]:
    """The grade of each electrode; empty if too little signal has come since a gap."""
    n = min(recent.usable, _WINDOW)
    if n < _SHORTEST_WINDOW:
        return {}
    grades = grade(recent.raw_uv[:, -n:], recent.filtered_uv[:, -n:])
    return dict(zip(channels, grades, strict=True))


class ContactProcessor(Processor):
    """Gives `Quality`.

    Attributes:
        contact: The grades in the latest `Quality`; empty while they are not known.
        unheard: The gestures that the fit hides. The processor that hears gestures sets this.
    """

    period_samples = RATE_HZ

    def __init__(self, signal: Signal) -> None:
        super().__init__(signal)
        self.contact: dict[str, Contact] = {}
        self.worn = False
        self.unheard: dict[str, list[str]] = {}

    def touches(self, channel: str) -> bool:
        """Whether the headband is worn and that electrode is on the skin."""
        return self.worn and self.contact.get(channel) != "bad"

    def step(self) -> Messages:
        signal = self.signal
        self.contact = judge_contact(signal.standard, signal.channels) or self.contact
        if not self.contact:
            return ()
        self.worn = is_worn(self.contact)
        unheard = self.unheard if self.worn else {}
        return [Quality(**signal.stamp(), worn=self.worn, contact=self.contact, unheard=unheard)]
