"""The payloads in which a model answers.

A further model's payloads are the same as the main model's on the wire. They have classes of their
own, so that code which asks for a `State` never gets a further model's by mistake.
"""

from typing import Literal

from muse_agent.messages.base import Reason, Share, SignalMessage

TrialReason = Literal[
    "warming_up",
    "no_contact",
    "artifact",
    "gap",
    "uncertain",
    "too_old",
    "in_future",
    "malformed",
    "too_many",
]


class _Prediction(SignalMessage, kw_only=True):
    model: str
    label: str | None
    reason: Reason | None
    confidence: Share | None
    probabilities: dict[str, Share] | None
    filled: Share = 0.0


class _State(SignalMessage, kw_only=True):
    model: str
    label: str | None
    reason: Reason | None


class _Trial(SignalMessage, kw_only=True):
    marker: str
    model: str
    label: str | None
    reason: TrialReason | None
    confidence: Share | None
    probabilities: dict[str, Share] | None
    filled: Share = 0.0
    problem: str | None = None


class Prediction(_Prediction, tag="prediction", kw_only=True):
    """The model's answer for one window, or the reason why there is none.

    `filled` is the share of the window, on the channels read, that was lost and is estimated.
    """


class State(_State, tag="state", kw_only=True):
    """The settled label, for automations; null, with a reason, when there is none."""


class Trial(_Trial, tag="trial", kw_only=True):
    """The model's answer for one marker, or the reason why there is none.

    `time` and `sample` are where the marker fell. If the marker could not be placed, they are
    when it arrived, and `problem` says what to mend.
    """


class FurtherPrediction(_Prediction, tag="prediction", kw_only=True):
    """A `Prediction` of the further model whose name is `model`."""

    @property
    def topic_name(self) -> str:
        return f"models/{self.model}/prediction"


class FurtherState(_State, tag="state", kw_only=True):
    """A `State` of the further model whose name is `model`."""

    @property
    def topic_name(self) -> str:
        return f"models/{self.model}/state"


class FurtherTrial(_Trial, tag="trial", kw_only=True):
    """A `Trial` of the further model whose name is `model`."""

    @property
    def topic_name(self) -> str:
        return f"models/{self.model}/trial"
