"""Finds and connects headbands through plain bleak, as on macOS and Windows."""

import asyncio
import math
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

from bleak import BleakScanner
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, AdvertisementDataCallback, BaseBleakScanner
from bleak.exc import BleakBluetoothNotAvailableError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from muse_agent.bluetooth import advice
from muse_agent.bluetooth.bleak_link import BleakLink, failure
from muse_agent.bluetooth.link import (
    NO_ADAPTER,
    InUse,
    LinkError,
    RadioUnavailable,
    Sighting,
    Timeouts,
    is_muse,
    is_named,
)
from muse_agent.errors import printable
from muse_agent.protocol.packets import SERVICE

# Scans are kept short, because scanning stalls a Pi's Wi-Fi, and because a scan ends silently if
# BlueZ restarts.
BURST_S = 3.0
# After the first headband is seen, others get this long to show that they are nearer.
_COMPARE_S = 1.0
# Two signal strengths have a special meaning. bleak reports -127 for a device that it has not
# heard, and Bluetooth reports 127 for one that was heard but not measured.
_UNHEARD_DBM, _UNMEASURED_DBM = -127, 127
_ALLOW = "Allow your terminal to use Bluetooth in the system's privacy settings."
_DENIED = f"this program may not use Bluetooth. {_ALLOW}"
_UNAVAILABLE = {
    Reason.NO_BLUETOOTH: NO_ADAPTER,
    Reason.NO_BLE_CENTRAL_ROLE: "the adapter lacks Bluetooth Low Energy. Plug in one that has it.",
    Reason.POWERED_OFF: "Bluetooth is powered off. Switch it on in the system's settings.",
    Reason.DENIED_BY_USER: _DENIED,
    Reason.DENIED_BY_SYSTEM: _DENIED,
    Reason.DENIED_BY_UNKNOWN: _DENIED,
}

Listener = Callable[[Sighting], None]


class _SharedScan:
    """One scan that all searches share, since BlueZ allows a process only one on an adapter.

    The result of `task` is the error that spoilt the scan, or None.
    """

    task: asyncio.Task[Exception | None]

    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self.finish = asyncio.Event()


