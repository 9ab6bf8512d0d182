"""Asks BlueZ what bleak does not tell, or remembers wrongly after BlueZ has crashed."""

import asyncio
import os
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dbus_fast import BusType, DBusError, Message, MessageType, unpack_variants
from dbus_fast.aio import MessageBus
from dbus_fast.errors import AuthError, InvalidAddressError

from muse_agent.bluetooth.link import LinkError, RadioUnavailable
from muse_agent.protocol.packets import SERVICE

Objects = dict[str, dict[str, dict[str, Any]]]

ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
RESTART = "Run 'sudo systemctl restart bluetooth'."
_DENIED = "this user may not use Bluetooth. Add it to the group 'bluetooth', then start again."
_RFKILL = Path("/sys/class/rfkill")


async def call(bus: MessageBus, path: str, interface: str, member: str) -> list[Any]:
    """Call a method of BlueZ that takes no arguments. Raises DBusError."""
    reply = await bus.call(Message("org.bluez", path, interface, member))
    if reply.message_type is MessageType.ERROR:
        raise DBusError(reply.error_name or "", str(reply.body))
    return reply.body


async def _ask(path: str, interface: str, member: str, timeout_s: float) -> list[Any]:
    bus = None
    try:
        async with asyncio.timeout(timeout_s):
            bus = MessageBus(bus_type=BusType.SYSTEM)
            await bus.connect()
            return await call(bus, path, interface, member)
    except TimeoutError:
        raise RadioUnavailable(f"BlueZ does not answer. {RESTART}") from None
    except (AuthError, PermissionError):
        raise RadioUnavailable(_DENIED) from None
    except (OSError, EOFError, InvalidAddressError):
        raise RadioUnavailable(
            "the system D-Bus cannot be reached. Run 'sudo systemctl start dbus bluetooth'; "
            "in a container, mount /run/dbus."
        ) from None
    except DBusError as error:
        if error.type.endswith("AccessDenied"):
            raise RadioUnavailable(_DENIED) from None
        raise RadioUnavailable(
            "BlueZ is not running. Install bluez and run 'sudo systemctl start bluetooth'."
        ) from None
    finally:
        if bus and bus.connected:
            bus.disconnect()


async def survey(timeout_s: float) -> Objects:
    """Every adapter and device as BlueZ has it now. Raises RadioUnavailable."""
    body = await _ask("/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects", timeout_s)
    objects: Objects = unpack_variants(body[0])
    return objects


def working_adapter(objects: Objects, wanted: str | None) -> str:
    """The name of the adapter to use: `wanted`, a name or an address, or the first that is on."""
    adapters = {p.rpartition("/")[2]: o[ADAPTER] for p, o in objects.items() if ADAPTER in o}
    if not adapters:
        raise RadioUnavailable(
            "there is no Bluetooth adapter. Plug one in, or enable the built-in one."
        )
    names = [
        name
        for name in sorted(adapters)
        if wanted is None or wanted.lower() in (name, adapters[name]["Address"].lower())
    ]
    if not names:
        raise RadioUnavailable(
            f"there is no adapter {wanted}, only {', '.join(sorted(adapters))}. "
            "Plug it in, or change 'adapter'."
        )
    for name in names:
        if adapters[name]["Powered"]:
            return name
    name = names[0]
    if adapters[name].get("PowerState") == "off-blocked" or _blocked(name):
        raise RadioUnavailable(f"adapter {name} is blocked. Run 'sudo rfkill unblock bluetooth'.")
    raise RadioUnavailable(f"adapter {name} is powered off. Run 'bluetoothctl power on'.")


def _blocked(adapter: str) -> bool:
    """Older BlueZ has no PowerState, so ask the kernel."""
    with suppress(OSError):
        for switch in _RFKILL.iterdir():
            if (switch / "name").read_text().strip() == adapter:
                return (switch / "state").read_text().strip() != "1"
    return False


def connected_headbands(objects: Objects) -> Iterator[tuple[str, str, str]]:
    """The path, name and address of each Muse to which BlueZ holds a link."""
    for path, interfaces in objects.items():
        device = interfaces.get(DEVICE, {})
        if device.get("Connected") and SERVICE in device.get("UUIDs", ()):
            yield path, device.get("Name", ""), device["Address"]


async def disconnect(path: str, timeout_s: float) -> None:
    with suppress(RadioUnavailable):
        await _ask(path, DEVICE, "Disconnect", timeout_s)


@contextmanager
def claim(address: str) -> Iterator[None]:
    """Hold a headband against every other entry and process of ours, or raise LinkError.

    BlueZ would let them share the link. The lock is an abstract socket, which works across users
    and dies with its process: so a link that nobody claims is a leftover.
    """
    bus = zlib.crc32(os.environb.get(b"DBUS_SYSTEM_BUS_ADDRESS", b""))
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(f"\0muse-edge/{bus:x}/{address}")
        except OSError:
            raise LinkError(
                f"{address} is in use by another [[headband]] entry or another muse-agent. "
                "Stop that one, or name another device."
            ) from None
        yield
