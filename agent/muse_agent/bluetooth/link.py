"""The interface of a radio, which both Bluetooth and the simulator implement."""

import asyncio
import traceback
from collections.abc import Callable, Collection
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import PurePath
from typing import Annotated, Protocol

from msgspec import Meta, Struct

from muse_agent.bluetooth import advice
from muse_agent.errors import MuseError
from muse_agent.protocol.packets import SERVICE, Packet

_Seconds = Annotated[float, Meta(ge=1, le=600)]
NO_ADAPTER = "there is no Bluetooth adapter. Plug one in, or enable the built-in one."


class Timeouts(Struct, frozen=True, forbid_unknown_fields=True):
    """How long to wait for a connection, any other call, the first EEG, and further EEG."""

    connect_timeout_s: _Seconds = 30
    call_timeout_s: _Seconds = 6
    first_data_timeout_s: _Seconds = 6
    stall_timeout_s: _Seconds = 3


class LinkError(MuseError):
    """One attempt failed. The next may well succeed."""


class LinkLost(LinkError):
    def __init__(self) -> None:
        super().__init__(f"the link was lost. {advice.LINK_BROKE}")


class DiscoveryFailed(LinkError):
    """The link came up, but the headband's services could not be listed."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}. {advice.CALL_FAILED}")


class InUse(LinkError):
    def __init__(self, address: str) -> None:
        super().__init__(
            f"{address} is in use by another [[headband]] entry or another muse-agent. "
            "Stop that one, or name another device."
        )


class RadioUnavailable(MuseError):
    """No headband can be reached until something on this machine is mended."""


def defect(error: Exception) -> str:
    """Describe an unexpected error for `problem`, without the error's text, which may vary."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"an internal error was passed over ({type(error).__name__} in "
        f"{PurePath(frame.filename).name}:{frame.lineno}). Please report this line."
    )


@dataclass(frozen=True)
class LinkRequest:
    """Which headband to stream, and how. None leaves the choice to us."""

    device: str | None = None
    adapter: str | None = None
    preset: str | None = None
    motion: bool = False
    pulse: bool = False
    aux: bool = False


@dataclass(frozen=True)
class Sighting:
    """A headband that has just advertised."""

    name: str
    address: str
    rssi_dbm: int
    adapter: str = ""
    handle: object = None


def is_muse(name: str, service_uuids: Collection[str]) -> bool:
    """Whether a device is a Muse. Its name counts too, since BlueZ can lose a device's services."""
    return SERVICE in service_uuids or name.startswith(("Muse-", "MuseS-"))


def is_named(device: str | None, name: str, address: str) -> bool:
    """Whether a user's name or address means this headband. None means any."""
    if device is None:
        return True
    wanted = device.strip().upper()
    # People write an address with colons or hyphens, and macOS gives a UUID in its place.
    return wanted == name.upper() or wanted.replace("-", ":") == address.upper().replace("-", ":")


class GattLink(Protocol):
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
        """Look for a few seconds. Among several that fit, prefer `known`, and then the nearest."""

    def connect(self, sighting: Sighting) -> AbstractAsyncContextManager[GattLink]: ...
