"""A headband's firmware: it answers commands, and streams real packets when told to."""

import asyncio
import json
from collections.abc import Callable, Iterable, Iterator
from time import monotonic
from typing import Literal

from muse_agent.errors import MuseError
from muse_agent.protocol import control, packets
from muse_agent.protocol.packets import CONTROL, Packet
from muse_agent.samples import Chunk
from muse_agent.simulator import encoders
from muse_agent.simulator.wearer import Wearer

Firmware = Literal["classic", "athena", "athena_new"]

_VERSIONS = {
    "classic": {"sp": "Blackcomb", "fw": "1.0.27", "pv": 1},
    "athena": {"sp": "Athena", "fw": "3.1.19", "pv": 4},
    "athena_new": {"sp": "Athena", "fw": "3.1.23", "pv": 4},
}
_CLASSIC_DATA = (
    *packets.CLASSIC_EEG,
    packets.CLASSIC_AUX,
    packets.CLASSIC_DRL_REF,
    packets.CLASSIC_GYRO,
    packets.CLASSIC_ACCEL,
    packets.CLASSIC_TELEMETRY,
    *packets.CLASSIC_PPG,
)
_CLASSIC_PRESETS = ("p20", "p21", "p50", "p51")
_ATHENA_PRESETS = ("p20", "p21", "p1021", "p1035", "p1041")
_FAILED, _ALREADY_STREAMING = 1, 69


class SimulatedHeadband:
    """Every attribute may be changed while it streams.

    Attributes:
        eeg: What the electrodes pick up. When it ends, the stream falls silent. A fifth channel
            is the auxiliary electrode's, which a classic headband sends under a preset for it.
        capture: If set, these packets are sent as they are, in place of `eeg`.
        speed: Seconds of signal to send each second.
        first_counter: Where the packet counter starts.
        pulse_bpm: What the optical sensor sees, under a preset that switches it on.
        presets: Those that it accepts.
        on_notify: Gets each notification's characteristic and bytes.
        error: What ended `eeg` or `capture` early.
    """

    def __init__(
        self,
        firmware: Firmware = "classic",
        eeg: Iterable[Chunk] | None = None,
        capture: Iterable[Packet] | None = None,
        speed: float = 1.0,
    ) -> None:
        self.firmware, self.speed = firmware, speed
        self.eeg: Iterator[Chunk] = iter(Wearer() if eeg is None else eeg)
        self.capture = None if capture is None else iter(capture)
        self.version = {"ap": "headset", **_VERSIONS[firmware], control.SIMULATED: True}
        self.first_counter = 0
        self.pulse_bpm: float | None = 66
        self.presets = set(_CLASSIC_PRESETS if firmware == "classic" else _ATHENA_PRESETS)
        self.preset = "p20"
        self.on_notify: Callable[[str, bytes], None] = lambda uuid, data: None
        self.error: Exception | None = None
        self._player: asyncio.Task[None] | None = None
        self._fragment = bytearray(20)

    @property
    def characteristics(self) -> tuple[str, ...]:
        return CONTROL, *(_CLASSIC_DATA if self.firmware == "classic" else packets.ATHENA)

    @property
    def finished(self) -> bool:
        """Whether the stream has run out of things to play."""
        return self._player is not None and self._player.done()

    def write(self, data: bytes) -> None:
        """Take a write to the control characteristic. A malformed one is ignored."""
        if len(data) > 2 and data[0] == len(data) - 1 and data.endswith(b"\n"):
            reply = self.obey(data[1:-1].decode("ascii", "replace"))
            if reply is not None:
                self._answer(json.dumps({"rc": 0} | reply, separators=(",", ":")).encode())

    def obey(self, command: str) -> dict[str, object] | None:
        """Carry out a command, and return its reply if it has one."""
        if command.startswith("v"):
            return dict(self.version)
        if command == "s":
            return {"bp": encoders.BATTERY_PERCENT, "ps": int(self.preset[1:], 16)}
        if command.startswith("L"):
            return None
        if command == "h":
            self.halt()
        elif command in self.presets and not self._player:
            self.preset = command
        elif command == ("d" if self.firmware == "classic" else "dc001"):
            if self._player:
                return {"rc": _ALREADY_STREAMING}
            self._player = asyncio.create_task(self._stream())
        elif command != "k":
            return {"rc": _FAILED}
        return {}

    def halt(self) -> None:
        if self._player:
            self._player.cancel()
        self._player = None

    def _answer(self, text: bytes) -> None:
        # The buffer is not cleared between fragments, as on a real headband.
        for at in range(0, len(text), 19):
            part = text[at : at + 19]
            self._fragment[: 1 + len(part)] = bytes([len(part)]) + part
            self.on_notify(CONTROL, bytes(self._fragment))

    def _packets(self) -> Iterator[Packet]:
        if self.capture is not None:
            return (p for p in self.capture if p.uuid != CONTROL)
        chunks = iter(lambda: next(self.eeg, None), None)
        dialect = control.CLASSIC if self.firmware == "classic" else control.ATHENA
        pulse_bpm = self.pulse_bpm if self.preset in dialect.optical_presets else None
        if self.firmware == "classic":
            aux = self.preset in control.AUX_PRESETS
            return encoders.classic_packets(chunks, self.first_counter, pulse_bpm, aux)
        new, full = self.firmware == "athena_new", self.preset == "p1041"
        return encoders.athena_packets(chunks, new, full, self.first_counter, pulse_bpm)

    async def _stream(self) -> None:
        try:
            await self._play()
        except (MuseError, OSError) as error:
            self.error = error

    async def _play(self) -> None:
        due_s, last_s = monotonic(), None
        for time_s, uuid, data in self._packets():
            if time_s is None or time_s != last_s:
                # A capture may lack times, or hold a long pause.
                step_s = 0.02 if time_s is None or last_s is None else time_s - last_s
                due_s = max(due_s + min(max(step_s, 0), 1) / self.speed, monotonic() - 1)
                last_s = time_s
                await asyncio.sleep(due_s - monotonic())
            self.on_notify(uuid, data)
