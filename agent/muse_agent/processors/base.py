"""What the pipeline asks of a processor."""

from collections.abc import Sequence
from typing import NamedTuple

from muse_agent.messages import SignalMessage, TrialReason
from muse_agent.processors.signal import Signal
from muse_agent.profile import Profile

Messages = Sequence[SignalMessage]


class Marker(NamedTuple):
    """A text that marks one moment of the signal, such as when a picture appeared.

    Attributes:
        sample: How many samples came before that moment.
        refused: Why the marker could not be placed. `sample` is then when it arrived.
    """

    text: str
    sample: int
    refused: TrialReason | None = None


class Processor:
    """Turns the signal into messages. Every hook does nothing until a subclass overrides it.

    Attributes:
        period_samples: `step` is called whenever the count of samples is a multiple of this.
    """

    period_samples: int | None = None

    def __init__(self, signal: Signal) -> None:
        self.signal = signal

    def next_step(self, after: int) -> int | None:
        """The sample count at which `step` is next due after `after` samples, or None."""
        period = self.period_samples
        return (after // period + 1) * period if period else None

    def step(self) -> Messages:
        """Read the signal, which has been filtered up to `signal.sample`."""
        return ()

    def on_gap(self, length_s: float) -> Messages:
        """Signal is missing from here on. The length is infinite if its end is not known.

        The signal still holds what came before the gap, and forgets it right after this call.
        """
        return ()

    def on_marker(self, marker: Marker) -> Messages:
        """A marker has come. It may fall a little before or after the newest sample."""
        return ()

    def on_message(self, message: SignalMessage) -> Messages:
        """Hear what any processor has said, once all that were due have taken their step."""
        return ()

    def on_failure(self) -> Messages:
        """Another hook has raised. Withdraw whatever can no longer be relied on."""
        return ()

    def set_profile(self, profile: Profile) -> Messages:
        """Fit this wearer from now on. An empty profile means the defaults."""
        return ()

    def wait(self, clock_s: float) -> Messages:
        """Time has passed on the chunks' clock, whether or not signal has come."""
        return ()

    def finish(self, shortest_s: float) -> Messages:
        """No more signal will come. Sum up what has lasted at least `shortest_s`."""
        return ()
