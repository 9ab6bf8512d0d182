"""As much of BlueZ as bleak uses, on a private D-Bus. It says nothing about a real radio."""

import asyncio
import functools
import socket
import threading
from collections import Counter

from dbus_fast import DBusError, Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from muse_agent.protocol.packets import SERVICE
from tests.rig.headband import Headband

ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
GATT_SERVICE, CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
MANAGER, PROPERTIES = "org.freedesktop.DBus.ObjectManager", "org.freedesktop.DBus.Properties"
_ADVERTISE_EVERY_S = 0.1
_SIGNATURES = {bool: "b", str: "s", int: "n", list: "as", bytes: "ay"}


def _variants(properties):
    return {
        key: Variant("o" if key in ("Adapter", "Device", "Service") else _SIGNATURES[type(v)], v)
        for key, v in properties.items()
    }


def _on_loop(method):
    """Lets a test's thread call a method that must run on the fake's own."""

    @functools.wraps(method)
    def call(self, *args, **options):
        work = method(self, *args, **options)
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    return call


class _Link:
    """A connection. Like BlueZ's, it outlives the process that asked for it."""

    def __init__(self, bluez, path, headband):
        self.path, self.notifying = path, {}
        self._bluez, self._headband = bluez, headband
        headband.link, headband.stalled = self, False
        headband.connections += 1
        bluez._change(path, Connected=True)

    def resolve(self):
        service = f"{self.path}/service000c"
        self._bluez._add(service, GATT_SERVICE, UUID=SERVICE, Device=self.path, Primary=True)
        for index, uuid in enumerate(self._headband.characteristics):
            path = f"{service}/char{13 + 3 * index:04x}"
            flags = ["write-without-response"]
            flags += ["notify"] * (uuid not in self._headband.cannot_notify)
            self._bluez._add(path, CHARACTERISTIC, UUID=uuid, Service=service, Flags=flags)
        self._bluez._change(self.path, ServicesResolved=True, UUIDs=[SERVICE])
        self._bluez._resolved.add(self.path)

    def drop_in_discovery(self):
        """If this was the first discovery, advertisements no longer renew the device's UUIDs."""
        if self._headband.link is self and self.path not in self._bluez._resolved:
            self._bluez._change(self.path, UUIDs=[])
        self.drop()

    def notify(self, uuid, data):
        self._bluez._change(self.notifying[uuid][0], Value=data)

    def drop(self):
        if self._headband.link is self:
            self._headband.link = None
            self._headband.halt()
            self._bluez._change(self.path, ServicesResolved=False)
            self._bluez._change(self.path, Connected=False)
            self._bluez._remove(f"{self.path}/")


