"""One connection: start the stream, watch it, keep it alive, stop it."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from muse_agent.bluetooth.link import Link, LinkError, Timeouts
from muse_agent.protocol import control
from muse_agent.protocol.control import Dialect, Reply
from muse_agent.protocol.packets import BREAK, CONTROL, Packet

log = logging.getLogger(__name__)

# Replies take tens of milliseconds. A missing one is no failure: only data decides.
_REPLY_TIMEOUT_S = 2.0
_FIRST_DATA_POLL_S = 0.05
_WATCH_POLL_S = 1.0


class Session:
    """Speaks to a headband over `link`. Its methods raise LinkError when that fails.

    Args:
        on_packet: Gets every notification, replies included.
        samples: How many EEG samples the packets have given so far. Packets alone prove nothing:
            battery readings go on when the EEG has stopped.
    """

    def __init__(
        self,
        link: Link,
        timeouts: Timeouts,
        on_packet: Callable[[Packet], None],
        samples: Callable[[], int],
    ) -> None:
        self.facts: Reply = {}
        self._link, self._timeouts = link, timeouts
        self._on_packet, self._samples = on_packet, samples
        self._parser = control.ReplyParser()
        self._awaited: tuple[str, asyncio.Future[Reply]] | None = None
        self._counts: Counter[str] | None = Counter()

    async def greet(self) -> Dialect | None:
        """The headband's dialect, or None for a bootloader. Raises UnsupportedHeadband."""
        characteristics = self._link.characteristics
        if not characteristics:
            raise LinkError("the headband showed no Muse service")
        if CONTROL in characteristics:
            await self._link.subscribe(CONTROL, self._on_control)
            for command in control.greeting(characteristics):
                await self._send(command)
        return control.choose_dialect(characteristics, self.facts)

    async def start(self, dialect: Dialect, preset: str | None, motion: bool) -> str:
        """Return the preset that brought EEG: `preset`, or else one of the dialect's own."""
        for uuid in dialect.data + dialect.motion * motion:
            if uuid in self._link.characteristics:
                await self._link.subscribe(uuid, self._on_data)
        presets = list(dict.fromkeys([preset or dialect.presets[0], *dialect.presets]))
        for candidate in presets:
            await self._send(control.HALT)
            replies = await self._send(candidate), await self._send(control.STATUS)
            if control.preset_refused(candidate, *replies) and candidate != presets[-1]:
                continue
            before = self._samples()
            for commands in (dialect.start, [control.RESUME]):
                for command in commands:
                    await self._send(command)
                if await self._data_comes(before, self._timeouts.first_data_timeout_s / 2):
                    self._counts = None
                    return candidate
        raise LinkError(f"the headband sent no EEG with preset {' or '.join(presets)}")

    async def watch(self, dialect: Dialect, on_poll: Callable[[], None]) -> None:
        """Never returns: raises LinkError once the link is lost or the EEG has stopped."""
        count, silent_s, kept_alive_s = self._samples(), 0.0, monotonic()
        while True:
            await self._sleep(_WATCH_POLL_S)
            on_poll()
            # Counting polls, not seconds, keeps a pause of this process from passing for a stall.
            silent_s = silent_s + _WATCH_POLL_S if self._samples() == count else 0
            count = self._samples()
            if silent_s >= self._timeouts.stall_timeout_s:
                raise LinkError("the EEG stopped while the link stayed up")
            if dialect.keep_alive_s and monotonic() - kept_alive_s >= dialect.keep_alive_s:
                kept_alive_s = monotonic()
                await self._link.write(control.encode(control.KEEP_ALIVE))

    async def stop(self) -> None:
        """Halt the stream, if the headband is still listening."""
        if not self._link.lost.is_set():
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(1):
                    await self._link.write(control.encode(control.HALT))

    def end(self) -> None:
        """Pass on a `BREAK`, and nothing after it: latecomers must not revive the state."""
        on_packet, self._on_packet = self._on_packet, lambda _: None
        on_packet(Packet(monotonic(), BREAK, b"\0"))

    async def reboot(self) -> None:
        """Tell a bootloader to start the firmware, and wait for the link to drop."""
        with suppress(LinkError):
            await self._send(control.LEAVE_BOOTLOADER)
            await self._sleep(self._timeouts.call_timeout_s)

    def describe(self) -> str:
        """What a report of a silent headband needs. Leaves out the serial number."""
        facts = {k: self.facts[k] for k in ("sp", "fw", "pv", "ps", "rc") if k in self.facts}
        return f"replies {facts!a:.200}, packets by characteristic {dict(self._counts or {})}"

    async def _send(self, command: str) -> Reply:
        """The reply to `command`, or an empty one."""
        future: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        key = control.reply_key(command)
        self._awaited = (key, future) if key else None
        await self._link.write(control.encode(command))
        if key and not future.done():
            lost = asyncio.ensure_future(self._link.lost.wait())
            lost.add_done_callback(lambda _: future.cancel())
            try:
                await asyncio.wait([future], timeout=_REPLY_TIMEOUT_S)
            finally:
                lost.cancel()
            self._check()
        if future.done():
            return future.result()
        self._parser.reset()
        return {}

    def _check(self) -> None:
        if self._link.lost.is_set():
            raise LinkError("the link was lost")

    async def _sleep(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._link.lost.wait()
        self._check()

    async def _data_comes(self, before: int, timeout_s: float) -> bool:
        for _ in range(round(timeout_s / _FIRST_DATA_POLL_S)):
            if self._samples() > before:
                return True
            await self._sleep(_FIRST_DATA_POLL_S)
        return False

    def _on_data(self, packet: Packet) -> None:
        if self._counts is not None:
            self._counts[packet.uuid[4:8]] += 1
        self._on_packet(packet)

    def _on_control(self, packet: Packet) -> None:
        self._on_data(packet)
        for reply in self._parser.feed(packet.data):
            log.debug("reply %a", reply)
            if self._counts is not None:
                self.facts |= reply
            if self._awaited and self._awaited[0] in reply and not self._awaited[1].done():
                self._awaited[1].set_result(reply)
