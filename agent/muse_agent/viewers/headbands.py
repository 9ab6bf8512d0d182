"""What a viewer knows of every headband on a broker. Pure: the caller brings payloads and time."""

from collections import deque
from dataclasses import dataclass
from enum import Enum

from muse_agent.messages import (
    Bands,
    Controls,
    Enrolment,
    Event,
    Feedback,
    FurtherPrediction,
    FurtherState,
    FurtherTrial,
    Gesture,
    Message,
    Motion,
    Prediction,
    Pulse,
    Quality,
    Sitting,
    State,
    Status,
    Trial,
    Wearing,
    topics,
)
from muse_agent.mqtt.names import OFFLINE, ONLINE, is_id

# The summary only repeats, for Home Assistant, what the other topics have said.
TYPES = tuple(t.name for t in topics.TOPICS if "viewer" in t.readers and t.name != "summary")
RECENT_S = 120
MAX_HEADBANDS, MAX_MODELS = 64, 16
# A status with the most and the longest labels that a model can have still fits.
MAX_PAYLOAD_BYTES = 256 * 1024
_STALE_S = 4.0
# The page's tone follows this topic, and must fall silent soon after it stops.
_FEEDBACK_STALE_S = 1.25
_MAX_EVENTS = 8
_MAX_WEARINGS = 10
_MAX_WEARING_BYTES = 32 * 1024


class Pause(Enum):
    """Why the model had nothing to answer."""

    NO_SIGNAL = "no_signal"
    NOT_WORN = "not_worn"


@dataclass
class Further:
    """The latest messages of one further model."""

    prediction: FurtherPrediction | None = None
    state: FurtherState | None = None


class Headband:
    """The last message of each kind, and what came shortly before.

    Attributes:
        online: None until an agent says.
        answers: When each run of equal answers began, oldest first. An answer is a label, None for
            an abstention, or a `Pause`.
        trial: When the latest trial of any model came, and that trial.
        was_live: Whether there has been any signal.
    """

    def __init__(self, id: str) -> None:
        self.id = id
        self.online: bool | None = None
        self.status: Status | None = None
        self.state: State | None = None
        self.controls: Controls | None = None
        self.enrolment: Enrolment | None = None
        self.sitting: Sitting | None = None
        self.prediction: Prediction | None = None
        self.quality: Quality | None = None
        self.bands: Bands | None = None
        self.pulse: Pulse | None = None
        self.motion: Motion | None = None
        self.feedback: Feedback | None = None
        self.further: dict[str, Further] = {}
        self.trial: tuple[float, Trial | FurtherTrial] | None = None
        self.answers: deque[tuple[float, str | Pause | None]] = deque(maxlen=8 * RECENT_S)
        self.events: deque[tuple[float, Event]] = deque(maxlen=_MAX_EVENTS)
        self.gestures: deque[tuple[float, Gesture]] = deque(maxlen=_MAX_EVENTS)
        self.wearings: deque[Wearing] = deque(maxlen=_MAX_WEARINGS)
        self.was_live = False
        self._signal_s: float | None = None
        self._pulse_s = self._motion_s = self._feedback_s = 0.0

    @property
    def live(self) -> bool:
        return self._signal_s is not None

    @property
    def off_head(self) -> bool:
        return self.quality is not None and not self.quality.worn

    def expire(self, now_s: float) -> None:
        """Forget signal that has stopped, so that it is never shown as current."""
        if self._signal_s is not None and now_s - self._signal_s > _STALE_S:
            self.lose_signal(self._signal_s)
        # These can stop while the EEG goes on.
        if now_s - self._pulse_s > _STALE_S:
            self.pulse = None
        if now_s - self._motion_s > _STALE_S:
            self.motion = None
        if now_s - self._feedback_s > _FEEDBACK_STALE_S:
            self.feedback = None

    def lose_signal(self, now_s: float) -> None:
        if self.live:
            self.answers.append((now_s, Pause.NO_SIGNAL))
        self._signal_s = self.prediction = self.quality = self.bands = None
        self.pulse = self.motion = self.feedback = None
        for further in self.further.values():
            further.prediction = None

    def lose_broker(self, now_s: float) -> None:
        """Forget the retained values. After a reconnect the broker repeats those it still has."""
        self.lose_signal(now_s)
        self.online = False
        self.status = self.state = self.controls = self.enrolment = self.trial = None
        self.further.clear()
        # Otherwise these would seem new when the broker is back.
        self.events.clear()
        self.gestures.clear()

    def set_online(self, online: bool, now_s: float) -> None:
        self.expire(now_s)
        self.online = online
        if not online:
            self.lose_signal(now_s)

    def clear(self, name: str) -> None:
        """The agent has withdrawn a retained topic, because its feature is off."""
        if name == "controls":
            self.controls = None
        elif name == "enrolment":
            self.enrolment = None

    def take(self, message: Message, now_s: float) -> None:
        self.expire(now_s)
        if isinstance(message, Status):
            self.status = message
            self.further = {n: f for n, f in self.further.items() if n in message.models}
            if message.link != "streaming":
                self.lose_signal(now_s)
        elif isinstance(message, State):
            self.state = message
        elif isinstance(message, FurtherState):
            self._further(message.model).state = message
        elif isinstance(message, Controls):
            self.controls = message
        elif isinstance(message, Enrolment):
            self.enrolment = message
        elif isinstance(message, Sitting):
            self.sitting, self.feedback = message, None
        elif isinstance(message, Trial | FurtherTrial):
            self.trial = now_s, message
        elif isinstance(message, Feedback):
            self.feedback, self._feedback_s = message, now_s
        elif isinstance(message, Wearing):
            # The broker repeats the last one after each reconnect.
            if message not in self.wearings:
                self.wearings.append(message)
        else:
            self._take_signal(message, now_s)

    def _take_signal(self, message: Message, now_s: float) -> None:
        self._signal_s, self.was_live = now_s, True
        if isinstance(message, Prediction):
            self.prediction = message
        elif isinstance(message, FurtherPrediction):
            self._further(message.model).prediction = message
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
        elif isinstance(message, Event):
            self.events.append((now_s, message))
        if self.prediction or self.quality:
            label = self.prediction.label if self.prediction else None
            answer = Pause.NOT_WORN if self.off_head else label and label[:100]
            if not self.answers or self.answers[-1][1] != answer:
                self.answers.append((now_s, answer))

    def _further(self, name: str) -> Further:
        if name not in self.further and len(self.further) >= MAX_MODELS:
            del self.further[next(iter(self.further))]
        return self.further.setdefault(name, Further())


