"""The steps of the set-up: what each asks of the wearer, and for how long."""

from typing import NamedTuple, get_args

from muse_agent.messages import GestureType
from muse_agent.messages.control import StepName

GESTURES: tuple[GestureType, ...] = get_args(GestureType)
EYES: tuple[StepName, ...] = ("eyes_open", "eyes_closed")


class Step(NamedTuple):
    """One stretch of signal to record.

    Attributes:
        lead_s: Time to read the instruction and follow it. This signal is not kept.
        record_s: How much signal is kept after that.
        cues_s: When a gesture is asked for, counted from the start of the kept signal.
    """

    instruction: str
    lead_s: int
    record_s: int
    cues_s: tuple[int, ...] = ()

    @property
    def length_s(self) -> int:
        return self.lead_s + self.record_s


def _gesture(how: str) -> Step:
    # Four seconds apart, so that the face is calm again before each one.
    return Step(f"At each beep, {how}. Keep still in between.", 3, 22, (3, 7, 11, 15, 19))


STEPS: dict[StepName, Step] = {
    # The fit ends as soon as the contact is good. Its length is how long we wait for that.
    "fit": Step("Put the headband on, and sit still while its contact is checked.", 20, 0),
    "eyes_open": Step(
        "Keep your eyes open. Read something, and blink as usual. At the next tone, close them.",
        2,
        30,
    ),
    "eyes_closed": Step("Close your eyes and relax. Open them at the falling tone.", 3, 30),
    "clench": _gesture("clench your teeth firmly for a second or two"),
    "bite": _gesture("snap your teeth together once, and let go at once"),
    "eyebrow_raise": _gesture("flick your eyebrows up high, and let them drop"),
    "background": Step(
        "Do what you usually do, with your eyes open: read, type, look around. Make no gestures.",
        2,
        60,
    ),
    "computing": Step("That is all. Your profile is being worked out.", 0, 0),
}

_PARTS: dict[str, tuple[StepName, ...]] = {
    "all": (*EYES, *GESTURES),
    "eyes": EYES,
    "gestures": GESTURES,
    **{str(kind): (kind,) for kind in GESTURES},
}
# The steps for each thing that can be set up. Ordinary activity shows what must not be taken
# for closed eyes or for a gesture, so every plan has it.
PLANS: dict[str, tuple[StepName, ...]] = {
    name: ("fit", *steps, "background", "computing") for name, steps in _PARTS.items()
}
