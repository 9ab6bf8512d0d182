"""What a viewer knows of every headband on a broker. Pure: the caller brings payloads and time."""

from collections import deque
from contextlib import suppress

import msgspec

from muse_agent.messages import (
    Bands,
    Event,
    Gesture,
    Motion,
    Prediction,
    Pulse,
    Quality,
    SignalMessage,
    State,
    Status,
    Wearing,
    decode,
)
from muse_agent.mqtt.names import OFFLINE, ONLINE, is_id
from muse_agent.viewers.history import History

TYPES = (
    "availability",
    "status",
    "state",
    "wearing",
    "prediction",
    "quality",
    "bands",
    "pulse",
    "motion",
    "event",
    "gesture",
)
RECENT_S = 120
MAX_HEADBANDS = 64
# A status with the most and the longest labels that a model can have still fits.
MAX_PAYLOAD_BYTES = 256 * 1024
_STALE_S = 4.0
_MAX_EVENTS = 8
_MAX_WEARINGS = 10
_MAX_WEARING_BYTES = 32 * 1024


class Headband:
    """The last message of each kind, and what came before.

    Attributes:
        online: None until an agent says, which a replay never does.
        answers: When each run of equal answers began, oldest first: a label, or None for an
            abstention. A pause in the signal is a run too, marked False.
        history: None until there has been signal.
    """

    def __init__(self, id: str) -> None:
        self.id = id
        self.online: bool | None = None
        self.status: Status | None = None
        self.state: State | None = None
        self.prediction: Prediction | None = None
        self.quality: Quality | None = None
        self.bands: Bands | None = None
        self.pulse: Pulse | None = None
        self.motion: Motion | None = None
        self.answers: deque[tuple[float, str | bool | None]] = deque(maxlen=8 * RECENT_S)
        self.events: deque[tuple[float, Event]] = deque(maxlen=_MAX_EVENTS)
        self.gestures: deque[tuple[float, Gesture]] = deque(maxlen=_MAX_EVENTS)
        self.wearings: deque[Wearing] = deque(maxlen=_MAX_WEARINGS)
        self.history: History | None = None
        self._signal_s: float | None = None
        self._pulse_s = self._motion_s = 0.0

    @property
    def live(self) -> bool:
        return self._signal_s is not None

    def expire(self, now_s: float) -> None:
        """Forget signal that has stopped, so that it is never shown as current."""
        if self._signal_s is not None and now_s - self._signal_s > _STALE_S:
            self.lose_signal(self._signal_s)
        # These sensors can stop while the EEG goes on.
        if now_s - self._pulse_s > _STALE_S:
            self.pulse = None
        if now_s - self._motion_s > _STALE_S:
            self.motion = None

    def lose_signal(self, now_s: float) -> None:
        if self.live:
            self.answers.append((now_s, False))
        self._signal_s = self.prediction = self.quality = self.bands = None
        self.pulse = self.motion = None

    def take(self, name: str, payload: bytes, retained: bool, now_s: float) -> bool:
        """Returns whether the payload was one of ours."""
        self.expire(now_s)
        if name == "availability":
            if payload not in (ONLINE.encode(), OFFLINE.encode()):
                return False
            self.online = payload == ONLINE.encode()
            if not self.online:
                self.lose_signal(now_s)
            return True
        message = None
        with suppress(msgspec.MsgspecError, UnicodeError, RecursionError):
            message = decode(payload)
        if message is None or message.topic_name != name:
            return False
        if isinstance(message, Status):
            self.status = message
            if message.link != "streaming":
                self.lose_signal(now_s)
        elif isinstance(message, State):
            self.state = message
        elif isinstance(message, Wearing):
            # The broker repeats the last one after each reconnect.
            if message not in self.wearings and len(payload) <= _MAX_WEARING_BYTES:
                self.wearings.append(message)
        elif retained:
            return False  # Signal of unknown age.
        elif isinstance(message, SignalMessage):
            self._take_signal(message, now_s)
        return True

    def _take_signal(self, message: SignalMessage, now_s: float) -> None:
        self._signal_s = now_s
        self.history = self.history or History(now_s)
        if isinstance(message, Prediction):
            self.prediction = message
            label = message.label and message.label[:100]
            if not self.answers or self.answers[-1][1] != label:
                self.answers.append((now_s, label))
        elif isinstance(message, Quality):
            self.quality = message
        elif isinstance(message, Bands):
            self.bands = message
        elif isinstance(message, Pulse):
            self.pulse, self._pulse_s = message, now_s
        elif isinstance(message, Motion):
            self.motion, self._motion_s = message, now_s
        elif isinstance(message, Gesture):
            self.gestures.append((now_s, message))
            self.history.count(now_s, message.gesture)
        elif isinstance(message, Event):
            self.events.append((now_s, message))
            if message.event_type == "blink":
                self.history.count(now_s, "blink")
        self.history.record(
            now_s, self.state, self.prediction, self.quality, self.bands, self.pulse, self.motion
        )


class Headbands:
    """At most MAX_HEADBANDS headbands; a live one displaces one that is not."""

    def __init__(self) -> None:
        self._headbands: dict[str, Headband] = {}

    def take(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        """Anything that is not one of our messages is ignored."""
        id, name = topic.split("/")[-2:]
        if not is_id(id) or len(payload) > MAX_PAYLOAD_BYTES:
            return
        if not payload and name == "availability":
            self._headbands.pop(id, None)
            return
        headband = self._headbands.get(id) or Headband(id)
        if not headband.take(name, payload, retained, now_s):
            return
        if id not in self._headbands and len(self._headbands) >= MAX_HEADBANDS:
            idle = [other for other in self.current(now_s) if not other.live]
            if not (idle and headband.live):
                return
            del self._headbands[min(idle, key=lambda other: other.history is not None).id]
        self._headbands[id] = headband

    def current(self, now_s: float) -> list[Headband]:
        for headband in self._headbands.values():
            headband.expire(now_s)
        return [self._headbands[id] for id in sorted(self._headbands)]

    def get(self, id: str) -> Headband | None:
        return self._headbands.get(id)

    def lose_broker(self, now_s: float) -> None:
        """Forget what the broker will repeat if it still holds. History outlives the connection."""
        self._headbands = {id: h for id, h in self._headbands.items() if h.history}
        for headband in self._headbands.values():
            headband.lose_signal(now_s)
            headband.online, headband.status, headband.state = False, None, None
            # Else they would seem new when the broker is back.
            headband.events.clear()
            headband.gestures.clear()
