"""Leads a wearer through the check, as a plain subscriber that publishes nothing."""

import queue
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import msgspec

from muse_agent import sound
from muse_agent.check.minute import CLOSE_AT_S, END_S, OPEN_AT_S, Minute
from muse_agent.errors import MuseError
from muse_agent.messages import Prediction, Published, State, Status, decode
from muse_agent.mqtt.client import Broker

_TYPES = ("status", "state", "quality", "bands", "prediction")
_SILENCE_S = 10.0
# Long enough for every streaming headband to be heard.
_SURVEY_S = 1.0
# A whole minute fits several times over, should a replay send it at once.
_QUEUE_MESSAGES = 4096
_MAX_PAYLOAD_BYTES = 32 * 1024


class Listener:
    """The messages of headband `id`, or if that is None, of the only one that is streaming."""

    def __init__(self, broker: Broker, id: str | None) -> None:
        self._broker = broker
        self._id = id
        self._topics = f"{broker.settings.prefix}/{id or '+'}"
        self._queue: queue.Queue[Published] = queue.Queue(_QUEUE_MESSAGES)
        for name in _TYPES:
            broker.subscribe(f"{self._topics}/{name}", self._receive)

    def messages(self) -> Iterator[Published]:
        """Raises MuseError when predictions do not come, or come from several headbands."""
        heard = self._survey()
        ids = sorted({message.id for message in heard if isinstance(message, Prediction)})
        if len(ids) > 1:
            raise MuseError(f"{' and '.join(ids[:5])} are streaming. Choose one with --id.")
        if not ids:
            problems = (m.problem for m in reversed(heard) if isinstance(m, Status))
            fix = self._broker.problem or next(problems, None)
            raise MuseError(
                f"no prediction came under {self._topics} in {_SILENCE_S:g} s. "
                + (fix or "Switch the headband on, and see that 'muse-agent run' is running.")
            )
        yield from (message for message in heard if message.id == ids[0])
        deadline_s = time.monotonic() + _SILENCE_S
        while message := self._next(deadline_s):
            if message.id == ids[0]:
                yield message
                if isinstance(message, Prediction):
                    deadline_s = time.monotonic() + _SILENCE_S
        fix = self._broker.problem or "Stay near the agent, and check again."
        raise MuseError(f"the signal stopped midway. {fix}")

    def _survey(self) -> list[Published]:
        """What comes up to the first prediction, and without an id, for a moment after."""
        heard: list[Published] = []
        deadline_s = time.monotonic() + _SILENCE_S
        while len(heard) < _QUEUE_MESSAGES and (message := self._next(deadline_s)):
            heard.append(message)
            if isinstance(message, Prediction):
                deadline_s = min(deadline_s, time.monotonic() + (0 if self._id else _SURVEY_S))
        return heard

    def _next(self, deadline_s: float) -> Published | None:
        with suppress(queue.Empty):
            if (left_s := deadline_s - time.monotonic()) > 0:
                return self._queue.get(timeout=left_s)
        return None

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if len(payload) > _MAX_PAYLOAD_BYTES:
            return
        with suppress(msgspec.MsgspecError, UnicodeError, RecursionError, queue.Full):
            message = decode(payload)
            # Retained signal is of unknown age.
            current = not retained or isinstance(message, State | Status)
            if current and topic.endswith(f"/{message.id}/{message.topic_name}"):
                self._queue.put_nowait(message)


def guide(messages: Iterator[Published], say: Callable[[str], None], audible: bool) -> Minute:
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
        # After a failure too, or the wearer would sit on with shut eyes.
        if closed:
            say("Open your eyes.")
            tone(sound.END_HZ)
    return minute
