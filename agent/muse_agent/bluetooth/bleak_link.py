"""One connection through bleak, with a timeout on every call."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from time import monotonic

from bleak import BleakClient
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError

from muse_agent.bluetooth import advice
from muse_agent.bluetooth.link import DiscoveryFailed, LinkError, LinkLost, Sighting, Timeouts
from muse_agent.protocol.packets import CONTROL, SERVICE, Packet

# These libraries warn at every retry about problems that we report once, so they are silenced
# unless `run --verbose` has given them a level.
for _name in ("bleak", "dbus_fast"):
    if not logging.getLogger(_name).level:
        logging.getLogger(_name).setLevel(logging.CRITICAL)


def failure(what: str, error: Exception) -> str:
    """Say that `what` timed out or failed, whichever layer under bleak the error came from."""
    if isinstance(error, TimeoutError):
        return f"{what} timed out"
    # For this one class, str() would give the whole tuple of its arguments.
    text = error.args[0] if isinstance(error, BleakBluetoothNotAvailableError) else str(error)
    return f"{what} failed ({text or type(error).__name__})"


class BleakLink:
    """A `GattLink` that can be used between `open` and `close`."""

    def __init__(
        self, sighting: Sighting, timeouts: Timeouts, backend: type[BaseBleakClient] | None
    ) -> None:
        assert isinstance(sighting.handle, BLEDevice)
        self.characteristics: set[str] = set()
        lost = self.lost = asyncio.Event()
        self._timeouts = timeouts
        self._client = BleakClient(
            sighting.handle,
            lambda _: lost.set(),
            [SERVICE],
            timeout=timeouts.connect_timeout_s,
            # A headband shows other characteristics once it has left its bootloader.
            winrt={"use_cached_services": False},
            backend=backend,
        )

    async def open(self) -> None:
        # After its own timeout bleak disconnects, which can hang too.
        limit_s = self._timeouts.connect_timeout_s + self._timeouts.call_timeout_s
        try:
            async with asyncio.timeout(limit_s):
                await self._client.connect()
            self.characteristics = {c.uuid for c in self._client.services.characteristics.values()}
        except Exception as error:
            # bleak has no class for this error.
            if "discover services" in str(error):
                raise DiscoveryFailed(failure("connecting", error)) from error
            raise LinkError(f"{failure('connecting', error)}. {advice.CANNOT_CONNECT}") from error
        if not self.characteristics:
            raise DiscoveryFailed("the headband showed no Muse service")
        # bleak retries an aborted connection by itself, but still reports the first attempt as
        # lost.
        if self._client.is_connected:
            self.lost.clear()

    async def close(self) -> None:
        """Disconnect. Call this even after the link has dropped, or bleak leaves a file open."""
        async with self._call("disconnecting"):
            await self._client.disconnect()

    async def subscribe(self, uuid: str, on_packet: Callable[[Packet], None]) -> None:
        def notified(_: object, data: bytearray) -> None:
            on_packet(Packet(monotonic(), uuid, bytes(data)))

        async with self._call("subscribing"):
            await self._client.start_notify(uuid, notified)

    async def write(self, data: bytes) -> None:
        async with self._call("sending a command"):
            await self._client.write_gatt_char(CONTROL, data, response=False)

    @asynccontextmanager
    async def _call(self, what: str) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self._timeouts.call_timeout_s):
                yield
        except Exception as error:
            if self.lost.is_set():
                raise LinkLost from error
            raise LinkError(f"{failure(what, error)}. {advice.CALL_FAILED}") from error
