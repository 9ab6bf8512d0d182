"""One connection: start the stream, watch it, keep it alive, stop it."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Literal

from muse_agent.bluetooth import advice
from muse_agent.bluetooth.link import GattLink, LinkError, LinkLost, LinkRequest, Timeouts
from muse_agent.protocol import control
from muse_agent.protocol.control import Dialect, Reply
from muse_agent.protocol.packets import ATHENA, BREAK, CONTROL, Packet
from muse_agent.samples import AUX

log = logging.getLogger(__name__)

# Replies take tens of milliseconds. A missing one is not a failure, as long as the EEG comes.
_REPLY_TIMEOUT_S = 2.0
_FIRST_DATA_POLL_S = 0.05
_WATCH_POLL_S = 1.0
_MAX_OPTIONAL_FAILURES = 2
_LONGEST_FRAME_BYTES = 244

PulseProblem = Literal["no_sensor", "preset_refused"]


class Session:
    """Speaks to a headband over `link`. Its methods raise LinkError when that fails.

    Args:
        on_packet: Gets every notification, replies included.
        samples: Returns how many EEG samples the packets have given so far. Counting packets would
            not do, because battery readings go on when the EEG has stopped.
        optional_failures: How often in a row each optional characteristic or preset has failed. The
            counts outlive the session, so that whichever keeps breaking the link is soon left out.

    Attributes:
        missing: The optional sensors that were wanted and could not be subscribed to.
        silent: The characteristics of the channels that have sent nothing, though others have.
    """

    def __init__(
        self,
        link: GattLink,
        timeouts: Timeouts,
        on_packet: Callable[[Packet], None],
        samples: Callable[[], int],
        optional_failures: Counter[str],
    ) -> None:
        self.facts: Reply = {}
        self.missing: list[str] = []
        self.silent: set[str] = set()
        self.pulse_problem: PulseProblem | None = None
        self._optional_failures = optional_failures
        self._cut_to_bytes: int | None = None
        self._link, self._timeouts = link, timeouts
        self._on_packet, self._samples = on_packet, samples
        self._parser = control.ReplyParser()
        self._awaited: tuple[str, asyncio.Future[Reply]] | None = None
        self._counts: Counter[str] | None = Counter()

    async def greet(self) -> Dialect | None:
        """The headband's dialect, or None for a bootloader. Raises UnsupportedHeadband."""
        characteristics = self._link.characteristics
        if CONTROL in characteristics:
            with suppress(LinkError):  # The stream can be started without hearing the replies.
                await self._link.subscribe(CONTROL, self._on_control)
            for command in control.greeting(characteristics):
                await self._send(command)
        return control.choose_dialect(characteristics, self.facts)

    async def start(self, dialect: Dialect, target: LinkRequest, first: str | None) -> str:
        """Start the EEG, and return the preset that worked.

        The pulse preset is tried first if it is needed, then `first`, then the dialect's presets.
        """
        await self._subscribe(dialect, target)
        presets = list(dict.fromkeys([first or dialect.presets[0], *dialect.presets]))
        wants_pulse = target.pulse and "pulse" not in self.missing
        needs_preset = wants_pulse and presets[0] not in dialect.optical_presets
        if needs_preset and await self._start_pulse_preset(dialect):
            return dialect.pulse_preset
        for preset in presets:
            accepted = await self._select(preset)
            # As a last resort, take whichever preset the headband has kept.
            if (accepted or preset == presets[-1]) and await self._start_eeg(dialect):
                if target.pulse and not (
                    wants_pulse and accepted and preset in dialect.optical_presets
                ):
                    self.pulse_problem = "preset_refused" if wants_pulse else "no_sensor"
                return preset
        del self._optional_failures[dialect.pulse_preset]  # No preset worked, so do not blame it.
        raise LinkError(
            f"the headband sent no EEG with preset {' or '.join(presets)}. {advice.NO_EEG}"
        )

    async def watch(self, dialect: Dialect, on_poll: Callable[[], None]) -> None:
        """Never returns: raises LinkError once the link is lost or the EEG has stopped."""
        count, silent_s, kept_alive_s = self._samples(), 0.0, monotonic()
        while True:
            await self._sleep(_WATCH_POLL_S)
            on_poll()
            # Count polls instead of reading the clock, so that a pause of this process is not
            # mistaken for a stalled headband.
            silent_s = silent_s + _WATCH_POLL_S if self._samples() == count else 0
            count = self._samples()
            if silent_s >= self._timeouts.stall_timeout_s:
                raise LinkError(f"the EEG stopped while the link stayed up. {advice.LINK_BROKE}")
            if dialect.keep_alive_s and monotonic() - kept_alive_s >= dialect.keep_alive_s:
                kept_alive_s = monotonic()
                with suppress(LinkError):
                    await self._link.write(control.encode(control.KEEP_ALIVE))

    async def stop(self) -> None:
        """Halt the stream, if the headband is still listening."""
        if not self._link.lost.is_set():
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(1):
                    await self._link.write(control.encode(control.HALT))

    def end(self) -> None:
        """Pass on a `BREAK` and drop later packets, which would revive the withdrawn state."""
        on_packet, self._on_packet = self._on_packet, lambda _: None
        on_packet(Packet(monotonic(), BREAK, b"\0"))

    async def reboot(self) -> None:
        """Tell a bootloader to start the firmware, and wait for the link to drop."""
        with suppress(LinkError):
            await self._send(control.LEAVE_BOOTLOADER)
            await self._sleep(self._timeouts.call_timeout_s)

    def describe(self) -> str:
        """Details for a bug report about a silent headband, without its serial number."""
        facts = {k: self.facts[k] for k in ("sp", "fw", "pv", "ps", "rc") if k in self.facts}
        return f"replies {facts!a:.200}, packets by characteristic {dict(self._counts or {})}"

    async def _subscribe(self, dialect: Dialect, target: LinkRequest) -> None:
        for uuid in dialect.eeg:
            if uuid in self._link.characteristics:
                await self._link.subscribe(uuid, self._on_data)
        for uuid in dialect.spare:
            await self._subscribe_optional(uuid)
        sensors = {
            "battery": dialect.battery,
            "motion": dialect.motion if target.motion else (),
            "pulse": dialect.pulse if target.pulse else (),
            AUX: dialect.aux,
        }
        for sensor, uuids in sensors.items():
            if not all([await self._subscribe_optional(uuid) for uuid in uuids]):
                self.missing.append(sensor)

    async def _subscribe_optional(self, uuid: str) -> bool:
        failures = self._optional_failures
        if uuid not in self._link.characteristics or failures[uuid] >= _MAX_OPTIONAL_FAILURES:
            return False
        try:
            await self._link.subscribe(uuid, self._on_data)
        except LinkError as error:
            log.debug("going on without %s: %s", uuid, error.__cause__ or error)
            failures[uuid] += 1
            self._check()
            return False
        del failures[uuid]
        return True

    async def _start_pulse_preset(self, dialect: Dialect) -> bool:
        preset, failures = dialect.pulse_preset, self._optional_failures
        if failures[preset] >= _MAX_OPTIONAL_FAILURES:
            return False
        failures[preset] += 1
        if started := await self._select(preset) and await self._start_eeg(dialect):
            del failures[preset]
        return started

    async def _select(self, preset: str) -> bool:
        await self._send(control.HALT)
        replies = await self._send(preset), await self._send(control.STATUS)
        return not control.preset_refused(preset, *replies)

    async def _start_eeg(self, dialect: Dialect) -> bool:
        if self.facts.get("ps") in control.HALF_RATE_CODES:
            raise LinkError(
                "it keeps a preset whose EEG comes at 128 Hz instead of 256. Switch it off and on."
            )
        before = self._samples()
        for commands in (dialect.start, [control.RESUME]):
            for command in commands:
                await self._send(command)
            if await self._data_comes(before, self._timeouts.first_data_timeout_s / 2):
                heard, self._counts = self._counts or Counter(), None
                channels = (*dialect.eeg, *dialect.aux)
                self.silent = {uuid for uuid in channels if uuid[4:8] not in heard}
                return True
        if self._cut_to_bytes:
            raise LinkError(
                f"the link cuts packets to {self._cut_to_bytes} bytes, and an Athena sends up to "
                f"{_LONGEST_FRAME_BYTES}. {advice.SMALL_PACKETS}"
            )
        return False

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
            raise LinkLost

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
            # An Athena's frame begins with its length.
            if packet.uuid in ATHENA and packet.data and packet.data[0] > len(packet.data):
                self._cut_to_bytes = len(packet.data)
        self.silent.discard(packet.uuid)
        self._on_packet(packet)

    def _on_control(self, packet: Packet) -> None:
        self._on_data(packet)
        for reply in self._parser.feed(packet.data):
            log.debug("reply %a", reply)
            if self._counts is not None:
                self.facts |= reply
            if self._awaited and self._awaited[0] in reply and not self._awaited[1].done():
                self._awaited[1].set_result(reply)
