"""Runs the real daemon on a simulated headband, and shows what a subscriber receives."""

import asyncio
import logging
import socket
import warnings
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import MsgspecError

from muse_agent.daemon.service import Service
from muse_agent.daemon.settings import HeadbandSettings, Settings
from muse_agent.errors import MuseError, install_hint, printable
from muse_agent.messages import Event, Gesture, Prediction, Pulse, Quality, State, Wearing, decode
from muse_agent.mqtt.client import Broker, BrokerSettings, client_id
from muse_agent.samples import RATE_HZ
from muse_agent.simulator.headband import SimulatedHeadband
from muse_agent.simulator.radio import SimulatedRadio
from muse_agent.viewers.wearing_view import in_words, wearing_view

ID = "demo"
_HOST = "127.0.0.1"
_ROW = "{:>4}  {:<24}  {:<16}  {:<11}  {:<7}  {:<5}  {}"


@asynccontextmanager
async def loopback_broker() -> AsyncIterator[BrokerSettings]:
    """An amqtt broker on a free port, which only this machine can reach."""
    try:
        from amqtt.broker import Broker as Server
    except ImportError:
        raise MuseError(f"the demo's broker is not installed. {install_hint('demo')}") from None
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with socket.create_server((_HOST, 0)) as probe:
        address = f"{_HOST}:{probe.getsockname()[1]}"
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    with warnings.catch_warnings(action="ignore"):
        server = Server({"listeners": {"default": {"bind": address}}, "plugins": plugins})
    await server.start()
    try:
        yield BrokerSettings(broker=f"mqtt://{address}", protocol="3.1.1")
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(server.shutdown(), 3)


class _Table:
    """A row for each second of signal, made only of what came from the broker."""

    def __init__(self, doing: Callable[[int], str]) -> None:
        self.seconds = self.messages = 0
        self.example = b""
        self._doing = doing
        self._state = self._contact = self._pulse = "-"
        self._events: list[str] = []
        self._due: Prediction | None = None
        self.rows = [
            _ROW.format("", "headband", "subscriber", "", "", "", "").rstrip(),
            _ROW.format("s", "is playing", "prediction", "state", "contact", "pulse", "events"),
        ]

    def receive(self, _topic: str, payload: bytes, _retained: bool) -> None:
        try:
            message = decode(payload)
        except MsgspecError:
            return
        self.messages += 1
        if isinstance(message, State):
            self._state = message.label or "-"
        elif isinstance(message, Quality):
            good = sum(grade != "bad" for grade in message.contact.values())
            self._contact = f"{good} of {len(message.contact)}" if message.worn else "unworn"
        elif isinstance(message, Event):
            self._events.append(message.event_type)
        elif isinstance(message, Gesture):
            self._events.append(f"gesture: {message.gesture}")
        elif isinstance(message, Pulse):
            self._pulse = f"{message.bpm:.0f}" if message.bpm else "-"
        elif isinstance(message, Wearing):
            self.rows.append(f"\nA wearing has ended: {in_words(wearing_view(message))}\n")
        elif isinstance(message, Prediction):
            # Other messages about the same moment follow the prediction, so its row is shown only
            # when the next prediction comes.
            if self._due:
                self._show(self._due)
            self._due = message if message.sample // RATE_HZ > self.seconds else None
            if message.label or not self.example:
                self.example = payload

    def _show(self, prediction: Prediction) -> None:
        self.seconds = prediction.sample // RATE_HZ
        answer = f"({prediction.reason})"
        if prediction.label:
            answer = f"{prediction.label} {prediction.confidence:.2f}"
        doing, events = self._doing(self.seconds - 1), " ".join(self._events)
        self._events.clear()
        row = _ROW.format(
            self.seconds, doing, answer, self._state, self._contact, self._pulse, events
        )
        self.rows.append(printable(row).rstrip())


async def play(
    broker: BrokerSettings,
    headband: SimulatedHeadband,
    name: str,
    *,
    doing: Callable[[int], str],
    echo: Callable[[str], None],
    model: Path | None,
    seconds: int | None,
    sensors: bool,
) -> None:
    """Run the daemon on `headband` for `seconds` of signal, or for as long as it has any.

    `sensors` switches pulse and motion on. A recording must not get simulated ones.
    """
    with TemporaryDirectory() as state:
        headbands = [HeadbandSettings(id=ID, model=model, pulse=sensors, motion=sensors)]
        settings = Settings(state_directory=Path(state), mqtt=broker, headbands=headbands)
        radio = SimulatedRadio(headband, name)
        service, table = Service(settings, radio), _Table(doing)
        subscriber = Broker(broker, client_id("demo"), loop=asyncio.get_running_loop())
        subscriber.subscribe(f"{broker.prefix}/{ID}/#", table.receive)
        subscriber.start()
        running = asyncio.create_task(service.run())
        try:
            last = False
            while not (running.done() or last or table.seconds >= (seconds or 1e9)):
                # At the end, the last messages are still on their way.
                last = headband.finished
                await asyncio.sleep(0.5 if last else 0.05)
                while table.rows:
                    echo(table.rows.pop(0))
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
            # The daemon sums up the wearing as it stops, and that must reach the subscriber first.
            await asyncio.sleep(0.2)
            await asyncio.to_thread(subscriber.stop)
    for row in table.rows:
        echo(row.rstrip())
    if headband.error:
        raise headband.error
    if not table.example:
        raise MuseError(f"{name} gave too little EEG for a prediction. Play a longer recording.")
    echo(
        f"\nThe subscriber got {table.messages} messages. One, on {broker.prefix}/{ID}/prediction:"
    )
    echo(table.example.decode())
