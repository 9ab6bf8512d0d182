"""The 20-byte, big-endian packets of the Muse 2016, 2 and S: a counter, then 18 bytes."""

import struct
from typing import NamedTuple

import numpy as np

from muse_agent.protocol.packets import DPS_PER_COUNT, G_PER_COUNT, DamagedPacket
from muse_agent.samples import UV_PER_COUNT, Floats

PACKET_BYTES = 20
SAMPLES_PER_PACKET = 12
ZERO_COUNT = 2048
_TRIPLE = np.dtype({"names": ["ABCD", "CDEF"], "formats": [">u2", ">u2"], "offsets": [0, 1]})


class Telemetry(NamedTuple):
    battery_percent: float
    fuel_gauge_mv: float
    adc_count: int
    temperature: int


def split(data: bytes) -> tuple[int, bytes]:
    """A packet's counter and payload."""
    if len(data) != PACKET_BYTES:
        raise DamagedPacket(f"{len(data)} bytes instead of {PACKET_BYTES}")
    return data[0] << 8 | data[1], data[2:]


def _twelve_bit_counts(payload: bytes) -> Floats:
    """Bytes `AB CD EF` hold the counts `ABC` and `DEF`."""
    triples = np.frombuffer(payload, _TRIPLE)
    counts = np.empty(2 * len(triples))
    counts[0::2] = triples["ABCD"] >> 4
    counts[1::2] = triples["CDEF"] & 0x0FFF
    return counts


def eeg_uv(payloads: bytes, n_channels: int = 4) -> Floats:
    """EEG of shape (channels, samples). `payloads` is ordered by counter, and then by channel."""
    counts = _twelve_bit_counts(payloads).reshape(-1, n_channels, SAMPLES_PER_PACKET)
    return (counts.swapaxes(0, 1).reshape(n_channels, -1) - ZERO_COUNT) * UV_PER_COUNT


def drl_ref_counts(payload: bytes) -> Floats:
    """The driven right leg (DRL) and reference (REF) electrodes, shape (6 samples, 2)."""
    return _twelve_bit_counts(payload).reshape(-1, 2)


def acceleration_g(payload: bytes) -> Floats:
    """Shape (3 samples, xyz)."""
    return _motion_counts(payload) * G_PER_COUNT


def rotation_dps(payload: bytes) -> Floats:
    """Shape (3 samples, xyz)."""
    return _motion_counts(payload) * DPS_PER_COUNT


def _motion_counts(payload: bytes) -> Floats:
    return np.frombuffer(payload, ">i2").reshape(3, 3).astype(np.float64)


def ppg_counts(payload: bytes) -> list[int]:
    """Six samples of one wavelength."""
    return [int.from_bytes(payload[i : i + 3]) for i in range(0, len(payload), 3)]


def telemetry(payload: bytes) -> Telemetry:
    charge, gauge, adc, temperature = struct.unpack_from(">4H", payload)
    return Telemetry(min(charge / 512, 100.0), gauge * 2.2, adc, temperature)