class Headbands:
    """At most MAX_HEADBANDS headbands. When full, a live one displaces one that is not."""

    def __init__(self, prefix: str = "muse") -> None:
        self._prefix = f"{prefix}/"
        self._headbands: dict[str, Headband] = {}

    def take(
        self, topic: str, payload: bytes, retained: bool, now_s: float
    ) -> tuple[str, Message] | None:
        """Returns the headband's id and the message, unless it was ignored as not one of ours."""
        id, _, name = topic.removeprefix(self._prefix).partition("/")
        if not is_id(id) or len(payload) > MAX_PAYLOAD_BYTES:
            return None
        headband, message = self._headbands.get(id) or Headband(id), None
        if name == "availability" and payload in (ONLINE.encode(), OFFLINE.encode()):
            headband.set_online(payload == ONLINE.encode(), now_s)
        elif message := _parse(name, payload, retained):
            headband.take(message, now_s)
        else:
            if not payload and name == "availability":  # That is how `forget` ends.
                self._headbands.pop(id, None)
            elif not payload:
                headband.clear(name)
            return None
        if id not in self._headbands and len(self._headbands) >= MAX_HEADBANDS:
            idle = [other for other in self.current(now_s) if not other.live]
            if not (idle and headband.live):
                return None
            del self._headbands[min(idle, key=lambda other: other.was_live).id]
        self._headbands[id] = headband
        return (id, message) if message else None

    def current(self, now_s: float) -> list[Headband]:
        for headband in self._headbands.values():
            headband.expire(now_s)
        return [self._headbands[id] for id in sorted(self._headbands)]

    def get(self, id: str) -> Headband | None:
        return self._headbands.get(id)

    def lose_broker(self, now_s: float) -> None:
        self._headbands = {id: h for id, h in self._headbands.items() if h.was_live}
        for headband in self._headbands.values():
            headband.lose_broker(now_s)


def _parse(name: str, payload: bytes, retained: bool) -> Message | None:
    topic = topics.find(name)
    # A retained message on a topic that we do not retain is of unknown age, so it is ignored.
    if topic is None or (retained and not topic.retain):
        return None
    if topic.payload is Wearing and len(payload) > _MAX_WEARING_BYTES:
        return None
    return topics.parse(name, payload)
