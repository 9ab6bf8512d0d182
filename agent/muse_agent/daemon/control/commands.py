"""Obeys the plain words on `set/<what>`, and answers each on `controls`."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from muse_agent.daemon.control.switches import SwitchesFile
from muse_agent.errors import MuseError, printable
from muse_agent.messages import Message, Status
from muse_agent.messages.control import Controls, Refusal
from muse_agent.outputs.base import Output
from muse_agent.processors.face import FaceProcessor
from muse_agent.processors.signal import time_text

if TYPE_CHECKING:
    from muse_agent.daemon.agent import Agent

log = logging.getLogger(__name__)

MAX_COMMANDS_A_SECOND = 50
_MAX_CHARACTERS = 80
# A pause after each save spares the SD card when a script toggles a switch in a loop.
_SAVE_PAUSE_S = 0.2
_LOG_EVERY_S = 10.0


class Control(Output):
    """Build it once the agent has its outputs, since it applies the saved switches at once."""

    def __init__(self, agent: "Agent", path: Path) -> None:
        self._agent, self._file = agent, SwitchesFile(path)
        self._changed = asyncio.Event()
        self._refused: Refusal | None = None
        self._published: Controls | None = None
        self._second = self._n_commands = 0
        self._logged_s = -math.inf
        try:
            self._file.load()
        except MuseError as error:
            self._fail(error)
        self._apply()
        if not self._file.values.connected:
            log.info("%s: the connection is switched off; set/connected turns it on", agent.id)
        agent.sittings.on_change = self._publish_news
        agent.broker.subscribe(f"{agent.topic}/set/#", self._receive, as_published=True)

    async def run(self) -> None:
        self._publish_news()
        while True:
            self._changed.clear()
            try:
                if await asyncio.to_thread(self._file.save):
                    self.problem = None
            except MuseError as error:
                self._fail(error)
            await asyncio.sleep(_SAVE_PAUSE_S)
            await self._changed.wait()

    def on_message(self, message: Message) -> None:
        """A further model may have been added or removed."""
        if isinstance(message, Status):
            off = tuple(name for name, model in message.models.items() if not model.enabled)
            self._change(models_off=off)
            self._publish_news()

    async def wait_closed(self) -> None:
        with suppress(MuseError, TimeoutError):
            await asyncio.wait_for(asyncio.to_thread(self._file.save), 3)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        # A retained command would act again at every connection.
        if retained:
            return
        second = int(time.monotonic())
        self._n_commands = self._n_commands + 1 if second == self._second else 1
        self._second = second
        if self._n_commands > MAX_COMMANDS_A_SECOND + 1:
            return
        what = topic.removeprefix(f"{self._agent.topic}/set").removeprefix("/")
        value = payload[: 4 * _MAX_CHARACTERS].decode("utf-8-sig", "replace").strip()
        try:
            if len(payload) > _MAX_CHARACTERS:
                raise MuseError("That value is too long. Send one plain word.")
            if self._n_commands > MAX_COMMANDS_A_SECOND:
                raise MuseError(
                    f"Over {MAX_COMMANDS_A_SECOND} commands came in a second. Send fewer."
                )
            self._refused = None
            self._obey(what, value.lower())
        except MuseError as error:
            self._refuse(what, value, str(error))
        self._published = self._controls()
        self._agent.publish(self._published)

    def _obey(self, what: str, value: str) -> None:
        """Raises MuseError, and then nothing has changed."""
        agent = self._agent
        if what == "enrol":
            agent.set_up.command(value, obstacle=self._obstacle(agent.sittings.running))
        elif what == "sitting":
            if value != "stop" and (obstacle := self._obstacle(agent.set_up.running)):
                raise MuseError(obstacle)
            agent.sittings.command(value)
        elif what.startswith("models/"):
            name = what.removeprefix("models/")
            if name not in agent.models.names:
                known = ", ".join(agent.models.names) or "none"
                raise MuseError(f"There is no further model of that name. This agent has {known}.")
            agent.models.enable(name, _is_on(value))
        elif what == "recording" and agent.recorder is None:
            raise MuseError("The recorder is not enabled. Set enabled = true under [recorder].")
        elif what in ("connected", "gestures", "recording"):
            self._change(**{what: _is_on(value)})
            self._apply()
        else:
            raise MuseError(
                "There is no such control. "
                "Choose from connected, gestures, recording, models/<name>, enrol and sitting."
            )

    def _obstacle(self, busy: bool) -> str | None:
        """Why a set-up or a sitting cannot begin now."""
        if not self._file.values.connected:
            return "The connection to the headband is switched off. Turn it on first."
        return "A set-up and a sitting cannot run together. End the other first." if busy else None

    def _change(self, **values: object) -> None:
        if (changed := replace(self._file.values, **values)) != self._file.values:
            self._file.values = changed
            self._changed.set()

    def _apply(self) -> None:
        agent, values = self._agent, self._file.values
        agent.pipeline.find(FaceProcessor).gives_gestures = values.gestures
        if agent.recorder:
            agent.recorder.pause(not values.recording)
            agent.recorder.note_conditions(gestures=values.gestures)
        for name in set(values.models_off) & set(agent.models.names):
            agent.models.enable(name, False)
        if not values.connected and agent.set_up.running:
            agent.set_up.cancel()
        agent.stream.allow(values.connected)

    def _refuse(self, what: str, value: str, reason: str) -> None:
        what, value = (printable(text[:_MAX_CHARACTERS]) for text in (what, value))
        when = time_text(time.time()) or ""
        self._refused = Refusal(what=what, value=value, reason=reason, time=when)
        if time.monotonic() - self._logged_s > _LOG_EVERY_S:
            self._logged_s = time.monotonic()
            log.warning("%s: refused %r on set/%s. %s", self._agent.id, value, what, reason)

    def _fail(self, error: MuseError) -> None:
        if str(error) != self.problem:
            self.problem = str(error)
            log.warning("%s: %s", self._agent.id, error)

    def _publish_news(self) -> None:
        if (controls := self._controls()) != self._published:
            self._published = controls
            self._agent.publish(controls)

    def _controls(self) -> Controls:
        agent, values = self._agent, self._file.values
        return Controls(
            id=agent.id,
            connected=values.connected,
            gestures=values.gestures,
            recording=values.recording and agent.recorder is not None,
            can_record=agent.recorder is not None,
            models={name: model.enabled for name, model in agent.models.statuses().items()},
            sitting=agent.sittings.running,
            has_baseline=agent.sittings.has_baseline,
            refused=self._refused,
        )


class FormerControl(Output):
    """Clears what control left on the broker, so that no page offers switches that do nothing."""

    def __init__(self, agent: "Agent") -> None:
        self._agent = agent

    def on_connect(self) -> None:
        agent = self._agent
        for name in ("controls",) if agent.set_up.announces else ("controls", "enrolment"):
            agent.broker.publish(f"{agent.topic}/{name}", b"", retain=True, qos=1)


def _is_on(value: str) -> bool:
    if value not in ("on", "off"):
        raise MuseError("A switch takes on or off.")
    return value == "on"
