"""What a radio offers, be it Bluetooth or the simulator."""

import asyncio
import traceback
from collections.abc import Callable, Collection
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import PurePath
from typing import Annotated, Protocol

from msgspec import Meta, Struct

from muse_agent.errors import MuseError
from muse_agent.protocol.packets import Packet

_Seconds = Annotated[float, Meta(ge=1, le=600)]
NOT_FOUND_ADVICE = (
    "Switch it on, bring it near, and close any app that uses it. The Muse 2014 is not supported."
)


class Timeouts(Struct, frozen=True, forbid_unknown_fields=True):
    """How long to wait for a connection, any other call, the first EEG, and further EEG."""

    connect_timeout_s: _Seconds = 30
    call_timeout_s: _Seconds = 6
    first_data_timeout_s: _Seconds = 6
    stall_timeout_s: _Seconds = 3


class LinkError(MuseError):
    """One attempt failed. The next may well succeed."""


class RadioUnavailable(MuseError):
    """No headband can be reached until something on this machine is mended."""


def defect(error: Exception) -> str:
    """The `problem` for an error that nobody foresaw. Leaves out its text, which may vary."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"an internal error was passed over ({type(error).__name__} in "
        f"{PurePath(frame.filename).name}:{frame.lineno}). Please report this line."
    )


@dataclass(frozen=True)
class Sighting:
    """A headband that has just advertised."""

    name: str
    address: str
    rssi_dbm: int
    adapter: str = ""
    handle: object = None


def is_named(device: str | None, name: str, address: str) -> bool:
    """Whether a user's name or address means this headband. None means any."""
    if device is None:
        return True
    wanted = device.strip().upper()
    return wanted == name.upper() or wanted.replace("-", ":") == address.upper()


class Link(Protocol):
    """One connection. Every call returns or raises LinkError within its timeout."""

    @property
    def characteristics(self) -> Collection[str]: ...

    @property
    def lost(self) -> asyncio.Event: ...

    async def subscribe(self, uuid: str, on_packet: Callable[[Packet], None]) -> None:
        """Packets are stamped with the monotonic clock."""

    async def write(self, data: bytes) -> None:
        """Write to the control characteristic."""


class Radio(Protocol):
    """Shared by all the headbands of a process."""

    @property
    def n_links(self) -> int: ...

    async def find(
        self, device: str | None, adapter: str | None, known: str | None
    ) -> Sighting | None:
        """Look for a few seconds. Of several that fit: address `known`, or else the nearest."""

    def connect(self, sighting: Sighting) -> AbstractAsyncContextManager[Link]: ...
