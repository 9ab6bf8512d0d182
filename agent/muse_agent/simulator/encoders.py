"""Packs EEG into a headband's packets. Shares no code with the decoders, so each checks the other.

A packet's time is when it is sent, in seconds from the start of the stream. What a recording lacks
is sent as a lost packet.
"""

import math
import struct
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from muse_agent.dsp.concealment import conceal
from muse_agent.protocol import packets
from muse_agent.protocol.packets import Packet
from muse_agent.samples import RATE_HZ, Chunk, Floats, Hole

BATTERY_PERCENT = 87.5
_MOTION_PERIOD_S = 3 / 52
_CLASSIC_ORDER = (3, 2, 0, 1)
# More than the decoder waits for a late packet, so a gap is not held back for long.
_GAP_SAMPLES = 120
_MAX_FRAME_BYTES = 244


def _with_rows(chunk: Chunk, rows: int) -> Chunk:
    """A chunk that has no `AUX` of its own gets a copy of TP10 for it."""
    if len(chunk.uv) == rows:
        return chunk
    picked = np.minimum(np.arange(rows), len(chunk.uv) - 1)
    holes = None if chunk.holes is None else chunk.holes[picked]
    return Chunk(chunk.uv[picked], chunk.time_s, chunk.gap, holes)


def _blocks(chunks: Iterable[Chunk], n: int, rows: int = 4) -> Iterator[tuple[int, Floats, Floats]]:
    """Numbered blocks of shape (rows, n), and the share of each channel that was not measured.

    A gap skips some numbers, as lost packets would.
    """
    number, rest = 0, np.zeros((2 * rows, 0))
    for chunk in conceal(_with_rows(chunk, rows) for chunk in chunks):
        if chunk.gap:
            number, rest = number + _GAP_SAMPLES // n, rest[:, :0]
        rest = np.hstack([rest, np.vstack([chunk.uv, chunk.marks() != Hole.NONE])])
        while rest.shape[1] >= n:
            yield number, rest[:rows, :n], rest[rows:, :n].sum(axis=1) / n
            number, rest = number + 1, rest[:, n:]


def _counts(uv: Floats, uv_per_count: float, bits: int) -> list[list[int]]:
    counts = np.clip(np.rint(uv / uv_per_count) + 2 ** (bits - 1), 0, 2**bits - 1)
    rows: list[list[int]] = counts.astype(int).tolist()
    return rows


def _light_counts(first: int, n: int, pulse_bpm: float | None) -> list[int]:
    """Optical samples at 64 Hz from number `first` on: a pulse of 0.1 % on a steady level."""
    phase = 2 * np.pi * (pulse_bpm or 0) / 60 * np.arange(first, first + n) / 64
    return [round(count) for count in 150_000 + 150 * np.sin(phase) + 50 * np.sin(2 * phase)]


def _motion_counts(number: int) -> tuple[list[int], list[int]]:
    """Acceleration and rotation of a head that sways a few degrees, too slowly to be moving."""
    time_s = number * _MOTION_PERIOD_S
    pitch, roll = 0.1 * math.sin(time_s / 5), 0.05 * math.sin(time_s / 3)
    down = -math.sin(pitch), math.cos(pitch) * math.sin(roll), math.cos(pitch) * math.cos(roll)
    return [round(16384 * g) for g in down], [0, 0, 0]


