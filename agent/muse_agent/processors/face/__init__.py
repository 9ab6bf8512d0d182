"""Blinks and deliberate gestures, which are found together so that one is not taken for another."""

import numpy as np

from muse_agent.messages import Event, Gesture, SignalMessage
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.contact import ContactProcessor
from muse_agent.processors.face import shapes
from muse_agent.processors.face.blinks import BlinkDetector, Dip
from muse_agent.processors.face.bursts import BurstFinder
from muse_agent.processors.face.hearing import Hearing
from muse_agent.processors.face.muscle import BLOCK, DELAY
from muse_agent.processors.face.rules import LIMITS, SETTLING, Matcher, Rule
from muse_agent.processors.signal import Signal
from muse_agent.profile import Profile
from muse_agent.samples import CHANNELS, EARS, RATE_HZ, TICK

# While the muscle activity at the ears is under this many times its resting level, a dip in the
# signal does not come from a gesture.
_TENSE_LEVEL = 3.5
# Even in a firm blink, the muscle activity at the ears and the swing at the forehead stay under
# these multiples of the dip's depth.
_BLINK_MUSCLE, _BLINK_SWING = 0.05, 1.5


class FaceProcessor(Processor):
    """Gives `Event` and `Gesture`, each stamped at its peak.

    Attributes:
        gives_gestures: While false, gestures are still detected, so that they do not count as
            blinks, but they are not published.
        cued: While this is true the wearer acts on cue, so nothing but single blinks is published.
    """

    def __init__(self, signal: Signal, contact: ContactProcessor, sensitivity: float = 1.0) -> None:
        super().__init__(signal)
        self.gives_gestures = True
        self.cued = False
        self._contact, self._sensitivity = contact, sensitivity
        ears = [signal.channels.index(ear) for ear in EARS if ear in signal.channels]
        self.period_samples = TICK if len(ears) == len(EARS) else None
        self._is_muse = signal.channels == CHANNELS
        self._blinks = BlinkDetector(ears)
        self._dips: list[Dip] = []
        self._bursts, self._matcher, self._hearing = BurstFinder(), Matcher({}), Hearing()
        self.set_profile(Profile())

    def set_profile(self, profile: Profile) -> Messages:
        self._matcher.rules = {
            gesture: Rule(gesture, profile.gestures.get(gesture), self._sensitivity)
            for gesture in LIMITS
        }
        return ()

    def on_gap(self, length_s: float) -> Messages:
        self._blinks.reset()
        self._dips = []
        self._bursts, self._matcher = BurstFinder(), Matcher(self._matcher.rules)
        if not self._contact.contact:
            # The gap was long enough for the fit to have changed.
            self._hearing, self._contact.unheard = Hearing(), {}
        return ()

    def step(self) -> Messages:
        signal, recent = self.signal, self.signal.standard
        if recent.usable <= 0:
            return ()
        found = self._gestures() if self._is_muse else []
        touching = [self._contact.touches(ear) for ear in EARS]
        self._dips += self._blinks.dips(signal.sample, recent, touching)
        while self._dips and (is_blink := self._is_blink(self._dips[0])) is not None:
            dip = self._dips.pop(0)
            kinds = self._blinks.count(dip.at)[: 1 if self.cued else None] if is_blink else []
            found += [Event(**signal.stamp(dip.at), event_type=kind) for kind in kinds]
        return found

    def _gestures(self) -> list[SignalMessage]:
        signal, recent, contact = self.signal, self.signal.standard, self._contact
        found: list[SignalMessage] = []
        for burst in self._bursts.update(signal.sample, recent):
            if self._matcher.gives_gesture(burst) and not self.cued:
                if burst.gesture == "clench":
                    found.append(Event(**signal.stamp(burst.peak), event_type="jaw_clench"))
                if self.gives_gestures:
                    found.append(Gesture(**signal.stamp(burst.peak), gesture=burst.gesture))
        # One tick before each `Quality`, which then carries the result.
        if (signal.sample + TICK) % RATE_HZ == 0:
            self._hearing.update(self._matcher.rules, self._bursts.muscle, recent, contact.contact)
            contact.unheard = self._hearing.unheard
        return found

    def _is_blink(self, dip: Dip) -> bool | None:
        """Whether a dip comes from the eyes, and not the jaw or the brow; None if too soon to say.

        A dip that comes with muscle waits until a gesture there would have been judged.
        """
        if not self._is_muse:
            return True
        if abs(dip.at - self._matcher.last_peak) < SETTLING:
            return False
        muscle = self._bursts.muscle
        since = (self.signal.sample - DELAY - dip.at) // BLOCK + 1
        near = slice(-since - shapes.FALL, min(0, shapes.FALL - since) or None)
        # The second highest block, so that a click does not count.
        ears_uv = np.sort(muscle.uv[shapes.EARS, near])[:, -2]
        if (ears_uv / muscle.rest_uv[shapes.EARS, 0]).min() < _TENSE_LEVEL:
            return True
        if since <= shapes.WAIT + shapes.RISE:
            return None
        filtered_uv = self.signal.standard.filtered_uv[shapes.FOREHEAD]
        forehead_uv = filtered_uv[:, -(since + shapes.WAIT) * BLOCK :].reshape(2, -1, BLOCK)
        return bool(
            ears_uv.min() < _BLINK_MUSCLE * dip.depth_uv
            and np.ptp(forehead_uv.mean(axis=2), axis=1).min() < _BLINK_SWING * dip.depth_uv
        )
