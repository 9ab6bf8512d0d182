"""Open Sound Control over UDP, on Mind Monitor's paths and in its scale."""

import logging
import math
import socket
import threading
from typing import Any

import numpy as np

from muse_agent.errors import SettingsError, install_hint
from muse_agent.messages import (
    Bands,
    Event,
    Feedback,
    Gesture,
    Message,
    Motion,
    Pulse,
    Quality,
    Status,
)
from muse_agent.outputs.base import Output
from muse_agent.outputs.silence import LiveChannels
from muse_agent.samples import CHANNELS, UV_PER_COUNT, Chunk, Floats, Sensor

log = logging.getLogger(__name__)

# Mind Monitor spreads the same 12-bit counts over 0 to 1650 µV, so its zero lies near 825.
# An Athena is sent in the same scale, so that one patch serves every headband.
_TOP_UV = 1650.0
_GAIN = _TOP_UV / 4095 / UV_PER_COUNT
_ZERO_UV = _TOP_UV * 2048 / 4095
_LEAST_POWER = 1e-6
_HORSESHOE = {"good": 1.0, "fair": 2.0, "bad": 4.0}
_MOTION = {"acceleration_g": "/muse/acc", "rotation_dps": "/muse/gyro"}
_LOOK_UP_S = 30.0


class Osc(Output):
    """Sends and forgets. A receiver that is absent costs nothing but the datagrams."""

    def __init__(self, host: str, port: int) -> None:
        try:
            from pythonosc.osc_message_builder import OscMessageBuilder
        except ImportError:
            raise SettingsError(
                f"[osc] is enabled, but python-osc is not installed. {install_hint('osc')}"
            ) from None
        self._builder = OscMessageBuilder
        self._host, self._port = host, port
        self._target: tuple[socket.socket, Any] | None = None
        self._sockets: dict[int, socket.socket] = {}
        self._warned = False
        self._live = LiveChannels()
        self._closed = threading.Event()
        # A name may take seconds to look up, be unknown at boot, or move to another address.
        if not self._look_up(socket.AI_NUMERICHOST):
            threading.Thread(target=self._follow_name, name="osc look-up", daemon=True).start()

    def on_chunk(self, chunk: Chunk, sample: int) -> None:
        uv = chunk.uv[: len(CHANNELS)]
        rows_uv = uv.T[np.isfinite(uv[self._live.update(uv)]).all(axis=0)]
        for row in (rows_uv * _GAIN + _ZERO_UV).clip(0, _TOP_UV).tolist():
            self._send("/muse/eeg", row)

    def on_motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        for row in values.tolist():
            self._send(_MOTION[sensor], row)

    def on_message(self, message: Message) -> None:
        if isinstance(message, Bands):
            for band, power in message.absolute.items():
                bels = [math.log10(max(power[c] * _GAIN**2, _LEAST_POWER)) for c in CHANNELS]
                self._send(f"/muse/elements/{band}_absolute", bels)
        elif isinstance(message, Quality):
            fit = [_HORSESHOE[message.contact[channel]] for channel in CHANNELS]
            self._send("/muse/elements/horseshoe", fit)
            self._send("/muse/elements/touching_forehead", [int(message.worn)])
        elif isinstance(message, Event):
            self._send(f"/muse/elements/{message.event_type}", [1])
        elif isinstance(message, Gesture):
            self._send(f"/muse/gesture/{message.gesture}", [1])
        elif isinstance(message, Pulse):
            self._send("/muse/has_pulse", [int(message.bpm is not None)])
            if message.bpm is not None:
                self._send("/muse/pulse", [float(message.bpm)])
        elif isinstance(message, Motion):
            angles_deg = float(message.pitch_deg), float(message.roll_deg)
            self._send("/muse/motion", [int(message.moving), *angles_deg])
        elif isinstance(message, Feedback):
            self._send("/muse/feedback/has_level", [int(message.level is not None)])
            for name, value in ("level", message.level), ("db", message.db):
                if value is not None:
                    self._send(f"/muse/feedback/{name}", [float(value)])
        elif isinstance(message, Status) and message.battery_percent is not None:
            # Receivers expect two voltages and a temperature after the charge, which we do not
            # have.
            self._send("/muse/batt", [round(100 * message.battery_percent), 0, 0, 0])

    def close(self) -> None:
        self._closed.set()
        self._target = None
        for sender in list(self._sockets.values()):
            sender.close()

    def _send(self, path: str, arguments: list[float] | list[int]) -> None:
        if target := self._target:
            builder = self._builder(path)
            for argument in arguments:
                builder.add_arg(argument)
            try:
                target[0].sendto(builder.build().dgram, target[1])
            except OSError as error:
                self._warn(error.strerror)

    def _follow_name(self) -> None:
        while not self._closed.is_set():
            if not self._look_up(0):
                self._warn("the name was not found")
            self._closed.wait(_LOOK_UP_S)

    def _look_up(self, flags: int) -> bool:
        try:
            found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM, flags=flags)
            # IPv4 first: most OSC programs listen on nothing else.
            family, kind, _, _, address = min(found, key=lambda entry: entry[0])
            if family not in self._sockets:
                self._sockets[family] = socket.socket(family, kind)
                self._sockets[family].setblocking(False)
        except (OSError, UnicodeError):
            return False
        if not self._closed.is_set():
            self._target = self._sockets[family], address
        return True

    def _warn(self, cause: str | None) -> None:
        if not self._warned:
            self._warned = True
            log.warning("OSC cannot reach %r: %s. Check [osc] host.", self._host, cause)
