"""The motion and optical sensors in a capture, each at its own rate and on the EEG's clock.

A sensor's packets carry a counter but no time. So, as for the EEG, its samples are counted, lost
ones too, and a line through their arrivals gives each its time. The line is fitted afresh every
ten seconds, which follows the sensor's own crystal and keeps the memory small.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muse_agent.protocol import athena, classic, packets
from muse_agent.protocol.packets import DamagedPacket, Packet
from muse_agent.recordings.captured import CaptureRecording
from muse_agent.samples import Floats

_STEP_S = 10.0
# If a counter and the arrivals disagree by this much, the stream has been started again.
_RESTART_S = 2.0
# Sensor packets wait for the next piece of EEG. At most this many are kept meanwhile.
_MOST_WAITING = 1000


class Sensor(NamedTuple):
    """`rate_hz` is nominal, and `columns` name the values of one sample."""

    name: str
    rate_hz: float
    columns: tuple[str, ...]


_ACCELERATION = Sensor("acceleration", 52, ("x_g", "y_g", "z_g"))
_ROTATION = Sensor("rotation", 52, ("x_dps", "y_dps", "z_dps"))
_CLASSIC_OPTICS = Sensor("optics", 64, ("ambient", "infrared", "red"))
# Drivers disagree on which light each of an Athena's channels sees, so they are only numbered.
_ATHENA_OPTICS = {
    tag: Sensor("optics", 64, tuple(f"optics_{n + 1}" for n in range(count)))
    for tag, count in athena.OPTICS_CHANNELS.items()
}


class Reading(NamedTuple):
    """What one packet holds of one sensor.

    Attributes:
        counter: Counts that sensor's packets, modulo `modulus`.
        values: Shape (samples, columns), with NaN for a column that another packet brings.
    """

    sensor: Sensor
    counter: int
    modulus: int
    values: Floats


class Samples(NamedTuple):
    """Consecutive samples of a sensor. Those that were lost are left out.

    Attributes:
        clock_s, at_s: Each one's time, as in `timetable`.
        values: Shape (samples, columns).
    """

    sensor: Sensor
    clock_s: Floats
    at_s: Floats
    values: Floats


def readings_in(packet: Packet) -> list[Reading]:
    """The readings in a packet. A damaged packet gives those before the damage."""
    found: list[Reading] = []
    with suppress(DamagedPacket):
        if packet.uuid in packets.ATHENA:
            for _, frame in athena.frames(packet.data):
                for tag, counter, payload in athena.blocks(frame):
                    found += [Reading(s, counter, 2**8, v) for s, v in _athena(tag, payload)]
        elif packet.uuid in (packets.CLASSIC_ACCEL, packets.CLASSIC_GYRO, *packets.CLASSIC_PPG):
            counter, payload = classic.split(packet.data)
            sensor, values = _classic(packet.uuid, payload)
            found.append(Reading(sensor, counter, 2**16, values))
    return found


def _athena(tag: int, payload: bytes) -> list[tuple[Sensor, Floats]]:
    if tag == athena.MOTION:
        return list(zip((_ACCELERATION, _ROTATION), athena.motion(payload), strict=True))
    if tag in _ATHENA_OPTICS:
        return [(_ATHENA_OPTICS[tag], athena.optics_counts(tag, payload))]
    return []


def _classic(uuid: str, payload: bytes) -> tuple[Sensor, Floats]:
    if uuid == packets.CLASSIC_ACCEL:
        return _ACCELERATION, classic.acceleration_g(payload)
    if uuid == packets.CLASSIC_GYRO:
        return _ROTATION, classic.rotation_dps(payload)
    counts = classic.ppg_counts(payload)
    values = np.full((len(counts), len(packets.CLASSIC_PPG)), np.nan)
    values[:, packets.CLASSIC_PPG.index(uuid)] = counts
    return _CLASSIC_OPTICS, values


class Census:
    """Notes which sensors a capture's packets come from."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self._uuids: set[str] = set()
        self._tags: set[int] = set()

    def add(self, packet: Packet) -> None:
        # Values are decoded only for a kind of packet or block that is new.
        tags: set[int] = set()
        if packet.uuid in packets.ATHENA:
            with suppress(DamagedPacket):
                for _, frame in athena.frames(packet.data):
                    tags.update(tag for tag, _, _ in athena.blocks(frame))
        if packet.uuid not in self._uuids or not tags <= self._tags:
            self.names.update(reading.sensor.name for reading in readings_in(packet))
            self._tags |= tags
            if len(self._uuids) < 100:
                self._uuids.add(packet.uuid)


class _Arrival(NamedTuple):
    """`lead_s` is how far the EEG's `at_s` was ahead of the clock just then."""

    time_s: float
    lead_s: float
    values: Floats


