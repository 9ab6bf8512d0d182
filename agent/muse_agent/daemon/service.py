"""Runs every headband's agent and keeps systemd informed."""

import asyncio
from typing import NoReturn

from muse_agent.bluetooth.link import Radio
from muse_agent.daemon import systemd
from muse_agent.daemon.agent import Agent
from muse_agent.daemon.settings import Settings

_TICK_S = 2.0


class Service:
    """The daemon. Build it on the loop; raises SettingsError before it has started anything."""

    def __init__(self, settings: Settings, radio: Radio) -> None:
        self._agents = [Agent(settings, headband, radio) for headband in settings.headbands]
        self._reload_wanted = asyncio.Event()

    def reload(self) -> None:
        """Have every model and profile read again."""
        self._reload_wanted.set()

    def quiet_until_s(self) -> float:
        """Until this monotonic time no headband can complete a message."""
        return min(agent.forecast.quiet_until_s for agent in self._agents)

    async def run(self) -> None:
        """Work until cancelled, then disconnect everything. A task that dies ends them all."""
        async with asyncio.TaskGroup() as tasks:
            for agent in self._agents:
                tasks.create_task(agent.run())
            tasks.create_task(self._reload_on_request())
            systemd.notify("READY=1")
            try:
                await self._supervise()
            finally:
                systemd.notify("STOPPING=1")

    async def _supervise(self) -> NoReturn:
        """Tick the agents and feed systemd's watchdog.

        This shares its loop with the packets, so if they hang it, the watchdog restarts the daemon.
        """
        watchdog_s, shown = systemd.watchdog_period_s(), None
        while True:
            for agent in self._agents:
                agent.tick()
            if (line := " | ".join(agent.health.line for agent in self._agents)) != shown:
                systemd.notify(f"STATUS={(shown := line)}")
            if watchdog_s and not any(agent.stream.stuck for agent in self._agents):
                systemd.notify("WATCHDOG=1")
            await asyncio.sleep(min(_TICK_S, watchdog_s / 3) if watchdog_s else _TICK_S)

    async def _reload_on_request(self) -> NoReturn:
        while True:
            await self._reload_wanted.wait()
            self._reload_wanted.clear()
            for agent in self._agents:
                agent.set_up.reload()
                await agent.models.reload()
