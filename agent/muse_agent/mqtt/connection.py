"""The paho client and socket for one attempt to connect."""

import logging
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from muse_agent.mqtt import problems
from muse_agent.mqtt.settings import Address, Protocol

log = logging.getLogger(__name__)

# paho hangs up after one to two periods of silence, which bounds how late a message can be.
# A broker hangs up half a period after a ping was due, which must outlast a 3 s stall.
KEEPALIVE_S = 8
# An MQTT 5 broker drops anything larger instead of sending it to us. The largest message that we
# need is a part of a pushed model, of 160 KB.
MAX_INCOMING_BYTES = 2**20
# Linux also gives up on data that the other end has not taken for this long.
_UNDELIVERED_MS = 15_000
# MQTT 5's reason codes. All from the first on are failures.
FIRST_FAILURE = 0x80
# Depending on its version, Mosquitto gives either of these for a message over its size limit.
TOO_LARGE = (0x83, 0x95)
_VERSIONS = {"3.1.1": MQTTProtocolVersion.MQTTv311, "5": MQTTProtocolVersion.MQTTv5}


class Connection(Client):
    """Connects once, because a paho client that reconnects sends its old queue.

    Attributes:
        on_login: Called on paho's thread when the broker has let us in.
        answered: Set when the broker has answered the login, or the connection has ended.
        ended: Set when paho's loop has ended.
        understood: Whether the broker has shown that it speaks this version of MQTT.
        problem: What to tell the user if it ends now.
        max_packet_bytes, max_qos, retains: The broker's limits. MQTT 3.1.1 does not tell them.
        rejected: The reason code of each QoS 1 message that the broker refused, by message id.
    """

    def __init__(self, address: Address, client_id: str, version: Protocol) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=_VERSIONS[version],
            reconnect_on_failure=False,
        )
        self.address, self.version = address, version
        self.max_inflight_messages = 0  # Holding some back would reorder them.
        self.on_login: Callable[[Connection], None] = lambda _: None
        # paho passes the client first. Bound methods would make a cycle and keep files open.
        self.on_connect = Connection._on_connack  # type: ignore[assignment]
        self.on_disconnect = Connection._on_end  # type: ignore[assignment]
        self.answered, self.ended = threading.Event(), threading.Event()
        self.understood = False
        self.problem = problems.hung_up(address)
        self.max_packet_bytes: int | None = None
        self.max_qos, self.retains = 2, True
        self.rejected: dict[int, int] = {}

    def open(self) -> None:
        """Connect, and start paho's thread. Raises OSError."""
        properties = None
        if self.version == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = MAX_INCOMING_BYTES
            # Mosquitto 2.0 counts each message that it drops for its size as still under way, and
            # with its default of 20 would soon send us nothing more.
            properties.ReceiveMaximum = 2**16 - 1
        self.connect(self.address.host, self.address.port, KEEPALIVE_S, properties=properties)
        self._set_option(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if sys.platform == "linux":
            self._set_option(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNDELIVERED_MS)
        self.discard_on_close(True)
        self.loop_start()

    def listen(self, topics: dict[str, bool]) -> None:
        """Subscribe at QoS 1. Each topic's value is MQTT 5's option Retain As Published."""
        if self.version == "5":
            self.subscribe(
                [(t, SubscribeOptions(qos=1, retainAsPublished=flag)) for t, flag in topics.items()]
            )
        else:
            self.subscribe([(topic, 1) for topic in topics])

    def close(self) -> None:
        """Say goodbye, and wait a moment for paho's thread to end."""
        self.disconnect()
        self.ended.wait(1.0)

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
            self.answered.set()

    def discard_on_close(self, discard: bool) -> None:
        """Whether closing drops unsent data. By default the kernel sends it, however old."""
        linger = struct.pack("HH" if sys.platform == "win32" else "ii", discard, 0)
        self._set_option(socket.SOL_SOCKET, socket.SO_LINGER, linger)

    def _set_option(self, level: int, option: int, value: int | bytes) -> None:
        if isinstance(link := self.socket(), socket.socket):
            with suppress(OSError):  # It has just closed.
                link.setsockopt(level, option, value)

    def _on_connack(self, _d: Any, _f: Any, code: ReasonCode, limits: Any) -> None:
        self.understood = code != "Unsupported protocol version"
        if code.is_failure:
            self.problem = problems.refused(self.address, str(code))
        else:
            self.problem = problems.lost(self.address)
            self.max_packet_bytes = getattr(limits, "MaximumPacketSize", None)
            self.max_qos = getattr(limits, "MaximumQoS", 2)
            self.retains = bool(getattr(limits, "RetainAvailable", True))
            # A broker may hang up on a client that exceeds this. paho's own setter refuses once
            # it is connected.
            self._max_inflight_messages = getattr(limits, "ReceiveMaximum", 0)
            self.on_login(self)
        self.answered.set()

    def _on_end(self, _d: Any, flags: Any, code: ReasonCode, _p: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self.problem = problems.dismissed(self.address, str(code))
        elif code == "Keep alive timeout":
            self.problem = problems.silent(self.address)

    def _handle_pubackcomp(self, cmd: Literal["PUBACK", "PUBCOMP"]) -> MQTTErrorCode:
        """Note a refusal, and hide its reason from paho.

        Mosquitto's code for a message that is too large is not one that the standard allows in an
        acknowledgement, and paho would end the connection over it.
        """
        mid, code = self._acknowledgement()
        if code >= FIRST_FAILURE:
            self.rejected[mid] = code
            self._in_packet["packet"][2] = FIRST_FAILURE
        return super()._handle_pubackcomp(cmd)

    def _acknowledgement(self) -> tuple[int, int]:
        """The message id and reason code of the packet that paho has just read."""
        packet = self._in_packet["packet"]
        return int.from_bytes(packet[:2]), packet[2] if len(packet) > 2 else 0
