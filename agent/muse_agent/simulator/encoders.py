"""Packs EEG into a headband's packets. Shares no code with the decoders, so each checks the other.

A packet's time is when it is sent, in seconds from the start of the stream.
"""

import struct
from collections.abc import Iterable, Iterator

import numpy as np

from muse_agent.protocol import packets
from muse_agent.protocol.packets import Packet
from muse_agent.samples import RATE_HZ, Chunk, Floats

BATTERY_PERCENT = 87.5
_MOTION_PERIOD_S = 3 / 52
_UPRIGHT, _STILL = (0, 0, 16384), (0, 0, 0)
_CLASSIC_ORDER = (3, 2, 0, 1)
# More than the decoder waits for a late packet, so a gap is not held back for long.
_GAP_SAMPLES = 120
_MAX_FRAME_BYTES = 244


def _blocks(chunks: Iterable[Chunk], n: int) -> Iterator[tuple[int, Floats]]:
    """Numbered blocks of shape (4, n). A gap skips some numbers, as lost packets would."""
    number, rest = 0, np.zeros((4, 0))
    for chunk in chunks:
        if chunk.gap:
            number, rest = number + _GAP_SAMPLES // n, rest[:, :0]
        rest = np.concatenate([rest, chunk.uv], axis=1)
        while rest.shape[1] >= n:
            yield number, rest[:, :n]
            number, rest = number + 1, rest[:, n:]


def _counts(uv: Floats, uv_per_count: float, bits: int) -> list[list[int]]:
    counts = np.clip(np.rint(uv / uv_per_count) + 2 ** (bits - 1), 0, 2**bits - 1)
    rows: list[list[int]] = counts.astype(int).tolist()
    return rows


def classic_packets(chunks: Iterable[Chunk], first_counter: int = 0) -> Iterator[Packet]:
    """The stream of a Muse 2016, 2 or S. EEG recorded from one comes through unchanged."""
    motions = batteries = 0
    for number, uv in _blocks(chunks, 12):
        time_s = (number + 1) * 12 / RATE_HZ
        counter = struct.pack(">H", (first_counter + number) % 65536)
        rows = _counts(uv, 1000 / 2048, 12)
        for channel in _CLASSIC_ORDER:
            payload = bytes.fromhex("".join(f"{count:03x}" for count in rows[channel]))
            yield Packet(time_s, packets.CLASSIC_EEG[channel], counter + payload)
        if time_s >= (motions + 1) * _MOTION_PERIOD_S:
            for uuid, xyz in ((packets.CLASSIC_ACCEL, _UPRIGHT), (packets.CLASSIC_GYRO, _STILL)):
                yield Packet(time_s, uuid, struct.pack(">H9h", motions % 65536, *xyz * 3))
            motions += 1
        if time_s >= batteries * 10:
            data = struct.pack(">3H14x", batteries % 65536, int(BATTERY_PERCENT * 512), 1800)
            yield Packet(time_s, packets.CLASSIC_TELEMETRY, data)
            batteries += 1


def _athena_blocks(
    chunks: Iterable[Chunk], new_firmware: bool, full: bool
) -> Iterator[tuple[float, int, int, bytes]]:
    """The time, tag, number and payload of each block."""
    n = 2 if full else 4
    others = [
        (0x47, _MOTION_PERIOD_S, struct.pack("<18h", *(_UPRIGHT + _STILL) * 3)),
        (0x53, 0.2, bytes(24)),
        (0x88 if new_firmware else 0x98, 1.0, struct.pack("<H18x", int(BATTERY_PERCENT * 256))),
    ] + [(0x36, 1 / 64, bytes(40))] * full
    sent = [0] * len(others)
    for number, uv in _blocks(chunks, n):
        time_s = (number + 1) * n / RATE_HZ
        samples = _counts(uv.T, 1450 / 16383, 14)
        values = [count for sample in samples for count in sample + [8192] * 4 * full]
        bits = sum(count << 14 * i for i, count in enumerate(values))
        yield time_s, 0x12 if full else 0x11, number, bits.to_bytes(28, "little")
        for i, (tag, period_s, payload) in enumerate(others):
            if time_s >= sent[i] * period_s:
                yield time_s, tag, sent[i], payload
                sent[i] += 1


def athena_packets(
    chunks: Iterable[Chunk], new_firmware: bool = False, full: bool = False, first_counter: int = 0
) -> Iterator[Packet]:
    """The stream of a Muse S Athena: as preset p21 or, if `full`, as p1041 with its optics."""
    tick_s, offset_tick_s = (2**28 / 1e9, 1e-7) if new_firmware else (1e-3, 1e-6)
    counter, clock, body, time_s = first_counter, 0, b"", 0.0

    def frame() -> Packet:
        header = struct.pack("<BH", 9 + len(body), counter % 65536) + clock.to_bytes(6, "little")
        return Packet(time_s, packets.ATHENA[0], header + body)

    for time_s, tag, number, payload in _athena_blocks(chunks, new_firmware, full):
        if 9 + len(body) + 5 + len(payload) > _MAX_FRAME_BYTES:
            yield frame()
            counter, body = counter + 1, b""
        if not body:
            clock = int(time_s / tick_s)
        offset = round((time_s - clock * tick_s) / offset_tick_s) % 2**24
        body += bytes([tag, number % 256]) + offset.to_bytes(3, "little") + payload
    if body:
        yield frame()