class BleakRadio:
    """A `Radio`. Its methods raise RadioUnavailable and LinkError.

    Args:
        scanner_backend, client_backend: Backends for bleak to use instead of the system's own.
    """

    def __init__(
        self,
        timeouts: Timeouts | None = None,
        scanner_backend: type[BaseBleakScanner] | None = None,
        client_backend: type[BaseBleakClient] | None = None,
    ) -> None:
        self.n_links = 0
        self._timeouts = timeouts or Timeouts()
        self._scanner_backend, self._client_backend = scanner_backend, client_backend
        self._scans: dict[str, _SharedScan] = {}
        self._claimed: set[str] = set()

    async def scan(self, seconds: float, adapter: str | None = None) -> list[Sighting]:
        """Every headband that advertises within `seconds`, nearest first."""
        seen: dict[str, Sighting] = {}
        await self._choose_adapter(adapter)
        n_bursts = math.ceil(seconds / BURST_S)
        for _ in range(n_bursts):
            enough = asyncio.Event()
            asyncio.get_running_loop().call_later(seconds / n_bursts, enough.set)
            await self._listen(adapter, lambda s: seen.update({s.address: s}), enough)
        return sorted(seen.values(), key=lambda s: -s.rssi_dbm)

    async def find(
        self, device: str | None, adapter: str | None, known: str | None
    ) -> Sighting | None:
        seen: dict[str, Sighting] = {}
        enough = asyncio.Event()

        def consider(sighting: Sighting) -> None:
            if not is_named(device, sighting.name, sighting.address):
                return
            # The name can come a moment later, in the scan response.
            if (device or sighting.address == known) and sighting.name != sighting.address:
                enough.set()
            elif not seen:
                asyncio.get_running_loop().call_later(_COMPARE_S, enough.set)
            seen[sighting.address] = sighting

        await self._listen(adapter, consider, enough)
        return max(seen.values(), key=lambda s: (s.address == known, s.rssi_dbm), default=None)

    @asynccontextmanager
    async def connect(self, sighting: Sighting) -> AsyncIterator[BleakLink]:
        with self._claim(sighting.address):
            link = BleakLink(sighting, self._timeouts, self._client_backend)
            self.n_links += 1
            try:
                await link.open()
                yield link
            finally:
                self.n_links -= 1
                with suppress(LinkError):
                    await link.close()

    async def _listen(self, wanted: str | None, listener: Listener, enough: asyncio.Event) -> None:
        """Pass on sightings until `enough` is set or the burst ends."""
        adapter = await self._choose_adapter(wanted)
        while (scan := self._scans.get(adapter)) and scan.finish.is_set() and not scan.task.done():
            await asyncio.wait([scan.task])
        if scan is None or scan.task.done():
            scan = self._scans[adapter] = _SharedScan()
            scan.task = asyncio.create_task(self._run_scan(scan, adapter))
        scan.listeners.append(listener)
        scan.task.add_done_callback(lambda _: enough.set())
        try:
            await enough.wait()
        finally:
            scan.listeners.remove(listener)
            if not scan.listeners:
                scan.finish.set()
                await asyncio.wait([scan.task])
        if scan.task.done() and (error := scan.task.result()):
            raise RadioUnavailable(await self._scan_problem(error, wanted))

    async def _run_scan(self, scan: _SharedScan, adapter: str) -> Exception | None:
        heard = False
        rssi_dbm: dict[str, int] = {}

        def on_advertisement(device: BLEDevice, data: AdvertisementData) -> None:
            nonlocal heard
            name = device.name or data.local_name or ""
            if is_muse(name, data.service_uuids) and self._is_advertising(device, data):
                heard, name = True, printable(name or device.address)
                if data.rssi != _UNMEASURED_DBM:
                    rssi_dbm[device.address] = data.rssi
                dbm = rssi_dbm.get(device.address, _UNHEARD_DBM)
                for listener in scan.listeners:
                    listener(Sighting(name, device.address, dbm, adapter, device))

        try:
            async with asyncio.timeout(self._timeouts.call_timeout_s):
                scanner = self._scanner(on_advertisement, adapter)
                await scanner.start()
        except Exception as error:
            await self._abandon_scan(adapter)
            return error
        timer = asyncio.get_running_loop().call_later(BURST_S, scan.finish.set)
        spoilt = None
        try:
            await scan.finish.wait()
        finally:
            timer.cancel()
            try:
                async with asyncio.timeout(self._timeouts.call_timeout_s):
                    await scanner.stop()
            except Exception as error:
                # A scan that heard nothing and cannot be stopped may never have run.
                spoilt = None if heard else error
        return spoilt

    # BlueZRadio overrides the methods from here on.

    async def _choose_adapter(self, wanted: str | None) -> str:
        if wanted:
            raise RadioUnavailable("an adapter can be chosen only on Linux. Leave 'adapter' out.")
        return ""

    def _scanner(self, callback: AdvertisementDataCallback, adapter: str) -> BleakScanner:
        # Early versions of macOS 12 report nothing to a scan that names no service.
        return BleakScanner(callback, [SERVICE], backend=self._scanner_backend)

    def _is_advertising(self, device: BLEDevice, data: AdvertisementData) -> bool:
        return data.rssi != _UNHEARD_DBM

    async def _abandon_scan(self, adapter: str) -> None:
        """Clean up after a scan that did not start."""

    async def _scan_problem(self, error: Exception, wanted: str | None) -> str:
        if isinstance(error, BleakBluetoothNotAvailableError) and error.reason in _UNAVAILABLE:
            return _UNAVAILABLE[error.reason]
        # macOS holds the first scan back until its user has answered a question.
        asking = sys.platform == "darwin" and isinstance(error, TimeoutError)
        return f"{failure('scanning', error)}. {_ALLOW if asking else advice.RESTART}"

    @contextmanager
    def _claim(self, address: str) -> Iterator[None]:
        """Reserve a headband, so that no other entry in this process takes it, or raise InUse."""
        if address in self._claimed:
            raise InUse(address)
        self._claimed.add(address)
        try:
            yield
        finally:
            self._claimed.remove(address)
