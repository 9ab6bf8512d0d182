"""The payloads that say what was measured, whatever model is running."""

from typing import Literal

from msgspec import Struct

from muse_agent.messages.base import Amount, Share, SignalMessage

Contact = Literal["good", "fair", "bad"]
EventType = Literal["blink", "double_blink", "jaw_clench"]
GestureType = Literal["clench", "bite", "eyebrow_raise"]
PulseReason = Literal[
    "warming_up", "not_worn", "moving", "weak_signal", "no_data", "no_sensor", "preset_refused"
]


class Bands(SignalMessage, tag="bands", kw_only=True):
    """Power over the last 2 s by band, then channel: in µV², and as a share of all five bands."""

    absolute: dict[str, dict[str, float]]
    relative: dict[str, dict[str, Share]]
    filled: Share = 0.0


class Quality(SignalMessage, tag="quality", kw_only=True):
    """Whether the headband is on a head, and how well each electrode touches.

    `unheard` lists the gestures that the fit keeps from being heard, each with the electrodes
    to adjust.
    """

    worn: bool
    contact: dict[str, Contact]
    unheard: dict[str, list[str]] = {}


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


class LabelTimes(Struct, kw_only=True):
    """How many seconds of a wearing one model's state had each label, and how many it had none."""

    label_s: dict[str, Amount]
    unlabelled_s: Amount


class Wearing(SignalMessage, tag="wearing", kw_only=True):
    """From putting the headband on, at `start`, to taking it off, at `time`.

    `label_s` and `unlabelled_s` add up to `length_s`. `bands` is each band's mean share of the
    power, over the electrodes that touched. `models` has the labels of each further model.
    """

    start: str | None
    length_s: Amount
    label_s: dict[str, Amount]
    unlabelled_s: Amount
    bands: dict[str, Share]
    blinks_per_min: Amount | None
    mean_bpm: Amount | None
    models: dict[str, LabelTimes] = {}
