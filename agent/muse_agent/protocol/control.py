"""The control channel: commands, their JSON replies, and what to say to each kind of headband."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from muse_agent.errors import MuseError, SettingsError
from muse_agent.protocol import packets
from muse_agent.protocol.decoder import WireFormat

Reply = dict[str, Any]

FRAGMENT_BYTES = 20
# The longest reply seen is about 300 bytes.
MAX_REPLY_BYTES = 4096
HALT, RESUME, STATUS, KEEP_ALIVE, LEAVE_BOOTLOADER = "h", "d", "s", "k", "*1"
# The presets p54 and p55 halve the sample rate. Only the status reply shows it, with these codes.
HALF_RATE_CODES = (0x54, 0x55)
# A key that only the simulator adds to its version reply, so that its recordings say what they are.
SIMULATED = "simulated"


class UnsupportedHeadband(MuseError):
    """A headband whose wire format is none of ours. Trying again will not help."""


@dataclass(frozen=True)
class Dialect:
    """What one kind of headband needs in order to start streaming.

    After the `greeting` we send `HALT`, a preset (which selects the sensors), `STATUS`, and then
    the `start` commands.

    Attributes:
        presets: The presets to try, in order. The first switches on the fewest sensors.
        start: The commands that start the stream. If they bring no data, `RESUME` sometimes does.
        eeg: The characteristics that carry EEG. All the others are optional.
        battery, motion, pulse, aux: The characteristics of those sensors, if they have their own.
        spare: Characteristics that other drivers subscribe to, though no capture has data on them.
        pulse_preset: The preset to use for the pulse. Of the `optical_presets`, which all switch
            the pulse sensor on, it sends the least data.
    """

    format: WireFormat
    presets: tuple[str, ...]
    pulse_preset: str
    optical_presets: tuple[str, ...]
    start: tuple[str, ...]
    keep_alive_s: float | None
    eeg: tuple[str, ...]
    battery: tuple[str, ...] = ()
    motion: tuple[str, ...] = ()
    pulse: tuple[str, ...] = ()
    aux: tuple[str, ...] = ()
    spare: tuple[str, ...] = ()


CLASSIC = Dialect(
    "classic",
    presets=("p21", "p20"),
    pulse_preset="p51",
    optical_presets=("p50", "p51", "p52", "p60", "p61", "p63"),
    start=(RESUME,),
    # One Muse 2 is reported to hang up after 7.5 s without a command.
    keep_alive_s=4,
    eeg=packets.CLASSIC_EEG,
    battery=(packets.CLASSIC_TELEMETRY,),
    motion=(packets.CLASSIC_ACCEL, packets.CLASSIC_GYRO),
    # We read infrared, because the other two channels are weaker on a Muse 2 and erratic on a Muse
    # S.
    pulse=(packets.CLASSIC_INFRARED,),
)
# The presets that switch a classic headband's auxiliary input on.
AUX_PRESETS = ("p20", "p50", "p60", "p63")
CLASSIC_WITH_AUX = replace(
    CLASSIC, presets=("p20", "p21"), pulse_preset="p50", aux=(packets.CLASSIC_AUX,)
)
# Captures show p21 only on the older firmware. p1021 is the vendor's preset for EEG alone. The
# start command is sent twice because the drivers that are known to work do so.
ATHENA = Dialect(
    "athena",
    presets=("p21", "p1021", "p1041"),
    pulse_preset="p1035",
    optical_presets=(*(f"p10{eeg}{optics}" for eeg in "34" for optics in "123456"), "p4129"),
    start=("dc001", "dc001", "L1", STATUS),
    keep_alive_s=None,
    eeg=packets.ATHENA[:1],
    spare=packets.ATHENA[1:],
)


def check_preset(preset: str) -> str:
    """Return `preset`, or raise SettingsError: any other command could harm the headband."""
    # p53 is reported to change the headband's run state instead of its sensors.
    if not re.fullmatch(r"p[0-9]{2,4}", preset) or int(preset[1:], 16) == 0x53:
        raise SettingsError(f"the preset cannot be {preset[:20]!r}. Write one like p21 or p1041.")
    return preset


def is_half_rate(preset: str) -> bool:
    """Whether `preset` gives EEG at 128 Hz, which would be read as 256."""
    return int(preset[1:], 16) in HALF_RATE_CODES


def encode(command: str) -> bytes:
    """A length byte, the text and a newline."""
    text = command.encode("ascii") + b"\n"
    if len(text) >= FRAGMENT_BYTES:
        raise ValueError(f"{command!r} does not fit in one packet")
    return bytes([len(text)]) + text


def greeting(characteristics: Collection[str]) -> tuple[str, ...]:
    """The first commands. The digit is the version of the protocol that we offer."""
    return ("v6", STATUS) if packets.ATHENA[0] in characteristics else ("v1",)


def reply_key(command: str) -> str | None:
    """A key that the reply to `command` holds, or None if there is no reply to wait for.

    Replies carry no request id, so the key keeps a late reply from being matched to the wrong
    command.
    """
    if command.startswith("L") or command == LEAVE_BOOTLOADER:
        return None
    return {"v": "fw", STATUS: "ps"}.get(command[0], "rc")


def choose_dialect(characteristics: Collection[str], version: Reply) -> Dialect | None:
    """The dialect that a connected headband speaks, or None if it is in its bootloader.

    Args:
        characteristics: The UUIDs in the Muse service. The device's name does not tell its format.
        version: The replies to the greeting, merged; empty if none came.
    """
    if set(characteristics) == {packets.CONTROL} or version.get("ap") == "bootloader":
        return None
    if packets.CONTROL in characteristics:
        if packets.ATHENA[0] in characteristics:
            if version.get("pv") == 3:
                raise UnsupportedHeadband(
                    "its firmware speaks protocol 3, which is not supported. "
                    "Update it with the Muse app."
                )
            return ATHENA
        if packets.CLASSIC_EEG[0] in characteristics:
            return CLASSIC
    found = " ".join(sorted(uuid[4:8] for uuid in characteristics)) or "none"
    raise UnsupportedHeadband(
        f"it is no Muse that this version knows (characteristics: {found}; firmware: "
        f"{version.get('fw', 'unknown')!s:.20}). Upgrade muse-edge, or report this line."
    )


def preset_refused(preset: str, reply: Reply, status: Reply) -> bool:
    """Whether the replies to `preset` and then to `STATUS` show a refusal. No reply shows none."""
    # The status gives the preset's digits read as hexadecimal, so p21 is 33. Some presets are named
    # after that number instead, so the decimal reading is accepted too.
    codes = (None, int(preset[1:], 16), int(preset[1:]))
    return reply.get("rc", 0) != 0 or status.get("ps") not in codes


class ReplyParser:
    """Joins notifications into replies. Never raises: what is not a JSON object is dropped."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget a reply whose end was lost."""
        self._text = bytearray()
        self._depth = 0
        self._in_string = self._escaped = False

    def feed(self, fragment: bytes) -> list[Reply]:
        """The replies that `fragment` completes."""
        replies = []
        # The first byte is a count. The bytes beyond it are left over from earlier fragments.
        for byte in fragment[1 : 1 + fragment[0]] if fragment else b"":
            if self._completes(byte):
                try:
                    replies.append(json.loads(self._text.decode(errors="replace"), strict=False))
                except (ValueError, RecursionError):
                    continue
                finally:
                    self.reset()
            elif len(self._text) >= MAX_REPLY_BYTES:
                self.reset()
        return replies

    def _completes(self, byte: int) -> bool:
        char = chr(byte)
        if not self._depth and char != "{":
            return False
        self._text.append(byte)
        if self._escaped:
            self._escaped = False
        elif char == '"':
            self._in_string = not self._in_string
        elif self._in_string:
            self._escaped = char == "\\"
        else:
            self._depth += (char == "{") - (char == "}")
        return not self._depth