def classic_packets(
    chunks: Iterable[Chunk],
    first_counter: int = 0,
    pulse_bpm: float | None = None,
    aux: bool = False,
) -> Iterator[Packet]:
    """The stream of a Muse 2016, 2 or S. EEG recorded from one comes through unchanged.

    With `aux` it also sends the chunks' fifth channel, as under preset p20.
    """
    uuids_by_row = (*packets.CLASSIC_EEG, packets.CLASSIC_AUX)
    motions = batteries = lights = 0
    for number, uv, filled in _blocks(chunks, 12, 4 + aux):
        time_s = (number + 1) * 12 / RATE_HZ
        counter = struct.pack(">H", (first_counter + number) % 65536)
        rows = _counts(uv, 1000 / 2048, 12)
        for channel in (4,) * aux + _CLASSIC_ORDER:
            payload = bytes.fromhex("".join(f"{count:03x}" for count in rows[channel]))
            if filled[channel] < 0.5:
                yield Packet(time_s, uuids_by_row[channel], counter + payload)
        if time_s >= (motions + 1) * _MOTION_PERIOD_S:
            uuids = packets.CLASSIC_ACCEL, packets.CLASSIC_GYRO
            for uuid, xyz in zip(uuids, _motion_counts(motions), strict=True):
                yield Packet(time_s, uuid, struct.pack(">H9h", motions % 65536, *xyz * 3))
            motions += 1
        while pulse_bpm and time_s >= (lights + 1) * 6 / 64:
            payload = b"".join(n.to_bytes(3) for n in _light_counts(6 * lights, 6, pulse_bpm))
            yield Packet(time_s, packets.CLASSIC_INFRARED, (lights % 65536).to_bytes(2) + payload)
            lights += 1
        if time_s >= batteries * 10:
            data = struct.pack(">3H14x", batteries % 65536, int(BATTERY_PERCENT * 512), 1800)
            yield Packet(time_s, packets.CLASSIC_TELEMETRY, data)
            batteries += 1


def _packed(counts: list[int], bits: int) -> bytes:
    number = sum(count << bits * i for i, count in enumerate(counts))
    return number.to_bytes(len(counts) * bits // 8, "little")


def _fourfold(counts: list[int]) -> list[int]:
    return [count for count in counts for _ in range(4)]


def _athena_blocks(
    chunks: Iterable[Chunk], new_firmware: bool, full: bool, pulse_bpm: float | None
) -> Iterator[tuple[float, int, int, bytes]]:
    """The time, tag, number and payload of each block."""
    n = 2 if full else 4
    battery = struct.pack("<H18x", int(BATTERY_PERCENT * 256))
    others: list[tuple[int, float, Callable[[int], bytes]]] = [
        (0x47, _MOTION_PERIOD_S, lambda i: struct.pack("<18h", *[*chain(*_motion_counts(i))] * 3)),
        (0x53, 0.2, lambda _: bytes(24)),
        (0x88 if new_firmware else 0x98, 1.0, lambda _: battery),
    ]
    if full:
        others.append((0x36, 1 / 64, lambda i: _packed(_light_counts(i, 1, pulse_bpm) * 16, 20)))
    elif pulse_bpm:
        others.append(
            (0x34, 3 / 64, lambda i: _packed(_fourfold(_light_counts(3 * i, 3, pulse_bpm)), 20))
        )
    sent = [0] * len(others)
    for number, uv, filled in _blocks(chunks, n):
        time_s = (number + 1) * n / RATE_HZ
        samples = _counts(uv.T, 1450 / 16383, 14)
        values = [count for sample in samples for count in sample + [8192] * 4 * full]
        if filled.max() < 0.5:
            yield time_s, 0x12 if full else 0x11, number, _packed(values, 14)
        for i, (tag, period_s, payload) in enumerate(others):
            if time_s >= sent[i] * period_s:
                yield time_s, tag, sent[i], payload(sent[i])
                sent[i] += 1


def athena_packets(
    chunks: Iterable[Chunk],
    new_firmware: bool = False,
    full: bool = False,
    first_counter: int = 0,
    pulse_bpm: float | None = None,
) -> Iterator[Packet]:
    """The stream of a Muse S Athena: as preset p21, p1035 given a pulse, or p1041 if `full`."""
    tick_s, offset_tick_s = (2**28 / 1e9, 1e-7) if new_firmware else (1e-3, 1e-6)
    counter, clock, body, time_s = first_counter, 0, b"", 0.0

    def frame() -> Packet:
        header = struct.pack("<BH", 9 + len(body), counter % 65536) + clock.to_bytes(6, "little")
        return Packet(time_s, packets.ATHENA[0], header + body)

    for time_s, tag, number, payload in _athena_blocks(chunks, new_firmware, full, pulse_bpm):
        if 9 + len(body) + 5 + len(payload) > _MAX_FRAME_BYTES:
            yield frame()
            counter, body = counter + 1, b""
        if not body:
            clock = int(time_s / tick_s)
        offset = round((time_s - clock * tick_s) / offset_tick_s) % 2**24
        body += bytes([tag, number % 256]) + offset.to_bytes(3, "little") + payload
    if body:
        yield frame()
