"""Keeps a connection to the broker: a thread reads and reconnects, and any thread may publish.

Each attempt gets a new `Connection`, so that no message outlives the one that it was meant for.
"""

import logging
import os
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from muse_agent.errors import MuseError, SettingsError
from muse_agent.mqtt import problems
from muse_agent.mqtt.connection import (
    BACKLOG_BYTES,
    PATIENCE_S,
    Connection,
    Letter,
    Login,
)
from muse_agent.mqtt.settings import BrokerSettings
from muse_agent.mqtt.topics import OFFLINE, ONLINE

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

__all__ = ["Broker", "BrokerError", "BrokerSettings", "client_id", "connected"]

log = logging.getLogger(__name__)

Receiver = Callable[[str, bytes, bool], None]

_RETRY_S = (0.25, 0.5, 1.0, 2.0)


class BrokerError(MuseError):
    """The broker cannot be used, for the reason and with the fix that the message gives."""


class Broker:
    """Stays connected from `start` to `stop`. Every method may be called from any thread.

    Raises SettingsError at once for a password file or certificate that cannot be read.

    Args:
        client_id: Unique on the broker, which drops the older of two clients that share one.
        will_topic: Holds a retained `online` while connected, and `offline` after any end.
        loop: Where callbacks run. Without one they run on the network thread, and must be brief.

    Attributes:
        on_change: Called when `connected` or `problem` has changed; not on each retry. Send
            retained values again when it finds `connected`.
        problem: Why there is no connection, and the fix, in one line. The owner logs it.
        dropped: How many messages were given to `publish`, but never sent.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        will_topic: str | None = None,
        *,
        on_change: Callable[[], None] | None = None,
        loop: "AbstractEventLoop | None" = None,
    ) -> None:
        self.settings, self.on_change = settings, on_change
        self.connected = False
        self.problem: str | None = None
        self.dropped = 0
        self._client_id, self._will_topic, self._loop = client_id, will_topic, loop
        self._login: Login | None = self._read_login()
        self._receivers: list[tuple[str, Receiver]] = []
        self._connection: Connection | None = None
        self._lock = threading.Condition()
        self._stopping = threading.Event()
        self._handed_bytes = self._handled_bytes = 0
        self._thread = threading.Thread(target=self._run, name=f"mqtt {client_id}", daemon=True)

    def start(self) -> None:
        """Begin to connect, and return at once. A stopped broker cannot be started again."""
        self._bell, self._button = socket.socketpair()
        self._button.setblocking(False)
        self._thread.start()

    def stop(self) -> None:
        """Deliver what was published and disconnect. Gives up on a silent broker within 3 s."""
        if not self._thread.is_alive():
            return
        with self._lock:
            topic, self._will_topic = self._will_topic, None
            if topic and self.connected:
                self.publish(topic, OFFLINE, retain=True, qos=1)
        self.flush(2.0)
        self._stopping.set()
        self._wake()
        self._thread.join(1.0)

    def wait_connected(self) -> None:
        """Block until the first attempt has ended. Raises BrokerError if it failed."""
        with self._lock:
            self._lock.wait_for(lambda: self.connected or self.problem, 4 * PATIENCE_S)
            if not self.connected:
                raise BrokerError(self.problem or problems.silent(self.settings.address))

    def publish(self, topic: str, payload: bytes | str, retain: bool = False, qos: int = 0) -> bool:
        """Never blocks. Without a connection, counts the message as dropped and returns False.

        A message waits up to a second for a slow broker, or longer if it is retained or QoS 1, but
        never for the next connection.
        """
        letter = Letter(
            topic, payload.encode() if isinstance(payload, str) else payload, retain, qos
        )
        with self._lock:
            taken = self._connection is not None and self._connection.publish(letter)
            self.dropped += not taken
            self._wake_if_needed()
        return taken

    def subscribe(self, topic: str, callback: Receiver) -> None:
        """Call `callback(topic, payload, retained)` for each match, over reconnects too."""
        with self._lock:
            self._receivers = [*self._receivers, (topic, callback)]
            if self._connection:
                self._connection.subscribe([topic])
                self._wake_if_needed()

    def flush(self, timeout_s: float = 10.0) -> bool:
        """Block until the broker has read all that was published or subscribed; say if it did."""
        deadline_s = time.monotonic() + timeout_s

        def comes_true(condition: Callable[[], bool]) -> bool:
            left_s = deadline_s - time.monotonic()
            self._lock.wait_for(lambda: condition() or connection is not self._connection, left_s)
            return condition()

        with self._lock:
            connection = self._connection
            if connection is None:
                return False
            taken = connection.taken
            written = comes_true(lambda: connection.cleared >= taken)
            if not written or connection is not self._connection:
                return False
            connection.probe()
            self._wake_if_needed()
            asked = connection.asked
            return comes_true(lambda: connection.confirmed >= asked)

    def _wake_if_needed(self) -> None:
        if self._connection and (self._connection.blocked or not self._connection.open):
            self._wake()

    def _wake(self) -> None:
        with suppress(OSError):  # Already ringing, or the thread has ended.
            self._button.send(b"!")

    def _read_login(self) -> Login:
        return Login(self.settings.password(), self.settings.tls_context())

    def _count_drop(self) -> None:
        self.dropped += 1

    def _run(self) -> None:
        failures = 0
        while not self._stopping.is_set():
            began_s = time.monotonic()
            try:
                problem = self._attempt()
            except SettingsError as error:
                problem = str(error)
            except Exception as error:
                problem = problems.unexpected(self.settings.address, error)
                log.debug("The MQTT connection failed", exc_info=True)
            if self._stopping.is_set():
                break
            self._change(problem)
            failures = 0 if time.monotonic() - began_s > PATIENCE_S else failures + 1
            self._stopping.wait(_RETRY_S[min(failures, len(_RETRY_S) - 1)])
        self._bell.close()
        self._button.close()

    def _attempt(self) -> str:
        """Connect, serve the connection until it ends, and say why it ended."""
        login, self._login = self._login or self._read_login(), None
        try:
            connection = Connection(
                self.settings, login, self._client_id, self._will_topic, self._count_drop
            )
        except OSError as error:
            # Files are read again only after a refusal, so that mending them needs no restart.
            self._login = None if isinstance(error, ssl.SSLError) else login
            return problems.unreachable(self.settings.address, error)
        try:
            return self._serve(connection)
        finally:
            with self._lock:
                self._login = login if self.connected else None
                self._connection, self.connected = None, False
                connection.close(clean=self._stopping.is_set())
                self._lock.notify_all()

    def _serve(self, connection: Connection) -> str:
        address = self.settings.address
        while connection.open and not self._stopping.is_set():
            with self._lock:
                if connection.silent:
                    return problems.silent(address)
                writers = [connection.socket] if connection.blocked else []
                timeout_s = PATIENCE_S / (10 if connection.waiting else 2)
            try:
                readable, writable, _ = select.select(
                    [connection.socket, self._bell], writers, [], timeout_s
                )
            except (OSError, ValueError):
                if connection.open:
                    raise
                break  # A publish found the socket broken, and closed it.
            if self._bell in readable:
                self._bell.recv(4096)
            with self._lock:
                connection.work(connection.socket in readable, bool(writable))
            if not self.connected and connection.verdict == "":
                self._begin(connection)
            while connection.inbox:
                self._deliver(connection.inbox.popleft())
            with self._lock:
                connection.confirmed = connection.answered
                self._lock.notify_all()
        if connection.verdict is None:
            return problems.hung_up(address)
        if connection.verdict:
            return problems.refused(address, connection.verdict)
        return problems.lost(address)

    def _begin(self, connection: Connection) -> None:
        with self._lock:
            self._connection, self.connected, self.problem = connection, True, None
            connection.subscribe(topic for topic, _ in self._receivers)
        self._announce()
        # After the owner's retained values, so that nobody takes those of a past run for current.
        self._call(0, self._go_online)

    def _go_online(self) -> None:
        with self._lock:
            if self._will_topic and self.connected:
                self.publish(self._will_topic, ONLINE, retain=True, qos=1)

    def _change(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            self._announce()

    def _announce(self) -> None:
        with self._lock:
            self._lock.notify_all()
        if self.on_change:
            self._call(0, self.on_change)

    def _deliver(self, letter: Letter) -> None:
        for topic, receiver in self._receivers:
            room = self._handed_bytes - self._handled_bytes < BACKLOG_BYTES
            if room and letter.matches(topic):
                self._call(letter.size_bytes, receiver, letter.topic, letter.payload, letter.retain)

    def _call(self, size: int, callback: Callable[..., None], *args: Any) -> None:
        def guarded() -> None:
            self._handled_bytes += size
            try:
                callback(*args)
            except Exception:
                log.exception("An MQTT callback failed")

        self._handed_bytes += size
        if self._loop is None:
            guarded()
        elif not self._loop.is_closed():
            self._loop.call_soon_threadsafe(guarded)


@contextmanager
def connected(settings: BrokerSettings, role: str) -> Iterator[Broker]:
    """A connection for a command: raises BrokerError if the first attempt fails."""
    broker = Broker(settings, client_id(role))
    broker.start()
    try:
        broker.wait_connected()
        yield broker
    finally:
        broker.stop()


def client_id(role: str) -> str:
    """A client id that no other process has."""
    return f"muse-{role}-{os.urandom(4).hex()}"
