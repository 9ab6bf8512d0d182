"""Blinks and deliberate gestures, which are found together so that one is not taken for another."""

from muse_agent.messages import Event, Gesture, SignalMessage
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.contact import ContactProcessor
from muse_agent.processors.face.blinks import BlinkDetector
from muse_agent.processors.face.gestures import GestureDetector
from muse_agent.processors.signal import Signal
from muse_agent.samples import CHANNELS, EARS, TICK


class FaceProcessor(Processor):
    """Gives `Event` and `Gesture`, each stamped at its peak.

    Attributes:
        gives_gestures: While this is false, gestures are still told from blinks but not published.
    """

    def __init__(self, signal: Signal, contact: ContactProcessor, sensitivity: float = 1.0) -> None:
        super().__init__(signal)
        self.gives_gestures = True
        self._contact = contact
        ears = [signal.channels.index(ear) for ear in EARS if ear in signal.channels]
        self.period_samples = TICK if len(ears) == len(EARS) else None
        self._blinks = BlinkDetector(ears)
        self._gestures = GestureDetector(sensitivity) if signal.channels == CHANNELS else None

    def on_gap(self, length_s: float) -> Messages:
        self._blinks.reset()
        if self._gestures:
            self._gestures.reset()
        return ()

    def step(self) -> Messages:
        signal, recent = self.signal, self.signal.standard
        if recent.usable <= 0:
            return ()
        found: list[SignalMessage] = []
        if self._gestures and (gesture := self._gestures.update(signal.sample, recent)):
            at, name = gesture
            if name == "clench":
                found.append(Event(**signal.stamp(at), event_type="jaw_clench"))
            if self.gives_gestures:
                found.append(Gesture(**signal.stamp(at), gesture=name))
        touching = [self._contact.touches(ear) for ear in EARS]
        for at in self._blinks.dips(signal.sample, recent, touching):
            if not (self._gestures and self._gestures.explains(at, recent)):
                kinds = self._blinks.count(at)
                found += [Event(**signal.stamp(at), event_type=kind) for kind in kinds]
        return found
