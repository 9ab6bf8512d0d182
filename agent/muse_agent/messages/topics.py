"""The one table of the topics under `<prefix>/<id>/`.

Publishing, decoding, `forget`, `doctor` and the viewers all read it. The schemas, the access list
and the manual's table are tested against it.
"""

from typing import Literal, NamedTuple

import msgspec

from muse_agent.messages.answers import (
    FurtherPrediction,
    FurtherState,
    FurtherTrial,
    Prediction,
    State,
    Trial,
)
from muse_agent.messages.base import Message
from muse_agent.messages.control import Controls, Enrolment
from muse_agent.messages.feedback import Feedback, Sitting
from muse_agent.messages.measurements import Bands, Event, Gesture, Motion, Pulse, Quality, Wearing
from muse_agent.messages.status import Status, Summary

Reader = Literal["agent", "viewer", "home_assistant"]


class Topic(NamedTuple):
    """One kind of topic.

    Attributes:
        name: What follows `<prefix>/<id>/`. A `+` stands for a model's name, `#` for a control.
        payload: Its class, or None if it is plain text or belongs to the commands in `remote`.
        readers: Who may read it, besides the trainer, who reads everything. The agent reads some
            of its own topics back, because a broker refuses a message without saying so.
        incoming: Whether others publish it for the agent to read.
    """

    name: str
    payload: type[Message] | None
    readers: tuple[Reader, ...]
    qos: int = 0
    retain: bool = False
    incoming: bool = False


_VIEWER: tuple[Reader, ...] = ("viewer",)
_HOME: tuple[Reader, ...] = ("viewer", "home_assistant")
_ALL: tuple[Reader, ...] = ("agent", *_HOME)

TOPICS = [
    Topic("availability", None, _ALL, qos=1, retain=True),
    Topic("status", Status, ("agent", "viewer"), qos=1, retain=True),
    Topic("summary", Summary, _ALL, qos=1, retain=True),
    Topic("prediction", Prediction, _VIEWER),
    Topic("state", State, _ALL, qos=1, retain=True),
    Topic("trial", Trial, ("agent", "viewer"), qos=1),
    Topic("models/+/prediction", FurtherPrediction, _VIEWER),
    Topic("models/+/state", FurtherState, _ALL, qos=1, retain=True),
    Topic("models/+/trial", FurtherTrial, ("agent", "viewer"), qos=1),
    Topic("bands", Bands, _VIEWER),
    Topic("quality", Quality, _VIEWER),
    Topic("event", Event, _HOME),
    Topic("gesture", Gesture, _ALL, qos=1),
    Topic("pulse", Pulse, _VIEWER),
    Topic("motion", Motion, _VIEWER),
    Topic("wearing", Wearing, _ALL, qos=1, retain=True),
    Topic("feedback", Feedback, _HOME),
    Topic("sitting", Sitting, _ALL, qos=1, retain=True),
    Topic("controls", Controls, _ALL, qos=1, retain=True),
    Topic("enrolment", Enrolment, _ALL, qos=1, retain=True),
    Topic("reply", None, (), qos=1),
    Topic("eeg", None, ()),
    Topic("command", None, ("agent",), qos=1, incoming=True),
    Topic("marker", None, ("agent",), qos=1, incoming=True),
    Topic("set/#", None, ("agent",), qos=1, incoming=True),
]


def topic_of(message: Message) -> Topic:
    """The message's row. One that the table lacks is sent at QoS 0, and is not retained."""
    kind = type(message)
    for topic in TOPICS:
        if topic.payload is kind:
            return topic
    return Topic(message.topic_name, kind, _VIEWER)


def find(name: str) -> Topic | None:
    """The row of a topic that ends in `name`, such as `state` or `models/focus/state`."""
    first, *rest = name.split("/")
    pattern = "set/#" if first == "set" else "/".join([first, "+", *rest[1:]]) if rest else first
    return next((topic for topic in TOPICS if topic.name == pattern), None)


def parse(name: str, payload: bytes) -> Message | None:
    """The message that came on the topic ending in `name`, or None if it does not belong there."""
    topic = find(name)
    if topic is None or topic.payload is None:
        return None
    try:
        message = msgspec.json.decode(payload, type=topic.payload)
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        return None
    return message if message.topic_name == name else None
