"""The radio on Linux: bleak, and what it takes to keep BlueZ working for weeks."""

import asyncio
import logging
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from time import monotonic

from bleak import BleakScanner
from bleak.backends.bluezdbus import manager
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, AdvertisementDataCallback
from bleak.exc import BleakDBusError

from muse_agent.bluetooth import advice, bluez
from muse_agent.bluetooth.bleak_link import BleakLink
from muse_agent.bluetooth.bleak_radio import BleakRadio
from muse_agent.bluetooth.link import (
    DiscoveryFailed,
    InUse,
    RadioUnavailable,
    Sighting,
    Timeouts,
    is_named,
)
from muse_agent.protocol.packets import SERVICE
from muse_agent.trouble_log import TroubleLog

assert sys.platform == "linux"

log = logging.getLogger(__name__)

_SURVEY_EVERY_S = 60.0


class BlueZRadio(BleakRadio):
    """Chooses among adapters, names BlueZ's faults, and clears what it remembers wrongly."""

    def __init__(self, timeouts: Timeouts | None = None) -> None:
        super().__init__(timeouts)
        self._objects: bluez.Objects = {}
        self._surveyed_s: float | None = None
        self._trouble_log = TroubleLog(log, "Bluetooth")

    async def find(
        self, device: str | None, adapter: str | None, known: str | None
    ) -> Sighting | None:
        await self._release_leftovers(device)
        return await super().find(device, adapter, known)

    @asynccontextmanager
    async def connect(self, sighting: Sighting) -> AsyncIterator[BleakLink]:
        try:
            async with super().connect(sighting) as link:
                yield link
        except DiscoveryFailed:
            # Otherwise BlueZ would keep the incomplete list of services for good.
            await bluez.remove_device(
                sighting.adapter, sighting.address, self._timeouts.call_timeout_s
            )
            raise
        finally:
            # Whatever ended the link may have taken the adapter too, or left the link up.
            self._surveyed_s = None

    async def _survey(self) -> bluez.Objects:
        if self._surveyed_s is None or monotonic() - self._surveyed_s > _SURVEY_EVERY_S:
            self._objects = await bluez.survey(self._timeouts.call_timeout_s)
            self._surveyed_s = monotonic()
        return self._objects

    async def _release_leftovers(self, device: str | None) -> None:
        """End links that a killed process left up: a connected headband does not advertise."""
        for path, name, address in bluez.connected_headbands(await self._survey()):
            if is_named(device, name, address):
                self._surveyed_s = None
                try:
                    with bluez.claim(address):
                        self._trouble_log.trouble(
                            f"ending a link to {address} that was left over, or that another "
                            "program holds. Close any other program that uses the headband."
                        )
                        await bluez.disconnect(path, self._timeouts.call_timeout_s)
                except InUse:
                    if device:
                        raise

    async def _choose_adapter(self, wanted: str | None) -> str:
        try:
            return bluez.working_adapter(await self._survey(), wanted)
        except RadioUnavailable:
            self._surveyed_s = None
            raise

    def _scanner(self, callback: AdvertisementDataCallback, adapter: str) -> BleakScanner:
        # BlueZ's filter reads the advertisement. bleak's own would read the services that BlueZ
        # has stored, and a failed discovery leaves those empty.
        return BleakScanner(callback, bluez={"adapter": adapter, "filters": {"UUIDs": [SERVICE]}})

    def _is_advertising(self, device: BLEDevice, data: AdvertisementData) -> bool:
        # bleak also reports other changes to a device, such as the end of its link.
        connected = device.details["props"].get("Connected")
        return super()._is_advertising(device, data) and not connected

    async def _abandon_scan(self, adapter: str) -> None:
        """End a scan that began after we gave up on it; it would block all later ones."""
        with suppress(Exception):
            async with asyncio.timeout(self._timeouts.call_timeout_s):
                # Only the connection that started a scan may stop it, and bleak keeps that
                # private. test_a_scan_that_began_without_an_answer_is_ended fails if it moves.
                if bus := (await manager.get_global_bluez_manager())._bus:
                    await bluez.call(bus, f"/org/bluez/{adapter}", bluez.ADAPTER, "StopDiscovery")

    async def _scan_problem(self, error: Exception, wanted: str | None) -> str:
        # First check whether the adapter or BlueZ itself has gone, which is the likelier cause.
        self._surveyed_s = None
        await self._choose_adapter(wanted)
        if isinstance(error, BleakDBusError) and error.dbus_error.endswith(".InProgress"):
            return f"BlueZ's scan is stuck, so no headband can be seen. {advice.RESTART}"
        return await super()._scan_problem(error, wanted)

    @contextmanager
    def _claim(self, address: str) -> Iterator[None]:
        with bluez.claim(address):
            yield
