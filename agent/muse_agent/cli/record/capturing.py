"""One recording made by hand: a headband straight to a file, with no model or broker."""

import asyncio
import os
import sys
import threading
from contextlib import suppress
from time import monotonic

from muse_agent.bluetooth import advice, bluetooth
from muse_agent.bluetooth.link import LinkRequest, Timeouts
from muse_agent.bluetooth.stream import PacketStream
from muse_agent.outputs.recorder import Recorder, Sink
from muse_agent.protocol.decoder import Decoder
from muse_agent.protocol.packets import Packet
from muse_agent.samples import RATE_HZ

_POLL_S, _FLUSH_S = 0.1, 2.0
_SEARCH_S, _ATTEMPTS = 30.0, 3


class ManualRecording:
    """Records into `sink`, and takes each line of standard input as a marker."""

    def __init__(self, target: LinkRequest, sink: Sink) -> None:
        timeouts = Timeouts()
        self._decoder = Decoder(aux=target.aux)
        self._timeline = timeline = self._decoder.timeline
        self._stream = PacketStream(
            bluetooth(timeouts),
            target,
            timeouts,
            name="record",
            on_packet=self._on_packet,
            # One channel that falls silent is reason enough to reconnect.
            samples=lambda: timeline.samples - max(timeline.missing),
            on_change=lambda: None,
            quiet_until_streaming=True,
        )
        self._recorder = Recorder(sink, self._stream.header, lambda: timeline.samples)

    @property
    def duration_s(self) -> float:
        return self._timeline.samples / RATE_HZ

    @property
    def gaps(self) -> int:
        return self._timeline.gaps

    @property
    def problem(self) -> str:
        """Why no EEG has come."""
        if self._stream.problem:
            return self._stream.problem
        if self._stream.link == "connecting":
            return "the headband was found, but had not connected yet. Wait for longer."
        return f"no headband sent EEG in time. {advice.NOT_FOUND}"

    @property
    def disk_problem(self) -> str | None:
        return self._recorder.problem

    async def run(self, seconds: float | None, wait_s: float | None) -> None:
        """Record `seconds` of EEG. It ends early if cancelled, or if no EEG comes in time.

        Args:
            wait_s: When to give up, or 0 for never. None allows for a search and a few attempts,
                since one connection that hangs can take as long as the search.
        """
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._read_markers, args=[loop], daemon=True).start()
        streaming = asyncio.create_task(self._stream.run())
        started_s = flushed_s = monotonic()
        searched_s = 0.0
        try:
            while not (seconds and self.duration_s >= seconds):
                await asyncio.sleep(_POLL_S)
                self._timeline.take()
                searched_s += _POLL_S if self._stream.link == "searching" else 0
                waited_s = monotonic() - started_s
                if not self.duration_s and self._gives_up(wait_s, waited_s, searched_s):
                    break
                if monotonic() - flushed_s >= _FLUSH_S:
                    flushed_s = monotonic()
                    self._recorder.tick()
        finally:
            streaming.cancel()
            await asyncio.wait([streaming])
            await self._recorder.wait_closed()
            self._timeline.take()

    def _gives_up(self, wait_s: float | None, waited_s: float, searched_s: float) -> bool:
        if wait_s == 0:
            return False
        if self._stream.link == "unavailable":
            return True
        if wait_s is not None:
            return waited_s > wait_s
        tried_enough = waited_s > _SEARCH_S and self._stream.failures >= _ATTEMPTS
        return tried_enough or searched_s > _SEARCH_S

    def _on_packet(self, packet: Packet) -> None:
        self._recorder.on_packet(packet)
        self._decoder.feed(packet)

    def _read_markers(self, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(OSError, RuntimeError):
            # A job in the background would be stopped for reading the terminal.
            if sys.platform != "win32" and os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp():
                return
            # Unbuffered, or this thread would hold a lock that Python needs in order to exit.
            with open(0, "rb", buffering=0, closefd=False) as lines:
                while line := lines.readline(4096):
                    loop.call_soon_threadsafe(self._recorder.mark, line)