class _Track:
    """One sensor's packets by their place in its stream, until they have been given times."""

    def __init__(self, first: Reading) -> None:
        self._sensor, self._size = first.sensor, len(first.values)
        self._packet_s = self._size / first.sensor.rate_hz
        self._held: dict[int, _Arrival] = {}
        # The counter, the place and the arrival of the newest packet.
        self._newest: tuple[int, int, float] | None = None
        # The place of the last packet that was handed on, and the time of its last sample.
        self._done: tuple[int, float] | None = None

    def add(self, reading: Reading, time_s: float, lead_s: float) -> Iterator[Samples]:
        place = 0
        if self._newest:
            counter, place, newest_s = self._newest
            half = reading.modulus // 2
            step = (reading.counter - counter + half) % reading.modulus - half
            place += step
            if abs(step * self._packet_s - (time_s - newest_s)) > _RESTART_S:
                yield from self.finish()
        if not self._newest or place >= self._newest[1]:
            self._newest = reading.counter, place, time_s
        if self._done and place <= self._done[0]:
            return
        if earlier := self._held.get(place):
            np.copyto(earlier.values, reading.values, where=np.isnan(earlier.values))
            return
        self._held[place] = _Arrival(time_s, lead_s, reading.values)
        if (place - next(iter(self._held))) * self._packet_s > 2 * _STEP_S:
            yield self._release(place - round(_STEP_S / self._packet_s))

    def finish(self) -> Iterator[Samples]:
        """End the stream."""
        if self._held:
            yield self._release(max(self._held))
        self._newest = self._done = None

    def _release(self, up_to: int) -> Samples:
        """Hand on the packets up to that place. All that are held help to time them."""
        places = np.array(sorted(self._held))
        arrivals_s = np.array([self._held[place].time_s for place in places.tolist()])
        going = places[places <= up_to]
        slope_s, ends_s = self._fit(places, arrivals_s)
        last = int(going[-1]), float(ends_s[len(going) - 1])
        # Continue from the last time that was handed on, so that the steps stay even where one
        # fitted line meets the next.
        first = self._done or (int(going[0]) - 1, float(ends_s[0]) - slope_s)
        self._done = last[0], max(last[1], first[1] + (last[0] - first[0]) * slope_s / 2)
        positions = (going[:, None] - np.arange(self._size)[::-1] / self._size).ravel()
        clock_s = np.interp(positions, (first[0], self._done[0]), (first[1], self._done[1]))
        _, leads_s, values = zip(*map(self._held.pop, going.tolist()), strict=True)
        at_s = clock_s + np.repeat(leads_s, self._size)
        return Samples(self._sensor, clock_s, at_s, np.vstack(values))

    def _fit(self, places: NDArray[np.int64], arrivals_s: Floats) -> tuple[float, Floats]:
        """The seconds that a packet takes, and the time of each packet's last sample."""
        # Of the packets that came together, only the last did not have to wait for the others.
        prompt = np.diff(arrivals_s, append=np.inf) != 0
        x, y_s = places[prompt] - places[0], arrivals_s[prompt] - arrivals_s[0]
        slope_s, half = self._packet_s, len(x) // 2
        if half and np.ptp(x) * self._packet_s > _STEP_S / 2:
            # Medians, so that the backlog after a stall does not tilt the line.
            slopes_s = (y_s[-half:] - y_s[:half]) / (x[-half:] - x[:half])
            slope_s = float(np.clip(np.median(slopes_s), 0.9 * slope_s, 1.1 * slope_s))
        start_s = arrivals_s[0] + np.median(y_s - slope_s * x)
        return slope_s, start_s + slope_s * (places - places[0])


def sensor_samples(recording: CaptureRecording, from_s: float, to_s: float) -> Iterator[Samples]:
    """Every sensor's samples in a span of `at_s`. Each sensor's come in order."""
    for sensor, clock_s, at_s, values in _timed(recording, from_s, to_s):
        if (within := (at_s >= from_s) & (at_s < to_s)).any():
            yield Samples(sensor, clock_s[within], at_s[within], values[within])


def _timed(recording: CaptureRecording, from_s: float, to_s: float) -> Iterator[Samples]:
    table, lead_s = recording.timetable(), 0.0
    tracks: dict[Sensor, _Track] = {}
    waiting: deque[Packet] = deque(maxlen=_MOST_WAITING)

    def take() -> Iterator[Samples]:
        while waiting:
            packet = waiting.popleft()
            if packet.uuid == packets.BREAK:
                yield from (samples for track in tracks.values() for samples in track.finish())
            elif packet.time_s is not None and from_s - _STEP_S < packet.time_s + lead_s:
                for reading in readings_in(packet):
                    if reading.sensor not in tracks:
                        tracks[reading.sensor] = _Track(reading)
                    yield from tracks[reading.sensor].add(reading, packet.time_s, lead_s)

    recording.on_packet = waiting.append
    try:
        row, pieces = recording.pieces_near(table.row(from_s))
        for chunk, numbers, _ in pieces:
            lead_s = table.at_s(row) - (chunk.time_s or 0.0)
            yield from take()
            if table.at_s(row := row + len(numbers)) > to_s + _STEP_S:
                break
        yield from take()
    finally:
        recording.on_packet = None
    for track in tracks.values():
        yield from track.finish()
