"""One attempt's paho client and socket."""

import logging
import socket
import struct
import sys
import threading
from contextlib import suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from muse_agent.mqtt.settings import Address

log = logging.getLogger(__name__)

# paho hangs up after one to two periods of silence, which bounds how late a message can be.
# A broker hangs up half a period after a ping was due, which must outlast a 3 s stall.
KEEPALIVE_S = 8
# Linux also gives up on data that the other end has not taken for this long.
_UNDELIVERED_MS = 15_000


class Connection(Client):
    """Connects once, because a paho client that reconnects sends its old queue.

    Attributes:
        ended: Set when paho's loop has ended.
        problem: What to tell the user if it ends now.
    """

    def __init__(self, client_id: str, problem: str) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self.max_inflight_messages = 0  # Holding some back would reorder them.
        self.ended = threading.Event()
        self.problem = problem

    def open(self, address: Address) -> None:
        """Connect, and start paho's thread. Raises OSError."""
        self.connect(address.host, address.port, KEEPALIVE_S)
        self._set_option(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if sys.platform == "linux":
            self._set_option(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNDELIVERED_MS)
        self.discard_on_close(True)
        self.loop_start()

    def loop_forever(
        self, timeout: float = 0.5, retry_first_connection: bool = False
    ) -> MQTTErrorCode:
        """What the thread of `loop_start` runs. paho raises on some packets that are not MQTT."""
        try:
            return super().loop_forever(timeout)
        except Exception:
            log.debug("The MQTT connection failed", exc_info=True)
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        finally:
            self.ended.set()

    def discard_on_close(self, discard: bool) -> None:
        """By default the kernel goes on sending a closed socket's data, however old."""
        linger = struct.pack("HH" if sys.platform == "win32" else "ii", discard, 0)
        self._set_option(socket.SOL_SOCKET, socket.SO_LINGER, linger)

    def _set_option(self, level: int, option: int, value: int | bytes) -> None:
        if isinstance(link := self.socket(), socket.socket):
            with suppress(OSError):  # It has just closed.
                link.setsockopt(level, option, value)
