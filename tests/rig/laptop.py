"""`muse-agent` as on macOS or Windows, imitated: `python -m tests.rig.laptop PLATFORM ARGUMENTS`.

bleak is real, and gets these backends in place of the system's. What only Linux has is taken away,
so that a use of it fails. $LAPTOP holds JSON: `firmware`, `unavailable` (a reason of bleak's) and
any attributes of the one `Headband` in range. It says nothing about CoreBluetooth or WinRT.
"""

import asyncio
import functools
import json
import os
import signal
import sys
from importlib import import_module

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakBluetoothNotAvailableError, BleakBluetoothNotAvailableReason, BleakError

NAME = "Muse-0001"
# macOS hides the address behind a UUID of its own.
ADDRESSES = {"darwin": "7C1F0E52-9B3A-4D6E-8F10-2A4B6C8D0E1F", "win32": "00:55:DA:B0:00:01"}
_SERVICE = "0000fe8d-0000-1000-8000-00805f9b34fb"
# These look at the platform when imported, and must see the true one.
_LIBRARIES = ("click", "numpy", "onnxruntime", "paho.mqtt.client", "pathlib", "uuid")


class Scanner(BaseBleakScanner):
    band = unavailable = None

    def __init__(self, detection_callback, service_uuids, scanning_mode, **_):
        super().__init__(detection_callback, service_uuids)

    async def start(self):
        if self.unavailable:
            reason = BleakBluetoothNotAvailableReason[self.unavailable]
            raise BleakBluetoothNotAvailableError("not available", reason)
        self._task = asyncio.create_task(self._listen())

    async def stop(self):
        self._task.cancel()

    async def _listen(self):
        band, name = self.band, None
        while True:
            await asyncio.sleep(0.05)
            if band.on and not band.link and self.is_allowed_uuid([_SERVICE]):
                data = AdvertisementData(name, {}, {}, [_SERVICE], None, band.rssi_dbm, ())
                device = self.create_or_update_device(band.address, band.address, name, (), data)
                self.call_detection_callbacks(device, data)
                name = band.name  # It comes later, in the scan response.


class Client(BaseBleakClient):
    """Also the headband's `link`."""

    band = None
    mtu_size = 247
    pair = unpair = read_gatt_char = read_gatt_descriptor = None
    write_gatt_descriptor = stop_notify = None

    @property
    def is_connected(self):
        return self.band.link is self

    async def connect(self, pair, **_):
        self.band.link, self.notifying = self, {}
        self.services, service = BleakGATTServiceCollection(), BleakGATTService(None, 1, _SERVICE)
        self.services.add_service(service)
        for handle, uuid in enumerate(self.band.characteristics, 2):
            self.services.add_characteristic(
                BleakGATTCharacteristic(None, handle, uuid, ["notify"], lambda: 20, service)
            )

    async def disconnect(self):
        self.drop()

    async def start_notify(self, characteristic, callback, **_):
        if characteristic.uuid in self.band.cannot_notify:
            raise BleakError("characteristic does not support notifications or indications")
        self.notifying[characteristic.uuid] = callback

    async def write_gatt_char(self, characteristic, data, response):
        self.band.write(bytes(data))

    def notify(self, uuid, data):
        self.notifying[uuid](bytearray(data))

    def drop(self):
        if self.is_connected:
            self.band.link = None
            self.band.halt()
            self._disconnected_callback()


def _become(platform):
    for library in _LIBRARIES:
        import_module(library)
    absent = ["dbus_fast", "bleak.backends.bluezdbus"]
    if platform == "win32":
        absent += ["fcntl", "grp", "pwd", "resource", "termios"]
        del signal.SIGHUP, os.tcgetpgrp, os.getpgrp, os.geteuid, os.nice
        for method in ("add_signal_handler", "add_reader", "add_writer"):
            refuse = getattr(asyncio.AbstractEventLoop, method)
            setattr(asyncio.SelectorEventLoop, method, refuse)
    sys.modules.update(dict.fromkeys(absent))
    sys.platform = platform


def main():
    platform, options = sys.argv.pop(1), json.loads(os.environ.get("LAPTOP", "{}"))
    _become(platform)
    from muse_agent import cli
    from muse_agent.bluetooth import bleak_radio
    from tests.rig.headband import Headband

    band = Headband(options.pop("firmware", "classic"), name=NAME, address=ADDRESSES[platform])
    Scanner.unavailable = options.pop("unavailable", None)
    vars(band).update({"speed": 8} | options)
    Scanner.band = Client.band = band
    bleak_radio.BleakRadio = functools.partial(
        bleak_radio.BleakRadio, scanner_backend=Scanner, client_backend=Client
    )
    cli.main(prog_name="muse-agent")


if __name__ == "__main__":
    main()
