"""Keeps one headband streaming for ever: search, connect, watch, and again."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import NoReturn

from muse_agent import __version__
from muse_agent.bluetooth import advice
from muse_agent.bluetooth.link import (
    LinkError,
    LinkRequest,
    Radio,
    RadioUnavailable,
    Sighting,
    Timeouts,
    defect,
)
from muse_agent.bluetooth.session import PulseProblem, Session
from muse_agent.messages import Link
from muse_agent.protocol import control
from muse_agent.protocol.packets import CLASSIC_AUX, CLASSIC_EEG, Packet
from muse_agent.samples import AUX, CHANNELS
from muse_agent.trouble_log import TroubleLog

__all__ = ["LinkRequest", "PacketStream"]

log = logging.getLogger(__name__)

# For this long after a start or a dropped link, search without a pause. After that, pause between
# searches so that Wi-Fi can use the radio, and pause longer while other headbands are streaming.
EAGER_S = 120.0
_LAZY_PERIOD_S, _LAZY_PERIOD_SHARED_S = 8.0, 16.0
_UNSUPPORTED_PAUSE_S = 30.0
_MISSING_AFTER_S = 5.0
_REBOOTS, _REBOOTS_WITHIN_S = 3, 600.0
# BlueZ takes about 2 s to end a link.
_GOODBYE_S = 4.0
# A sensor or preset that kept breaking the link is left out. It is tried again on a connection
# that comes this long after the last.
_RETRY_OPTIONAL_S = 120.0


class _StartAgain(Exception):
    """Ends a healthy connection, because another preset is needed."""


class PacketStream:
    """Delivers a headband's packets, and a `BREAK` packet wherever they stop.

    Args:
        name: The prefix of each line in the log.
        samples: How many EEG samples the packets have given so far.
        on_change: Called when `link` or `problem` has changed.
        quiet_until_streaming: Log no problem before the first EEG, because the caller reports it.

    Attributes:
        problem: What is wrong and how to mend it, or None.
        pulse_problem: Why the latest headband sends no pulse although the target asks for it.
        aux_problem: Why it sends no `AUX` although the target asks for it, and the fix.
        facts: What the latest headband has said of itself.
        connections: How often the EEG has begun.
        failures: How many attempts have failed since it last did.
    """

    def __init__(
        self,
        radio: Radio,
        target: LinkRequest,
        timeouts: Timeouts,
        *,
        name: str,
        on_packet: Callable[[Packet], None],
        samples: Callable[[], int],
        on_change: Callable[[], None],
        quiet_until_streaming: bool = False,
    ) -> None:
        self.link: Link = "searching"
        self.problem: str | None = None
        self.pulse_problem: PulseProblem | None = None
        self.aux_problem: str | None = None
        self.headband: Sighting | None = None
        self.facts: control.Reply = {}
        self.connections = self.failures = 0
        self._active_s = self._absent_since_s = self._streamed_s = self._connected_s = monotonic()
        self._radio, self._target, self._timeouts, self._name = radio, target, timeouts, name
        self._on_packet, self._samples, self._on_change = on_packet, samples, on_change
        self._preset, self._quiet = target.preset, quiet_until_streaming
        self._allowed, self._switched = True, asyncio.Event()
        self._known: str | None = None
        self._optional_failures: Counter[str] = Counter()
        self._reboots_s: deque[float] = deque(maxlen=_REBOOTS)
        self._trouble_log = TroubleLog(log, name)
        self._not_found = f"{target.device or 'a headband'} was not found. {advice.NOT_FOUND}"

    @property
    def firmware(self) -> str | None:
        firmware = self.facts.get("fw")
        return firmware[:32] if isinstance(firmware, str) else None

    @property
    def stuck(self) -> bool:
        """Whether the loop has made no progress for longer than all its timeouts together allow."""
        t = self._timeouts
        longest_s = t.connect_timeout_s + 6 * t.first_data_timeout_s + 70 * (t.call_timeout_s + 2)
        return self.link != "stopped" and monotonic() - self._active_s > longest_s

    def header(self) -> dict[str, object]:
        """What a capture of these packets should say of itself."""
        simulated = self.facts.get(control.SIMULATED) is True
        return {"version": __version__, "firmware": self.firmware, "simulated": simulated}

    def request_aux(self, wanted: bool) -> None:
        """Ask for the auxiliary input from now on. That takes a new connection, made at once."""
        if wanted != self._target.aux:
            self._target = replace(self._target, aux=wanted)
            self._preset, self.aux_problem = self._target.preset, None

    def allow(self, allowed: bool) -> None:
        """Allow or forbid connecting. While forbidden, the headband is free for an app to use."""
        if allowed != self._allowed:
            self._allowed = allowed
            self._switched.set()

    async def run(self) -> None:
        """Work until cancelled; then halt the headband and disconnect."""
        task = None
        try:
            while True:
                self._switched.clear()
                if not self._allowed:
                    self._set("stopped", None)
                    await self._switched.wait()
                    continue
                self._active_s = self._absent_since_s = self._streamed_s = monotonic()
                self._set("searching", None)
                task = asyncio.create_task(self._keep_trying())
                # If it dies, `_end` raises its error.
                task.add_done_callback(
                    lambda done: None if done.cancelled() else self._switched.set()
                )
                await self._switched.wait()
                await _end(task)
        finally:
            if task:
                await _end(task)

    async def _keep_trying(self) -> NoReturn:
        while True:
            self._beat()
            try:
                pause_s = await self._attempt()
            except Exception as error:
                # Carry on, because ending the process would stop the other headbands too.
                self._set("searching", defect(error))
                log.debug("%s: the attempt failed", self._name, exc_info=True)
                pause_s = self._pause_s(1.0)
            await asyncio.sleep(pause_s)

    async def _attempt(self) -> float:
        """Search, and stream for as long as that works. Returns how long to pause."""
        device, sighting = self._target.device, None
        try:
            # After a short drop, wait for the same wearer instead of taking a neighbour.
            wanted = device or (self._known if self._eager else None)
            sighting = await self._radio.find(wanted, self._target.adapter, self._known)
            if sighting is None:
                self._missing()
                return self._pause_s(0.1)
            # Seeing the headband clears only these two problems. Any other stands until EEG comes.
            mended = self.link == "unavailable" or self.problem == self._not_found
            self._set("connecting", None if mended else self.problem)
            await self._stream(sighting)
        except _StartAgain:
            self._set("connecting", None)
            self._absent_since_s = monotonic()
            return 0.1
        except RadioUnavailable as error:
            self._set("unavailable", str(error))
            return self._pause_s(1.0)
        except control.UnsupportedHeadband as error:
            self._set("searching", f"{sighting.name if sighting else device}: {error}")
            return _UNSUPPORTED_PAUSE_S
        except LinkError as error:
            log.debug("%s: %s", self._name, error)
            self._failed(sighting, error)
        self._absent_since_s = monotonic()
        self.failures += 1
        return self._pause_s(min(0.1 * self.failures, 1.0))

    async def _stream(self, sighting: Sighting) -> None:
        async with self._radio.connect(sighting) as link:
            if monotonic() - self._connected_s > _RETRY_OPTIONAL_S:
                self._optional_failures.clear()
            self._connected_s = monotonic()
            session = Session(
                link, self._timeouts, self._on_packet, self._samples, self._optional_failures
            )
            self.facts = session.facts
            dialect = await session.greet()
            if dialect is None:
                await self._leave_bootloader(session)
            if self._target.aux and dialect is control.CLASSIC:
                dialect = control.CLASSIC_WITH_AUX
            before = self._samples()
            try:
                await self._start(session, dialect, sighting)
                await session.watch(dialect, partial(self._review, session, dialect))
            except LinkError as error:
                # Report it now, since closing a broken link can take seconds.
                session.end()
                self._failed(sighting, error)
                if self._samples() == before:
                    self._trouble_log.trouble(f"no EEG came: {session.describe()}", key="no EEG")
                raise
            finally:
                session.end()
                await session.stop()

    async def _start(self, session: Session, dialect: control.Dialect, sighting: Sighting) -> None:
        first = (self._preset if sighting.address == self._known else None) or self._target.preset
        if first and control.is_half_rate(first):
            self._trouble_log.trouble(
                f"preset {first} is passed over, as its EEG comes at 128 Hz instead of 256. "
                "Leave the preset out."
            )
            first = None
        if dialect.aux and first not in control.AUX_PRESETS:
            first = None
        preset = await session.start(dialect, self._target, first)
        self.pulse_problem = session.pulse_problem
        asked = first or dialect.presets[0]
        # Remember the preset that worked, unless it is the pulse's, which is always tried first.
        for_pulse = self._target.pulse and preset == dialect.pulse_preset
        self._preset = first if for_pulse else preset
        if preset != asked and not for_pulse:
            self._trouble_log.trouble(f"preset {asked} did not work; using {preset}")
        if self.pulse_problem == "preset_refused":
            self._trouble_log.trouble("no pulse: the headband did not take the preset for it")
        for sensor in (sensor for sensor in session.missing if sensor != AUX):
            self._trouble_log.trouble(f"no {sensor}: {sighting.name} does not offer that sensor")
        self.headband, self._known = sighting, sighting.address
        self.connections += 1
        self._streamed_s = monotonic()
        self.failures = 0
        self._trouble_log.working(f"streaming from {sighting.name} ({dialect.format} format)")
        self._set("streaming", _silence(session))

    def _review(self, session: Session, dialect: control.Dialect) -> None:
        """Called every second while it streams, since a channel may begin late."""
        self._beat()
        if self._target.aux and dialect is control.CLASSIC:
            raise _StartAgain
        problem = None
        if self._target.aux and (not dialect.aux or CLASSIC_AUX in session.silent):
            problem = advice.NO_AUX
        if problem != self.aux_problem:
            self.aux_problem = problem
            if problem:
                self._trouble_log.trouble(problem)
            self._on_change()
        self._set("streaming", _silence(session))

    async def _leave_bootloader(self, session: Session) -> NoReturn:
        reboots_s = self._reboots_s
        if len(reboots_s) == _REBOOTS and monotonic() - reboots_s[0] < _REBOOTS_WITHIN_S:
            raise control.UnsupportedHeadband(
                "it stays in its bootloader. Switch it off and on, or open it once in the Muse app."
            )
        reboots_s.append(monotonic())
        await session.reboot()
        raise LinkError("it woke in its bootloader and was told to restart.")

    @property
    def _eager(self) -> bool:
        return monotonic() - self._streamed_s < EAGER_S

    def _pause_s(self, eager_s: float) -> float:
        if self._eager:
            return eager_s
        # All headbands wake at the same moments, so that they share one scan.
        period_s = _LAZY_PERIOD_SHARED_S if self._radio.n_links else _LAZY_PERIOD_S
        return period_s - monotonic() % period_s

    def _beat(self) -> None:
        self._active_s = monotonic()
        self._trouble_log.catch_up()
        if self.link == "streaming":
            self._streamed_s = self._active_s

    def _missing(self) -> None:
        if monotonic() - self._absent_since_s < _MISSING_AFTER_S and self.link != "unavailable":
            return
        self._set("searching", self._not_found)

    def _failed(self, sighting: Sighting | None, error: LinkError) -> None:
        self._set("searching", f"{sighting.name}: {error}" if sighting else str(error))

    def _set(self, link: Link, problem: str | None) -> None:
        if (link, problem) != (self.link, self.problem):
            self.link, self.problem = link, problem
            if problem and (self.connections or not self._quiet):
                self._trouble_log.trouble(problem)
            self._on_change()


async def _end(task: asyncio.Task[NoReturn]) -> None:
    """Cancel the task, unless it is already cleaning up, and wait until it has ended."""
    if task.done() and not task.cancelled():
        task.result()
    if not task.cancelling():
        task.cancel()
    # bleak cleans up with calls that have no timeout, so one cancel may not be enough.
    while not task.done():
        await asyncio.wait([task], timeout=_GOODBYE_S)
        task.cancel()


def _silence(session: Session) -> str | None:
    names = [n for n, uuid in zip(CHANNELS, CLASSIC_EEG, strict=True) if uuid in session.silent]
    return advice.silent_channels(names) if names else None
