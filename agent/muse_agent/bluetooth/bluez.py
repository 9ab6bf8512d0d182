"""Asks BlueZ directly for what bleak does not report, or has cached wrongly after a crash."""

import asyncio
import os
import socket
import sys
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from time import monotonic
from typing import Any, NoReturn

from dbus_fast import BusType, DBusError, Message, MessageType, unpack_variants
from dbus_fast.aio import MessageBus
from dbus_fast.errors import AuthError, InvalidAddressError

from muse_agent.bluetooth import advice, kernel
from muse_agent.bluetooth.link import NO_ADAPTER, InUse, RadioUnavailable, is_muse
from muse_agent.protocol.packets import Packet

assert sys.platform == "linux"

Objects = dict[str, dict[str, dict[str, Any]]]

ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
_CHARACTERISTIC = "org.bluez.GattCharacteristic1"
_BLUEZ, _DBUS = "org.bluez", "org.freedesktop.DBus"
_DENIED = "this user may not use Bluetooth. Add it to the group 'bluetooth', then start again."


async def call(bus: MessageBus, path: str, interface: str, member: str, *devices: str) -> Any:
    """Call a method of BlueZ, whose arguments are object paths. Raises DBusError."""
    signature = "o" * len(devices)
    return await _reply(
        bus, Message(_BLUEZ, path, interface, member, signature=signature, body=list(devices))
    )


async def _call_dbus(bus: MessageBus, member: str, argument: str) -> Any:
    return await _reply(bus, Message(_DBUS, "/", _DBUS, member, signature="s", body=[argument]))


async def _reply(bus: MessageBus, message: Message) -> Any:
    reply = await bus.call(message)
    if reply.message_type is MessageType.ERROR:
        raise DBusError(reply.error_name or "", str(reply.body))
    return reply.body[0] if reply.body else None


@asynccontextmanager
async def _system_bus(timeout_s: float | None) -> AsyncIterator[MessageBus]:
    """A connection for at most `timeout_s`. Raises TimeoutError and RadioUnavailable."""
    bus = None
    try:
        async with asyncio.timeout(timeout_s):
            bus = MessageBus(bus_type=BusType.SYSTEM)
            yield await bus.connect()
    except TimeoutError:
        raise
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
        if error.type.endswith("TimedOut"):
            raise TimeoutError from None
        raise RadioUnavailable(
            "BlueZ is not running. Install bluez and run 'sudo systemctl start bluetooth'."
        ) from None
    finally:
        if bus and bus.connected:
            bus.disconnect()


async def survey(timeout_s: float) -> Objects:
    """Every adapter and device as BlueZ has it now. Raises RadioUnavailable."""
    try:
        async with _system_bus(timeout_s) as bus:
            found = await call(bus, "/", f"{_DBUS}.ObjectManager", "GetManagedObjects")
    except TimeoutError:
        raise RadioUnavailable(await _why_silent(timeout_s)) from None
    objects: Objects = unpack_variants(found)
    return objects


async def _why_silent(timeout_s: float) -> str:
    """Explain why BlueZ does not answer.

    Without an adapter, systemd does not start BlueZ, and D-Bus goes on waiting for it.
    """
    with suppress(TimeoutError):
        async with _system_bus(timeout_s) as bus:
            if not await _call_dbus(bus, "NameHasOwner", _BLUEZ):
                if not kernel.has_adapter():
                    return NO_ADAPTER
                return "BlueZ does not start. 'systemctl status bluetooth' says why."
    return f"BlueZ does not answer. {advice.RESTART}"


def working_adapter(objects: Objects, wanted: str | None) -> str:
    """The name of the adapter to use: `wanted`, a name or an address, or the first that is on."""
    adapters = {p.rpartition("/")[2]: o[ADAPTER] for p, o in objects.items() if ADAPTER in o}
    if not adapters:
        raise RadioUnavailable(NO_ADAPTER)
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
    # Ask the kernel first. Older BlueZ has no PowerState, and no version of BlueZ distinguishes a
    # hardware switch from a software block.
    if block := kernel.block([name]):
        raise RadioUnavailable(block)
    if adapters[name].get("PowerState") == "off-blocked":
        raise RadioUnavailable(kernel.soft_block(name))
    raise RadioUnavailable(f"adapter {name} is powered off. Run 'bluetoothctl power on'.")


def connected_headbands(objects: Objects) -> Iterator[tuple[str, str, str]]:
    """The path, name and address of each Muse to which BlueZ holds a link."""
    for path, interfaces in objects.items():
        device = interfaces.get(DEVICE, {})
        if device.get("Connected") and is_muse(device.get("Name", ""), device.get("UUIDs", ())):
            yield path, device.get("Name", ""), device["Address"]


async def disconnect(path: str, timeout_s: float) -> None:
    with suppress(RadioUnavailable, TimeoutError):
        async with _system_bus(timeout_s) as bus:
            await call(bus, path, DEVICE, "Disconnect")


async def remove_device(adapter: str, address: str, timeout_s: float) -> None:
    """Make BlueZ forget a device, as `bluetoothctl remove` does."""
    path = f"/org/bluez/{adapter}"
    with suppress(RadioUnavailable, TimeoutError):
        async with _system_bus(timeout_s) as bus:
            await call(bus, path, ADAPTER, "RemoveDevice", f"{path}/{_node(address)}")


def _node(address: str) -> str:
    return f"dev_{address.replace(':', '_')}"


async def overhear(address: str, on_packet: Callable[[Packet], None], timeout_s: float) -> NoReturn:
    """Pass on the packets that a headband sends to another process, until cancelled."""
    uuids: dict[str, str] = {}
    unknown_path = asyncio.Event()

    def on_signal(message: Message) -> None:
        ours = message.member == "PropertiesChanged" and f"/{_node(address)}/" in str(message.path)
        if ours and (value := message.body[1].get("Value")):
            if uuid := uuids.get(str(message.path)):
                on_packet(Packet(monotonic(), uuid, bytes(value.value)))
            else:
                unknown_path.set()

    async with _system_bus(None) as bus:
        bus.add_message_handler(on_signal)
        await _call_dbus(bus, "AddMatch", f"type=signal,sender={_BLUEZ},arg0={_CHARACTERISTIC}")
        while True:
            await unknown_path.wait()
            for path, interfaces in (await survey(timeout_s)).items():
                if _CHARACTERISTIC in interfaces:
                    uuids[path] = interfaces[_CHARACTERISTIC]["UUID"]
            unknown_path.clear()


@contextmanager
def claim(address: str) -> Iterator[None]:
    """Reserve a headband, so that no other entry or process of ours takes it, or raise InUse.

    BlueZ would let two of them share the link. The lock is an abstract socket, which works across
    users and disappears with its process. A link that nobody has claimed is therefore left over.
    """
    bus = zlib.crc32(os.environb.get(b"DBUS_SYSTEM_BUS_ADDRESS", b""))
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(f"\0muse-edge/{bus:x}/{address}")
        except OSError:
            raise InUse(address) from None
        yield
