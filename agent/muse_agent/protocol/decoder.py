"""Turns a headband's packets, in either wire format, into a timeline."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Literal

import numpy as np

from muse_agent.protocol import athena, classic, packets
from muse_agent.protocol.clock import MotionClock
from muse_agent.protocol.packets import DamagedPacket, Packet
from muse_agent.protocol.reorder import DEPTH, Parts, Reorderer
from muse_agent.protocol.timeline import Timeline, Unpack
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk, Floats, Sensor

WireFormat = Literal["classic", "athena"]

# A healthy link is never silent for more than about 0.2 s. After a silence this long, the packet
# counters no longer tell reliably how much was lost.
_SILENCE_S = 3.0
_NO_PAYLOAD = bytes(classic.PACKET_BYTES - 2)
_CLASSIC_CHANNEL = {uuid: index for index, uuid in enumerate(packets.CLASSIC_EEG)}
_CLASSIC_CHANNEL_WITH_AUX = _CLASSIC_CHANNEL | {packets.CLASSIC_AUX: len(CHANNELS)}
_CLASSIC_OTHER = {
    packets.CLASSIC_ACCEL,
    packets.CLASSIC_GYRO,
    packets.CLASSIC_TELEMETRY,
    packets.CLASSIC_DRL_REF,
    *packets.CLASSIC_PPG,
}
_CLASSIC_UNPACK: dict[int, Unpack] = {
    4: classic.eeg_uv,
    5: lambda payloads: classic.eeg_uv(payloads, n_channels=5),
}
_ATHENA_UNPACK: dict[int, Unpack] = {
    0x11: lambda payloads: athena.eeg_uv(0x11, payloads),
    0x12: lambda payloads: athena.eeg_uv(0x12, payloads)[: len(CHANNELS)],
}


class Decoder:
    """Decodes a stream of packets. A damaged packet is counted and skipped, and never raises.

    The samples of a lost packet become NaN. A longer loss on all channels becomes a gap.

    Args:
        aux: Whether chunks have a fifth channel, `AUX`. It is NaN unless a classic headband sends
            it. It may be changed at any time.

    Attributes:
        timeline: The EEG, to be taken by the caller.
        on_motion: If set, gets each reading of shape (3 samples, xyz) with the time of its last
            sample, on the clock of the arrivals.
        on_optics: If set, gets the infrared light in counts at 64 Hz, with NaN for lost samples.
    """

    def __init__(self, aux: bool = False) -> None:
        self.timeline = Timeline()
        self.aux = aux
        self.format: WireFormat | None = None
        self.damaged_packets = 0
        self.battery_percent: float | None = None
        self.first_battery_percent: float | None = None
        self.on_motion: Callable[[Sensor, Floats, float | None], None] | None = None
        self.on_optics: Callable[[Floats], None] | None = None
        self._next_optics: int | None = None
        self._classic = Reorderer(len(CHANNELS), self._release_classic, n_optional=1)
        self._motion_clocks: defaultdict[Sensor, MotionClock] = defaultdict(MotionClock)
        self._athena = Reorderer(1, self._release_athena)
        self._arrival_s: float | None = None
        self._next_block: tuple[int, int] | None = None
        self._frames = self._eeg_blocks = self._lost_frames = 0

    @property
    def aux(self) -> bool:
        return packets.CLASSIC_AUX in self._channels

    @aux.setter
    def aux(self, wanted: bool) -> None:
        self._channels = _CLASSIC_CHANNEL_WITH_AUX if wanted else _CLASSIC_CHANNEL
        self.timeline.set_rows(len(self._channels))

    @property
    def silent_channels(self) -> list[str]:
        """The channels of a classic headband that have sent nothing, although others have."""
        silent = [name for i, name in enumerate(CHANNELS) if not self._classic.has_heard(i)]
        return silent if len(silent) < len(CHANNELS) else []

    def feed(self, packet: Packet) -> None:
        time_s, uuid, data = packet
        try:
            if (channel := self._channels.get(uuid)) is not None:
                counter, payload = classic.split(data)
                self._arrive("classic", time_s)
                self._classic.add(counter, channel, payload, time_s)
            elif uuid in packets.ATHENA:
                for counter, frame in athena.frames(data):
                    self._arrive("athena", time_s)
                    self._athena.add(counter, 0, frame, time_s)
            elif uuid in _CLASSIC_OTHER:
                self._classic_sensor(uuid, *classic.split(data), time_s)
            elif uuid == packets.BREAK:
                self.flush()
        except DamagedPacket:
            self.damaged_packets += 1

    def hurry(self) -> None:
        """Take a packet that has been overtaken for lost now, and not a third of a second later."""
        self._classic.hurry()
        self._athena.hurry()

    def flush(self) -> None:
        """End the stream. Whatever comes later follows a gap."""
        self._classic.flush()
        self._athena.flush()
        self._next_optics = None
        self._motion_clocks.clear()

    def chunks(self, source: Iterable[Packet]) -> Iterator[Chunk]:
        """Decode a whole stream."""
        for packet in source:
            self.feed(packet)
            if self.timeline.available >= RATE_HZ // 4:
                yield from self.timeline.take()
        self.flush()
        yield from self.timeline.take()

    def _arrive(self, wire_format: WireFormat, time_s: float | None) -> None:
        last_s = self._arrival_s
        silent = time_s is not None and last_s is not None and time_s - last_s > _SILENCE_S
        if silent or wire_format != self.format:
            self.flush()
        self.format, self._arrival_s = wire_format, time_s

    def _release_classic(self, parts: Parts, lost: int | None, arrival_s: float | None) -> None:
        n = classic.SAMPLES_PER_PACKET
        if lost != 0:
            self.timeline.mark_loss(lost and lost * n)
        parts = parts[: len(self._channels)]
        missed: list[int] = []
        silent: list[int] = []
        if not all(parts):
            for channel in (channel for channel, part in enumerate(parts) if not part):
                (missed if self._classic.has_heard(channel) else silent).append(channel)
            parts = [part or _NO_PAYLOAD for part in parts]
        unpack = _CLASSIC_UNPACK[len(parts)]
        self.timeline.append(unpack, b"".join(parts), n, arrival_s, missed, silent)

    def _classic_sensor(
        self, uuid: str, counter: int, payload: bytes, time_s: float | None
    ) -> None:
        self.format = self.format or "classic"
        if uuid == packets.CLASSIC_TELEMETRY:
            self._battery(classic.telemetry(payload).battery_percent)
        elif self.on_motion and uuid == packets.CLASSIC_ACCEL:
            self._motion("acceleration_g", counter, classic.acceleration_g(payload), time_s)
        elif self.on_motion and uuid == packets.CLASSIC_GYRO:
            self._motion("rotation_dps", counter, classic.rotation_dps(payload), time_s)
        elif self.on_optics and uuid == packets.CLASSIC_INFRARED:
            self._optics(counter, np.array(classic.ppg_counts(payload), np.float64))

    def _motion(self, sensor: Sensor, number: int, values: Floats, arrival_s: float | None) -> None:
        if self.on_motion:
            self.on_motion(sensor, values, self._motion_clocks[sensor].time_s(number, arrival_s))

    def _optics(self, number: int, counts: Floats) -> None:
        """Pass on optical samples. Only the low byte of `number` is used: both formats have it."""
        lost = 0 if self._next_optics is None else (number - self._next_optics) % 256
        if self.on_optics and lost < 256 - DEPTH:  # Otherwise it is a repeat, or late.
            self.on_optics(np.concatenate([np.full(lost * len(counts), np.nan), counts]))
            self._next_optics = number + 1

    def _release_athena(self, parts: Parts, lost: int | None, arrival_s: float | None) -> None:
        if lost is None:
            self._next_block, self._frames, self._eeg_blocks = None, 0, 0
        self._frames += 1
        self._lost_frames += lost or 0
        try:
            for tag, sequence, payload in athena.blocks(parts[0]):
                if tag in athena.EEG_CHANNELS:
                    self._athena_eeg(tag, sequence, payload, arrival_s)
                elif tag in athena.BATTERY:
                    self._battery(athena.battery_percent(payload))
                elif self.on_optics and tag in athena.OPTICS_CHANNELS:
                    self._optics(sequence, athena.infrared_counts(tag, payload))
                elif self.on_motion and tag == athena.MOTION:
                    acceleration, rotation = athena.motion(payload)
                    self._motion("acceleration_g", sequence, acceleration, arrival_s)
                    self._motion("rotation_dps", sequence, rotation, arrival_s)
        except DamagedPacket:
            self.damaged_packets += 1

    def _athena_eeg(self, tag: int, sequence: int, payload: bytes, arrival_s: float | None) -> None:
        n = athena.EEG_VALUES_PER_BLOCK // athena.EEG_CHANNELS[tag]
        if self._lost_frames or self._next_block != (tag, sequence):
            lost = self._lost_blocks(tag, sequence)
            # A lost frame may have held no EEG.
            if lost != 0:
                self.timeline.mark_loss(lost and lost * n)
            self._lost_frames = 0
        self._eeg_blocks += 1
        self._next_block = tag, (sequence + 1) % 256
        self.timeline.append(_ATHENA_UNPACK[tag], payload, n, arrival_s)

    def _lost_blocks(self, tag: int, sequence: int) -> int | None:
        """How many EEG blocks were lost before this one, or None if that is unknown.

        The 8-bit sequence number wraps every few seconds, so the number of lost frames is used to
        estimate how often it wrapped.
        """
        if self._next_block is None or self._next_block[0] != tag:
            return None
        lost = (sequence - self._next_block[1]) % 256
        estimate = self._lost_frames * self._eeg_blocks / self._frames
        return lost + 256 * max(0, round((estimate - lost) / 256))

    def _battery(self, percent: float) -> None:
        self.battery_percent = percent
        if self.first_battery_percent is None:
            self.first_battery_percent = percent
