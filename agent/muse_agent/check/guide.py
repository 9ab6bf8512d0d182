"""Leads a wearer through the check, as a plain subscriber that publishes nothing."""

import time
from collections.abc import Callable, Iterator

from muse_agent import sound
from muse_agent.check.inbox import MAX_MESSAGES, Inbox
from muse_agent.check.minute import CLOSE_AT_S, END_S, OPEN_AT_S, Minute
from muse_agent.errors import MuseError
from muse_agent.messages import Message, Prediction, Status
from muse_agent.mqtt.client import Broker

_TYPES = ("status", "state", "quality", "bands", "prediction", "enrolment")
_SILENCE_S = 10.0
# Every headband that is streaming is heard within this time.
_SURVEY_S = 1.0


class Listener:
    """The messages of headband `id`, or if that is None, of the only one that is streaming."""

    def __init__(self, broker: Broker, id: str | None) -> None:
        self._broker = broker
        self._id = id
        self._inbox = Inbox(broker, id, _TYPES)

    def messages(self) -> Iterator[Message]:
        """Raises MuseError when predictions do not come, or come from several headbands."""
        heard = self._survey()
        ids = sorted({message.id for message in heard if isinstance(message, Prediction)})
        if len(ids) > 1:
            raise MuseError(f"{' and '.join(ids[:5])} are streaming. Choose one with --id.")
        if not ids and any(map(_answers_markers, heard)):
            raise MuseError(
                "the main model answers markers and makes no predictions, so it cannot be checked. "
                "Run the bundled model as the main one, then check again."
            )
        if not ids:
            problems = (m.problem for m in reversed(heard) if isinstance(m, Status))
            fix = self._broker.problem or next(problems, None)
            raise MuseError(
                f"no prediction came under {self._inbox.topics} in {_SILENCE_S:g} s. "
                + (fix or "Switch the headband on, and see that 'muse-agent run' is running.")
            )
        yield from (message for message in heard if message.id == ids[0])
        deadline_s = time.monotonic() + _SILENCE_S
        while message := self._inbox.next(deadline_s):
            if message.id == ids[0]:
                yield message
                if isinstance(message, Prediction):
                    deadline_s = time.monotonic() + _SILENCE_S
        fix = self._broker.problem or "Stay near the agent, and check again."
        raise MuseError(f"the signal stopped midway. {fix}")

    def _survey(self) -> list[Message]:
        """What comes up to the first prediction, and without an id, for a moment after."""
        heard: list[Message] = []
        deadline_s = time.monotonic() + _SILENCE_S
        while len(heard) < MAX_MESSAGES and (message := self._inbox.next(deadline_s)):
            heard.append(message)
            if isinstance(message, Prediction) or (self._id and _answers_markers(message)):
                deadline_s = min(deadline_s, time.monotonic() + (0 if self._id else _SURVEY_S))
        return heard


def _answers_markers(message: Message) -> bool:
    return isinstance(message, Status) and message.per_trial


def guide(messages: Iterator[Message], say: Callable[[str], None], audible: bool) -> Minute:
    """Give each instruction when the signal reaches its second. Raises MuseError."""

    def tone(notes_hz: tuple[int, ...]) -> None:
        if audible:
            sound.start(notes_hz)

    minute = Minute()
    opened = closed = False
    try:
        for message in messages:
            minute.take(message)
            if not opened and minute.at_s >= OPEN_AT_S:
                opened = True
                say(
                    f"Keep your eyes OPEN for {CLOSE_AT_S - OPEN_AT_S} s. Read, and blink as usual."
                )
            if not closed and minute.at_s >= CLOSE_AT_S:
                closed = True
                say(f"CLOSE your eyes now, for {END_S - CLOSE_AT_S} s, and relax.")
                tone(sound.BEGIN_HZ)
            if minute.at_s >= END_S:
                break
    finally:
        # This is needed after a failure too, or the wearer would sit on with shut eyes.
        if closed:
            say("Open your eyes.")
            tone(sound.END_HZ)
    return minute
