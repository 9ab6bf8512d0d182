"""The payloads of the topics `controls` and `enrolment`."""

from typing import Literal

from msgspec import Struct

from muse_agent.messages.base import Count, Message

StepName = Literal[
    "fit", "eyes_open", "eyes_closed", "clench", "bite", "eyebrow_raise", "background", "computing"
]
Tone = Literal["step", "act", "trouble", "end"]
VerdictName = Literal["dependable", "try_again", "not_for_you"]
Outcome = Literal["finished", "cancelled", "failed"]


class Refusal(Struct, kw_only=True):
    """A command that changed nothing: `value` was sent to `set/<what>` at `time`."""

    what: str
    value: str
    reason: str
    time: str


class Controls(Message, tag="controls", kw_only=True):
    """The value of each switch. `models` has one for each further model, by its name.

    `can_record` is false unless the settings enable the recorder. `sitting` says whether a
    feedback sitting is running, and `has_baseline` whether a baseline for it is saved. `refused`
    is the last command if that changed nothing, and null once a later one has been accepted.
    """

    connected: bool
    gestures: bool
    recording: bool
    can_record: bool
    models: dict[str, bool] = {}
    sitting: bool = False
    has_baseline: bool = False
    refused: Refusal | None = None


class Verdict(Struct, kw_only=True):
    """Whether the wearer can rely on one output. `reason` says why not, or what to do."""

    verdict: VerdictName
    reason: str | None


class Progress(Struct, kw_only=True):
    """Where a running set-up is. `step` is one of `steps`, which are in the order they run.

    `instruction` tells the wearer what to do now. `waiting` says why the step is held up, if
    it is. In a gesture's step, `repetition` counts the gestures asked for so far, out of
    `repetitions`. Play `tone` whenever `cue` differs from the last message's.
    """

    step: StepName
    steps: list[StepName]
    instruction: str
    waiting: str | None
    length_s: Count
    remaining_s: Count
    repetition: Count
    repetitions: Count
    cue: Count
    tone: Tone


class Enrolment(Message, tag="enrolment", kw_only=True):
    """The wearer's set-up, and the verdicts of the profile that is in use.

    `progress` is null unless a set-up is running. `outcome` is how the last one ended, and
    `note` says more about that. `verdicts` has `eyes` and each gesture that was set up; the
    other outputs use the defaults. `problem` names a profile that cannot be read.
    """

    set_up: bool
    verdicts: dict[str, Verdict] = {}
    progress: Progress | None = None
    outcome: Outcome | None = None
    note: str | None = None
    problem: str | None = None
