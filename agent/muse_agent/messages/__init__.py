"""The JSON payloads of `muse/<id>/<type>`. docs/schemas is generated from these classes."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

Reason = Literal["warming_up", "no_contact", "artifact", "gap", "uncertain"]
Contact = Literal["good", "fair", "bad"]
EventType = Literal["blink", "double_blink", "jaw_clench"]
GestureType = Literal["clench", "bite", "eyebrow_raise"]
PulseReason = Literal[
    "warming_up", "not_worn", "moving", "weak_signal", "no_data", "no_sensor", "preset_refused"
]
Link = Literal["searching", "connecting", "streaming", "unavailable", "stopped"]
Share = Annotated[float, Meta(ge=0, le=1)]
Percent = Annotated[float, Meta(ge=0, le=100)]
Count = Annotated[int, Meta(ge=0)]
Amount = Annotated[float, Meta(ge=0)]


class Message(Struct, tag_field="type", kw_only=True):
    """What every payload carries. A subclass's tag is its `type` and the end of its topic."""

    schema: Literal[1] = 1
    id: str

    @property
    def topic_name(self) -> str:
        return str(self.__struct_config__.tag)


class SignalMessage(Message, kw_only=True):
    """`time` is UTC in ISO 8601; `sample` counts the EEG samples received until then."""

    time: str | None
    sample: Count


class Prediction(SignalMessage, tag="prediction", kw_only=True):
    """The model's answer for one window, or the reason why there is none.

    `filled` is the share of the window, on the channels read, that was lost and is estimated.
    """

    model: str
    label: str | None
    reason: Reason | None
    confidence: Share | None
    probabilities: dict[str, Share] | None
    filled: Share = 0.0


class Bands(SignalMessage, tag="bands", kw_only=True):
    """Power over the last 2 s by band, then channel: in µV², and as a share of all five bands."""

    absolute: dict[str, dict[str, float]]
    relative: dict[str, dict[str, Share]]
    filled: Share = 0.0


class Quality(SignalMessage, tag="quality", kw_only=True):
    """Whether the headband is on a head, and how well each electrode touches."""

    worn: bool
    contact: dict[str, Contact]


class Event(SignalMessage, tag="event", kw_only=True):
    """A blink or a clench, stamped at its peak."""

    event_type: EventType


class Gesture(SignalMessage, tag="gesture", kw_only=True):
    """A deliberate act, for automations."""

    gesture: GestureType


class Pulse(SignalMessage, tag="pulse", kw_only=True):
    """Beats a minute from the optical sensor; null, with a reason, when there is no rate."""

    bpm: Amount | None
    reason: PulseReason | None


class Motion(SignalMessage, tag="motion", kw_only=True):
    """The head over the last second. Pitch is positive looking up, roll leaning to the right."""

    moving: bool
    pitch_deg: float
    roll_deg: float


class Wearing(SignalMessage, tag="wearing", kw_only=True):
    """From putting the headband on, at `start`, to taking it off, at `time`.

    `label_s` and `unlabelled_s` add up to `length_s`. `bands` is each band's mean share of the
    power, over the electrodes that touched.
    """

    start: str | None
    length_s: Amount
    label_s: dict[str, Amount]
    unlabelled_s: Amount
    bands: dict[str, Share]
    blinks_per_min: Amount | None
    mean_bpm: Amount | None


class State(SignalMessage, tag="state", kw_only=True):
    """The settled label, for automations; null, with a reason, when there is none."""

    model: str
    label: str | None
    reason: Reason | None


class Status(Message, tag="status", kw_only=True):
    """The daemon's health. `problem` says in one line what is wrong and how to mend it.

    `channels` are the electrodes that the model reads.
    """

    link: Link
    problem: str | None
    headband: str | None
    firmware: str | None
    battery_percent: Percent | None
    loss_percent: Percent
    gaps: Count
    damaged_packets: Count
    dropped_messages: Count
    reconnects: Count
    version: str
    model: str
    labels: list[str]
    channels: list[str] = []


Published = (
    Prediction | Bands | Quality | Event | Gesture | Pulse | Motion | Wearing | State | Status
)

encode = msgspec.json.Encoder().encode
decode = msgspec.json.Decoder(Published).decode
