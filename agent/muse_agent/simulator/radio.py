"""A radio with one simulated headband in range, and no Bluetooth behind it."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from time import monotonic

from muse_agent.bluetooth.link import Sighting
from muse_agent.protocol.packets import Packet
from muse_agent.simulator.headband import SimulatedHeadband


class _DirectLink:
    def __init__(self, headband: SimulatedHeadband) -> None:
        self.characteristics = headband.characteristics
        self.lost = asyncio.Event()
        self._headband = headband
        self._subscribers: dict[str, Callable[[Packet], None]] = {}
        headband.on_notify = self._notify

    async def subscribe(self, uuid: str, on_packet: Callable[[Packet], None]) -> None:
        self._subscribers[uuid] = on_packet

    async def write(self, data: bytes) -> None:
        self._headband.write(data)

    def _notify(self, uuid: str, data: bytes) -> None:
        if on_packet := self._subscribers.get(uuid):
            on_packet(Packet(monotonic(), uuid, data))


class SimulatedRadio:
    """A `Radio` that always finds `headband`, under the given name."""

    n_links = 0

    def __init__(self, headband: SimulatedHeadband, name: str) -> None:
        self._headband, self._name = headband, name

    async def find(self, device: str | None, adapter: str | None, known: str | None) -> Sighting:
        return Sighting(self._name, "00:00:00:00:00:00", 0)

    @asynccontextmanager
    async def connect(self, sighting: Sighting) -> AsyncIterator[_DirectLink]:
        try:
            yield _DirectLink(self._headband)
        finally:
            self._headband.halt()
