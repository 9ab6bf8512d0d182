"""Finds and connects headbands over Bluetooth. The only module that imports bleak."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from time import monotonic

from bleak import BleakClient, BleakScanner
from bleak.backends.bluezdbus.manager import get_global_bluez_manager
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from muse_agent.bluetooth import bluez
from muse_agent.bluetooth.link import LinkError, RadioUnavailable, Sighting, Timeouts, is_named
from muse_agent.errors import printable
from muse_agent.protocol.packets import CONTROL, SERVICE, Packet

log = logging.getLogger(__name__)
# They warn on every retry of what we report once.
for _name in ("bleak", "dbus_fast"):
    if not logging.getLogger(_name).level:
        logging.getLogger(_name).setLevel(logging.CRITICAL)

# Scanning stalls Wi-Fi on a Pi, and a scan dies silently with BlueZ: so none runs for long.
BURST_S = 3.0
_COMPARE_S = 1.0
_SURVEY_EVERY_S = 60.0
_NO_RSSI = -127


@asynccontextmanager
async def _link_errors(what: str, timeout_s: float) -> AsyncIterator[None]:
    """Turns a hang, or any of the many errors of bleak and D-Bus, into a LinkError."""
    try:
        async with asyncio.timeout(timeout_s):
            yield
    except TimeoutError:
        raise LinkError(f"{what} timed out") from None
    except Exception as error:
        raise LinkError(f"{what} failed ({str(error) or type(error).__name__})") from error


class _SharedScan:
    """One scan, shared by all who look, since BlueZ allows a process one scan on an adapter."""

    def __init__(self, adapter: str, timeout_s: float) -> None:
        self.listeners: list[Callable[[Sighting], None]] = []
        self.finish = asyncio.Event()
        self.error: LinkError | None = None
        self._adapter, self._timeout_s = adapter, timeout_s
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        try:
            async with _link_errors("scanning", self._timeout_s):
                scanner = BleakScanner(self._seen, [SERVICE], bluez={"adapter": self._adapter})
                await scanner.start()
        except LinkError as error:
            self.error = error
            await self._abandon()
            return
        timer = asyncio.get_running_loop().call_later(BURST_S, self.finish.set)
        try:
            await self.finish.wait()
        finally:
            timer.cancel()
            with suppress(LinkError):
                async with _link_errors("ending the scan", self._timeout_s):
                    await scanner.stop()

    async def _abandon(self) -> None:
        """End a scan that began after we gave up on it; it would block all later ones."""
        with suppress(LinkError):
            async with _link_errors("ending the scan", self._timeout_s):
                # Only the connection that started a scan may stop it, and bleak keeps that private.
                if bus := (await get_global_bluez_manager())._bus:
                    path = f"/org/bluez/{self._adapter}"
                    await bluez.call(bus, path, bluez.ADAPTER, "StopDiscovery")

    def _seen(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        # bleak also reports other changes to a device, such as the end of its link.
        if advertisement.rssi != _NO_RSSI and not device.details["props"].get("Connected"):
            name = printable(device.name or device.address)
            for listener in self.listeners:
                listener(Sighting(name, device.address, advertisement.rssi, self._adapter, device))


class _BleakLink:
    def __init__(self, sighting: Sighting, timeouts: Timeouts) -> None:
        assert isinstance(sighting.handle, BLEDevice)
        self.characteristics: set[str] = set()
        lost = self.lost = asyncio.Event()
        self._timeouts = timeouts
        self._client = BleakClient(
            sighting.handle, lambda _: lost.set(), [SERVICE], timeout=timeouts.connect_timeout_s
        )

    async def open(self) -> None:
        # After its own timeout bleak calls Disconnect, which can hang too.
        limit_s = self._timeouts.connect_timeout_s + self._timeouts.call_timeout_s
        async with _link_errors("connecting", limit_s):
            await self._client.connect()
            self.characteristics = {c.uuid for c in self._client.services.characteristics.values()}
        # bleak retries an aborted connection by itself, and reports the first as lost.
        if self._client.is_connected:
            self.lost.clear()

    async def close(self) -> None:
        """Needed after a drop too, or bleak leaks a descriptor."""
        async with _link_errors("disconnecting", self._timeouts.call_timeout_s):
            await self._client.disconnect()

    async def subscribe(self, uuid: str, on_packet: Callable[[Packet], None]) -> None:
        def notified(_: object, data: bytearray) -> None:
            on_packet(Packet(monotonic(), uuid, bytes(data)))

        async with _link_errors("subscribing", self._timeouts.call_timeout_s):
            await self._client.start_notify(uuid, notified)

    async def write(self, data: bytes) -> None:
        async with _link_errors("sending a command", self._timeouts.call_timeout_s):
            await self._client.write_gatt_char(CONTROL, data, response=False)


class BleakRadio:
    """The `Radio` behind BlueZ. Its methods raise RadioUnavailable and LinkError."""

    def __init__(self, timeouts: Timeouts | None = None) -> None:
        self.n_links = 0
        self._timeouts = timeouts or Timeouts()
        self._bursts: dict[str, _SharedScan] = {}
        self._objects: bluez.Objects = {}
        self._surveyed_s: float | None = None

    async def scan(self, seconds: float, adapter: str | None = None) -> list[Sighting]:
        """Every headband that advertises within `seconds`, nearest first."""
        seen: dict[str, Sighting] = {}
        with suppress(TimeoutError):
            async with asyncio.timeout(None) as limit:
                await self._survey()
                limit.reschedule(asyncio.get_running_loop().time() + seconds)
                while True:
                    await self._listen(
                        adapter, lambda s: seen.update({s.address: s}), asyncio.Event()
                    )
        return sorted(seen.values(), key=lambda s: -s.rssi_dbm)

    async def find(
        self, device: str | None, adapter: str | None, known: str | None
    ) -> Sighting | None:
        seen: dict[str, Sighting] = {}
        enough = asyncio.Event()

        def consider(sighting: Sighting) -> None:
            if not is_named(device, sighting.name, sighting.address):
                return
            if device or sighting.address == known:
                enough.set()
            elif not seen:
                asyncio.get_running_loop().call_later(_COMPARE_S, enough.set)
            seen[sighting.address] = sighting

        await self._release_leftovers(device)
        await self._listen(adapter, consider, enough)
        return max(seen.values(), key=lambda s: (s.address == known, s.rssi_dbm), default=None)

    @asynccontextmanager
    async def connect(self, sighting: Sighting) -> AsyncIterator[_BleakLink]:
        with bluez.claim(sighting.address):
            link = _BleakLink(sighting, self._timeouts)
            self.n_links += 1
            try:
                await link.open()
                yield link
            finally:
                self.n_links -= 1
                with suppress(LinkError):
                    await link.close()
                # Whatever ended the link may have taken the adapter too, or left the link up.
                self._surveyed_s = None

    async def _survey(self) -> bluez.Objects:
        if self._surveyed_s is None or monotonic() - self._surveyed_s > _SURVEY_EVERY_S:
            self._objects = await bluez.survey(self._timeouts.call_timeout_s)
            self._surveyed_s = monotonic()
        return self._objects

    async def _adapter(self, wanted: str | None) -> str:
        try:
            return bluez.working_adapter(await self._survey(), wanted)
        except RadioUnavailable:
            self._surveyed_s = None
            raise

    async def _listen(
        self, wanted: str | None, listener: Callable[[Sighting], None], enough: asyncio.Event
    ) -> None:
        """Pass on sightings until `enough` is set or the burst ends."""
        adapter = await self._adapter(wanted)
        while (burst := self._bursts.get(adapter)) and not burst.task.done():
            if not burst.finish.is_set():
                break
            await asyncio.wait([burst.task])
        else:
            burst = self._bursts[adapter] = _SharedScan(adapter, self._timeouts.call_timeout_s)
        burst.listeners.append(listener)
        burst.task.add_done_callback(lambda _: enough.set())
        try:
            await enough.wait()
        finally:
            burst.listeners.remove(listener)
            if not burst.listeners:
                burst.finish.set()
                await asyncio.wait([burst.task])
        if burst.error:
            self._surveyed_s = None
            await self._adapter(wanted)
            raise RadioUnavailable(f"{burst.error}. {bluez.RESTART}")

    async def _release_leftovers(self, device: str | None) -> None:
        """A killed process leaves its link up, and a connected headband does not advertise."""
        for path, name, address in bluez.connected_headbands(await self._survey()):
            if is_named(device, name, address):
                self._surveyed_s = None
                try:
                    with bluez.claim(address):
                        await bluez.disconnect(path, self._timeouts.call_timeout_s)
                        log.debug("released a leftover link to %s", address)
                except LinkError:
                    if device:
                        raise
