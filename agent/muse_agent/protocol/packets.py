"""The Muse's GATT characteristics, and a packet as it is received or stored."""

from typing import NamedTuple


def _characteristic(number: int) -> str:
    return f"273e{number:04x}-4c4d-454d-96be-f03bac821358"


SERVICE = "0000fe8d-0000-1000-8000-00805f9b34fb"
CONTROL = _characteristic(0x01)
CLASSIC_EEG = tuple(_characteristic(n) for n in (0x03, 0x04, 0x05, 0x06))  # TP9, AF7, AF8, TP10
CLASSIC_AUX = _characteristic(0x07)
CLASSIC_DRL_REF = _characteristic(0x08)
CLASSIC_GYRO = _characteristic(0x09)
CLASSIC_ACCEL = _characteristic(0x0A)
CLASSIC_TELEMETRY = _characteristic(0x0B)
CLASSIC_PPG = tuple(_characteristic(n) for n in (0x0F, 0x10, 0x11))
CLASSIC_INFRARED = CLASSIC_PPG[1]
ATHENA = tuple(_characteristic(n) for n in (0x13, 0x14))

# These two UUIDs are our own, not the headband's. They let a capture store our notes as packets, in
# the same three columns. NOTE holds JSON that the decoder ignores. BREAK says that the link was
# lost, whatever it holds.
NOTE = "6d757365-6564-6765-8000-000000000001"
BREAK = "6d757365-6564-6765-8000-000000000002"

G_PER_COUNT = 1 / 16384
# The magnitude is the one that other drivers use. The sign follows the vendor's app, and agrees
# with how gravity turns in recordings. muse-lsl has the opposite sign for classic headbands.
DPS_PER_COUNT = -0.0074768


class Packet(NamedTuple):
    """One notification. `time_s` is its arrival on any one clock, or None if unknown."""

    time_s: float | None
    uuid: str
    data: bytes


class DamagedPacket(ValueError):
    """Bytes that do not follow the wire format."""
