"""Starts the set-up on a running agent, and follows it in a terminal."""

import time
from collections.abc import Callable, Iterator

from muse_agent import sound
from muse_agent.check.inbox import Inbox
from muse_agent.errors import MuseError, printable
from muse_agent.messages.control import Controls, Enrolment, Progress
from muse_agent.mqtt.client import Broker

# During a set-up the agent reports every two seconds at least.
_SILENCE_S = 10.0


class RemoteSetUp:
    """The set-up of headband `id`, or if that is None, of the only one with control turned on.

    Raises MuseError if there is no such headband.
    """

    def __init__(self, broker: Broker, id: str | None) -> None:
        self._broker = broker
        self._inbox = Inbox(broker, id, ("controls", "enrolment"))
        broker.flush()
        ids = sorted({m.id for m in self._inbox.take_all() if isinstance(m, Controls)})
        if len(ids) > 1:
            raise MuseError(f"{' and '.join(ids[:5])} can be set up. Choose one with --id.")
        if not ids:
            raise MuseError(
                f"no agent under {self._inbox.topics} takes commands. Set control = true under "
                "[remote] in its settings, and see that 'muse-agent run' is running."
            )
        self.id = ids[0]

    def send(self, word: str) -> None:
        self._broker.publish(f"{self._broker.settings.prefix}/{self.id}/set/enrol", word, qos=1)

    def run(self, word: str) -> Iterator[Enrolment]:
        """Send a word to `set/enrol`, and yield each report until no set-up is running.

        Raises MuseError if the agent refuses, or falls silent.
        """
        self.send(word)
        accepted = False
        while message := self._inbox.next(time.monotonic() + _SILENCE_S):
            if message.id != self.id:
                continue
            # The agent answers every command on `controls` before it reports anything else.
            if isinstance(message, Controls) and not accepted:
                if message.refused and message.refused.value == word:
                    raise MuseError(f"the agent refused: {message.refused.reason}")
                accepted = message.refused is None
            elif isinstance(message, Enrolment) and accepted:
                yield message
                if message.progress is None:
                    return
        if accepted:
            raise MuseError(f"the agent fell silent midway. {self._broker.problem or 'Try again.'}")
        raise MuseError(
            f"{self.id} did not answer. See that its agent is running, and log in as a user who "
            "may write to its set/ topics, such as muse-control."
        )


def narrate(reports: Iterator[Enrolment], say: Callable[[str], None], audible: bool) -> Enrolment:
    """Give each instruction and tone as it comes. Returns the last report."""
    last: Progress | None = None
    finished = False
    try:
        for report in reports:
            if progress := report.progress:
                is_cue = last is None or progress.cue != last.cue
                if is_cue and audible:
                    sound.start(sound.SET_UP_HZ[progress.tone])
                if is_cue and progress.tone != "trouble":
                    say(printable(_instruction(progress)))
                if progress.waiting and progress.waiting != (last and last.waiting):
                    say(f"      {printable(progress.waiting)}")
                last = progress
        finished = report.outcome == "finished"
        return report
    finally:
        # However it ended, the wearer must not be left sitting with shut eyes.
        if last and not finished and audible:
            sound.start(sound.SET_UP_HZ["trouble"])


def _instruction(progress: Progress) -> str:
    if progress.tone == "act":
        return f"      NOW ({progress.repetition} of {progress.repetitions})"
    if progress.step == "computing":
        return progress.instruction
    position = f"{progress.steps.index(progress.step) + 1}/{len(progress.steps) - 1}"
    length = "" if progress.step == "fit" else f" ({progress.length_s} s)"
    return f"[{position}] {progress.instruction}{length}"