class BlueZ:
    """Serves `org.bluez` from a thread, inside `with`.

    Attributes:
        hanging: Names of methods that never return.
        unanswered: Names of methods that do their work and never return.
        failing: The D-Bus error with which a method fails, by the method's name.
        calls: How often each method was called.
        scans: The adapter and client of each scan under way.
        scan_stuck: Scans start, hear nothing and cannot be stopped, as before BlueZ 5.88.
    """

    def __init__(self, bus_address):
        self.headbands, self.hanging, self.failing = [], set(), {}
        self.calls, self.scans, self.unanswered = Counter(), set(), set()
        self.scan_stuck, self._resolved = False, set()
        self._address, self._bus = bus_address, None
        self._adapters, self._objects, self._tasks = {"hci0": "on"}, {}, set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def add(self, firmware="classic", **options):
        """Put a new Headband in range."""
        number = len(self.headbands) + 1
        defaults = {"name": f"Muse-{number:04X}", "address": f"00:55:DA:B0:00:{number:02X}"}
        self.headbands.append(Headband(firmware, **defaults | options))
        return self.headbands[-1]

    @_on_loop
    async def start(self):
        self._bus = await MessageBus(self._address).connect()
        # dbus-fast takes a full socket for a dead one, and tests send faster than a headband.
        self._bus._sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)
        self._bus.add_message_handler(self._receive)
        bus, rule = "org.freedesktop.DBus", "type=signal,member=NameOwnerChanged"
        await self._bus.call(Message(bus, "/", bus, "AddMatch", signature="s", body=[rule]))
        await self._bus.request_name("org.bluez")
        for name, state in self._adapters.items():
            self._set_adapter(name, state)
        self._spawn(self._advertise())

    @_on_loop
    async def stop(self, crash=True):
        """A crash sends no signal; a clean stop first takes its objects away."""
        if not crash:
            for name in self._adapters:
                self._set_adapter(name, "missing")
            await asyncio.sleep(0.05)
        bus, self._bus = self._bus, None
        self._drop_links("/")
        self._objects.clear()
        self._resolved.clear()
        self.scans.clear()
        for task in self._tasks:
            task.cancel()
        if bus and bus.connected:
            bus.disconnect()
        await asyncio.sleep(0.01)

    @_on_loop
    async def set_adapter(self, state, name="hci0"):
        """`on`, `off`, `off-blocked` or `missing`."""
        self._adapters[name] = state
        self._set_adapter(name, state)

    @_on_loop
    async def drop(self, headband):
        """Lose the link; the headband advertises again at once."""
        if headband.link:
            headband.link.drop()

    @_on_loop
    async def meet(self, headband):
        """Another program connects to a headband that a scan has seen, and goes away."""
        await self._connect(f"/org/bluez/hci0/dev_{headband.address.replace(':', '_')}", headband)
        await asyncio.sleep(0.1)

    def switch_off(self, headband):
        headband.on = False
        self.drop(headband)

    def _set_adapter(self, name, state):
        path = f"/org/bluez/{name}"
        if state != "on":
            self._drop_links(path)
            self.scans -= {scan for scan in self.scans if scan[0] == path}
            self._remove(path if state == "missing" else f"{path}/")
        if state != "missing":
            if path not in self._objects:
                address = f"B8:27:EB:00:00:0{name[-1]}"
                self._add(path, ADAPTER, Address=address, Roles=["central"], Powered=False)
            self._change(path, Powered=state == "on", PowerState=state)

    def _drop_links(self, prefix):
        for headband in self.headbands:
            if headband.link and headband.link.path.startswith(prefix):
                headband.link.drop()

    async def _advertise(self):
        while True:
            await asyncio.sleep(_ADVERTISE_EVERY_S)
            for adapter in {adapter for adapter, _ in self.scans if not self.scan_stuck}:
                for headband in (h for h in self.headbands if h.on and not h.link):
                    path = f"{adapter}/dev_{headband.address.replace(':', '_')}"
                    if path in self._objects:
                        self._change(path, RSSI=headband.rssi_dbm)
                        continue
                    known = {"Address": headband.address, "Name": headband.name, "Paired": False}
                    known |= {"Alias": headband.name, "UUIDs": [SERVICE], "RSSI": headband.rssi_dbm}
                    known |= {"Connected": False, "ServicesResolved": False}
                    self._add(path, DEVICE, Adapter=adapter, **known)

    def _signal(self, path, interface, member, signature, *body):
        if self._bus and self._bus.connected:
            self._bus.send(Message.new_signal(path, interface, member, signature, list(body)))

    def _add(self, path, interface, **properties):
        self._objects[path] = interface, properties
        added = {interface: _variants(properties)}
        self._signal("/", MANAGER, "InterfacesAdded", "oa{sa{sv}}", path, added)

    def _remove(self, prefix):
        for path in sorted((p for p in self._objects if p.startswith(prefix)), reverse=True):
            self._resolved.discard(path)
            self._signal(
                "/", MANAGER, "InterfacesRemoved", "oas", path, [self._objects.pop(path)[0]]
            )

    def _change(self, path, gone=(), **changes):
        interface, properties = self._objects[path]
        properties.update(changes)
        body = interface, _variants(changes), [key for key in gone if properties.pop(key, None)]
        self._signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", *body)

    def _spawn(self, work):
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _receive(self, message):
        if message.member == "NameOwnerChanged" and not message.body[2]:
            self._forget_client(message.body[0])
        if message.message_type is not MessageType.METHOD_CALL:
            return None
        self.calls[message.member] += 1
        if message.member not in self.hanging:
            self._spawn(self._answer(message))
        return True

    def _forget_client(self, name):
        self.scans -= {scan for scan in self.scans if scan[1] == name}
        for link in filter(None, (headband.link for headband in self.headbands)):
            link.notifying = {k: v for k, v in link.notifying.items() if v[1] != name}

    async def _answer(self, message):
        try:
            if error := self.failing.get(message.member):
                raise DBusError(error, "injected")
            if message.member == "GetManagedObjects":
                objects = {path: {i: _variants(p)} for path, (i, p) in self._objects.items()}
                reply = Message.new_method_return(message, "a{oa{sa{sv}}}", [objects])
            else:
                await self._obey(message.member, message.path, message.sender, message.body)
                reply = Message.new_method_return(message)
        except DBusError as error:
            reply = Message.new_error(message, error.type, error.text)
        if message.member not in self.unanswered:
            self._bus.send(reply)

    async def _obey(self, method, path, sender, body):
        if path not in self._objects:
            raise DBusError("org.freedesktop.DBus.Error.UnknownObject", "no such object")
        interface, properties = self._objects[path]
        if method == "RemoveDevice":
            if body[0] not in self._objects:
                raise DBusError("org.bluez.Error.DoesNotExist", "Does Not Exist")
            self._drop_links(body[0])
            self._remove(body[0])
            return
        if interface == ADAPTER:
            self._discover(method, path, sender, properties)
            return
        headband = next(h for h in self.headbands if h.address.replace(":", "_") in path)
        if method == "Connect":
            await self._connect(path, headband)
        elif method == "Disconnect":
            self._drop_links(path)
        elif method == "StartNotify":
            if "notify" not in properties["Flags"]:
                raise DBusError("org.bluez.Error.NotSupported", "Operation is not supported")
            if properties["UUID"] in headband.drops_on:
                headband.link.drop()
                raise DBusError("org.bluez.Error.Failed", "Not connected")
            headband.link.notifying[properties["UUID"]] = path, sender
        elif method == "WriteValue":
            self._loop.call_soon(lambda: headband.link and headband.write(bytes(body[0])))
        else:
            raise DBusError("org.freedesktop.DBus.Error.UnknownMethod", method)

    def _discover(self, method, path, sender, properties):
        if not properties["Powered"]:
            raise DBusError("org.bluez.Error.NotReady", "Resource Not Ready")
        if method == "StartDiscovery":
            if (path, sender) in self.scans:
                raise DBusError("org.bluez.Error.InProgress", "Operation already in progress")
            self.scans.add((path, sender))
        elif method == "StopDiscovery":
            if (path, sender) not in self.scans:
                raise DBusError("org.bluez.Error.Failed", "No discovery started")
            self.scans.remove((path, sender))
            if self.scan_stuck:
                raise DBusError("org.bluez.Error.InProgress", "Operation already in progress")
            for device, (_, known) in self._objects.items():
                if "RSSI" in known and known["Adapter"] == path:
                    self._change(device, gone=["RSSI"])

    async def _connect(self, path, headband):
        await asyncio.sleep(headband.connect_delay_s)
        if headband.vanishes:
            headband.vanishes -= 1
            self._remove(path)
        if path not in self._objects:
            raise DBusError("org.freedesktop.DBus.Error.UnknownObject", "no such object")
        if not headband.on:
            raise DBusError("org.bluez.Error.Failed", "Software caused connection abort")
        if headband.link:
            return
        link = _Link(self, path, headband)
        if headband.connect_errors:
            link.drop()
            raise DBusError("org.bluez.Error.Failed", headband.connect_errors.pop(0))
        if headband.drops_in_discovery:
            headband.drops_in_discovery -= 1
            self._loop.call_later(0.05, link.drop_in_discovery)
        else:
            self._loop.call_later(0.01, lambda: headband.link is link and link.resolve())
