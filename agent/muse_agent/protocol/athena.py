"""The little-endian frames of the Muse S Athena, on old and new firmware.

A frame is its length (1 byte), a counter (2) and a clock (6), then blocks. A block is a tag (1),
a sequence number for that tag (1) and a time offset (3), then a payload whose size the tag fixes.
"""

from collections.abc import Iterator

import numpy as np

from muse_agent.protocol.packets import G_PER_COUNT, DamagedPacket
from muse_agent.samples import Floats

FRAME_HEADER_BYTES = 9
BLOCK_HEADER_BYTES = 5
ZERO_COUNT = 8192
UV_PER_COUNT = 1450 / 16383
# Other drivers use the classic headbands' scale here. With that scale, real captures turn 15 % less
# than the direction of gravity shows. tests/protocol/test_motion.py measures this.
DPS_PER_COUNT = -0.00875

EEG_CHANNELS = {0x11: 4, 0x12: 8}
OPTICS_CHANNELS = {0x34: 4, 0x35: 8, 0x36: 16}
MOTION = 0x47
DRL_REF = 0x53
BATTERY = (0x98, 0x88)
# A 0x88 block is 20 bytes long, like 0x98. Drivers that assume it fills the rest of the frame lose
# the EEG that follows it.
PAYLOAD_BYTES = {0x11: 28, 0x12: 28, 0x34: 30, 0x35: 40, 0x36: 40, MOTION: 36, DRL_REF: 24}
PAYLOAD_BYTES |= dict.fromkeys(BATTERY, 20)
EEG_VALUES_PER_BLOCK = 16
_PLACE_VALUES = 2.0 ** np.arange(20)


def frames(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The counter and bytes of each frame in a notification. Raises DamagedPacket at a bad one."""
    while True:
        if not data or not FRAME_HEADER_BYTES <= data[0] <= len(data):
            raise DamagedPacket("the frame's length byte does not fit")
        yield int.from_bytes(data[1:3], "little"), data[: data[0]]
        data = data[data[0] :]
        if not data:
            return


def blocks(frame: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The tag, sequence number and payload of each block.

    Blocks carry no length, so an unknown tag raises DamagedPacket after the blocks before it.
    """
    at, length = FRAME_HEADER_BYTES, len(frame)
    while at < length:
        tag = frame[at]
        end = at + BLOCK_HEADER_BYTES + PAYLOAD_BYTES.get(tag, length)
        if end > length:
            raise DamagedPacket(f"block {tag:#04x} is unknown or cut short")
        yield tag, frame[at + 1], frame[at + BLOCK_HEADER_BYTES : end]
        at = end


def _counts(payload: bytes, bits: int) -> Floats:
    """Value `i` is the `bits` bits from bit `i * bits` on, lowest first."""
    all_bits = np.unpackbits(np.frombuffer(payload, np.uint8), bitorder="little")
    return all_bits.reshape(-1, bits) @ _PLACE_VALUES[:bits]


def eeg_uv(tag: int, payloads: bytes) -> Floats:
    """Shape (4 or 8 channels, samples), from one tag's payloads. The usual four come first."""
    return (_counts(payloads, 14).reshape(-1, EEG_CHANNELS[tag]).T - ZERO_COUNT) * UV_PER_COUNT


def optics_counts(tag: int, payload: bytes) -> Floats:
    """Shape (samples, channels), in wire order."""
    return _counts(payload, 20).reshape(-1, OPTICS_CHANNELS[tag])


def infrared_counts(tag: int, payload: bytes) -> Floats:
    """Shape (samples,): the mean of the channels that show a pulse, the last eight at most."""
    counts: Floats = optics_counts(tag, payload)[:, -8:].mean(axis=1)
    return counts


def motion(payload: bytes) -> tuple[Floats, Floats]:
    """Acceleration in g and rotation in degrees a second, each of shape (3 samples, xyz)."""
    counts = np.frombuffer(payload, "<i2").reshape(3, 6)
    return counts[:, :3] * G_PER_COUNT, counts[:, 3:] * DPS_PER_COUNT


def battery_percent(payload: bytes) -> float:
    return min(int.from_bytes(payload[:2], "little") / 256, 100.0)
