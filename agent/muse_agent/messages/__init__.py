"""The JSON payloads of `muse/<id>/<type>`. docs/schemas is generated from these classes."""

from collections.abc import Callable
from functools import reduce
from operator import or_

import msgspec

from muse_agent.messages.answers import (
    FurtherPrediction,
    FurtherState,
    FurtherTrial,
    Prediction,
    State,
    Trial,
    TrialReason,
)
from muse_agent.messages.base import Amount, Count, Message, Percent, Reason, Share, SignalMessage
from muse_agent.messages.control import Controls, Enrolment
from muse_agent.messages.feedback import Feedback, FeedbackReason, Sitting
from muse_agent.messages.measurements import (
    Bands,
    Contact,
    Event,
    EventType,
    Gesture,
    GestureType,
    LabelTimes,
    Motion,
    Pulse,
    PulseReason,
    Quality,
    Wearing,
)
from muse_agent.messages.status import Link, ModelStatus, Status, Summary
from muse_agent.messages.topics import TOPICS

__all__ = [
    "PAYLOADS", "Amount", "Bands", "Contact", "Controls", "Count", "Enrolment", "Event",
    "EventType", "Feedback", "FeedbackReason", "FurtherPrediction", "FurtherState", "FurtherTrial",
    "Gesture", "GestureType", "LabelTimes", "Link", "Message", "ModelStatus", "Motion", "Percent",
    "Prediction", "Published", "Pulse", "PulseReason", "Quality", "Reason", "Share",
    "SignalMessage", "Sitting", "State", "Status", "Summary", "Trial", "TrialReason", "Wearing",
    "decode", "encode",
]  # fmt: skip

# One class for each `type`. Only the topic tells a further model's payload from the main model's,
# so `decode` gives the main model's class for both, and `topics.parse` tells them apart.
PAYLOADS = tuple(topic.payload for topic in TOPICS if topic.payload and "+" not in topic.name)
Published = Message

encode = msgspec.json.Encoder().encode
decode: Callable[[bytes | str], Message] = msgspec.json.Decoder(reduce(or_, PAYLOADS)).decode
