"""Collects live packets and markers, and has them written in batches, off the loop."""

import asyncio
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from muse_agent.messages import Message, Status
from muse_agent.outputs.base import Output
from muse_agent.processors.base import Marker
from muse_agent.protocol.packets import BREAK, NOTE, Packet
from muse_agent.recordings.formats.capture import format_line, note

log = logging.getLogger(__name__)

MAX_MARKER_BYTES = 256
MAX_MARKERS_A_BATCH = 500
# Some minutes of packets, kept while a slow disk is busy with the batch before.
MAX_WAITING_PACKETS = 30_000
_CLOSE_S = 5.0


class Sink(Protocol):
    """Where batches go. Called on one thread at a time; raises OSError."""

    path: Path

    def write(self, lines: str, header: str) -> None:
        """Store all of `lines` or none, after `header` if they begin a file."""

    def close(self) -> None: ...


class Recorder(Output):
    """Records packets without blocking or raising. What the disk cannot take becomes a break.

    Args:
        header: The fields of each file's first line.
        samples: How many EEG samples the packets added so far have given. A file's header says
            where it starts, so that a replay puts its windows where the live ones were.
    """

    wants_packets = True

    def __init__(
        self, sink: Sink, header: Callable[[], dict[str, Any]], samples: Callable[[], int]
    ) -> None:
        self._models: dict[str, Any] | None = None
        self._sink, self._header, self._samples = sink, header, samples
        self._run = os.urandom(8).hex()
        self._first_sample = self._cut = self._cut_sample = 0
        self._waiting: list[Packet] = []
        self._job: asyncio.Future[None] | None = None
        self._offset_s = self._true_offset_s = time.time() - time.monotonic()
        self._first_correction_s = 0.0
        self._n_markers = 0
        self._streaming = self._overflowed = self._refused_marker = self._paused = False
        # The conditions now, as last written in a note, and at the start of this batch and the
        # next.
        self._conditions: dict[str, Any] = {}
        self._noted = self._first_noted = self._cut_noted = self._conditions

    def on_packet(self, packet: Packet) -> None:
        time_s, uuid, data = packet
        if self._paused:
            return
        if (samples := self._samples()) != self._cut_sample:
            # A batch that ends here splits no group of four channels.
            self._cut_here(samples)
        if self._noted is not self._conditions:
            self._noted = self._conditions
            self.on_packet(note(time_s, "conditions", **self._noted))
        if len(self._waiting) < MAX_WAITING_PACKETS and time_s is not None:
            self._waiting.append(Packet(max(time_s + self._offset_s, 0), uuid, data))
        else:
            self._overflowed = True
        if uuid == BREAK:
            self._streaming = False
            if self._offset_s != self._true_offset_s:
                self.on_clock(self._true_offset_s, 0.0)
        elif uuid != NOTE:
            self._streaming = True

    def note(self, kind: str, **fields: Any) -> None:
        self.on_packet(note(time.monotonic(), kind, **fields))

    def note_conditions(self, **changes: Any) -> None:
        """Set fields that `recordings.conditions` reads. They are noted before the next packet."""
        if (changed := self._conditions | changes) != self._conditions:
            self._conditions = changed

    def pause(self, paused: bool) -> None:
        """Drop everything while paused. What follows a pause replays as a new run of the daemon."""
        if paused and self._streaming:
            self.on_packet(Packet(time.monotonic(), BREAK, b"\0"))
        resumes, self._paused = self._paused and not paused, paused
        if resumes:
            self._run = os.urandom(8).hex()
            fields = self._header() | self._conditions
            fields["correction_s"] = self._true_offset_s - self._offset_s
            self.note("header", **fields, run=self._run, sample=self._samples())

    def on_message(self, message: Message) -> None:
        """Notes each change of model. A file's header has the models at the time it was begun."""
        if isinstance(message, Status):
            further = {name: m.model for name, m in message.models.items() if m.enabled and m.model}
            models = {"model": message.model} | ({"models": further} if further else {})
            if self._models not in (None, models):
                self.note("model", **models)
            self._models = models

    def on_marker(self, marker: Marker) -> None:
        """Keeps the sample at which the marker fell, and how many had come when it arrived."""
        refusal = {"refused": marker.refused} if marker.refused else {}
        text = marker.text.encode(errors="replace")
        self.mark(text, sample=marker.sample, received=self._samples(), **refusal)

    def mark(self, text: bytes, **place: Any) -> None:
        """Note a user's marker. Without a `place` it falls at this moment."""
        self._n_markers += 1
        if len(text) <= MAX_MARKER_BYTES and self._n_markers <= MAX_MARKERS_A_BATCH:
            if label := text.decode("utf-8-sig", "replace").strip():
                self.note("marker", label=label, **place)
        elif not self._refused_marker:
            self._refused_marker = True
            log.warning(
                "Markers over %d bytes, or beyond %d in 2 s, are dropped. Send less.",
                MAX_MARKER_BYTES,
                MAX_MARKERS_A_BATCH,
            )

    def on_clock(self, offset_s: float, set_by_s: float) -> None:
        """Follow a step of the wall clock, which is now `offset_s` ahead of the monotonic one.

        A jump in the packets' times would replay as a gap. So the times run on evenly until the
        next break, and a `clock` note says what to add to them. At the break they catch up, and a
        second note says how far they jump.
        """
        self._true_offset_s = offset_s
        if self._streaming or self._offset_s != offset_s:
            jump_s = 0.0 if self._streaming else offset_s - self._offset_s
            self._offset_s = self._offset_s if self._streaming else offset_s
            correction_s = offset_s - self._offset_s
            self.note("clock", correction_s=correction_s, jump_s=jump_s, set_by_s=set_by_s)

    def tick(self) -> None:
        """Start to write what has come, unless the disk is still busy."""
        self._n_markers = 0
        if self._job:
            if self._overflowed:
                self._fail("the disk is too slow")
        elif self._waiting:
            if not (self._streaming and self._cut) or self._overflowed:
                self._cut_here(self._samples())
            batch, self._waiting = self._waiting[: self._cut], self._waiting[self._cut :]
            fields = self._header() | {"run": self._run, "sample": self._first_sample}
            fields |= self._first_noted | {"correction_s": self._first_correction_s}
            self._first_correction_s = self._true_offset_s - self._offset_s
            self._cut, self._first_sample, self._first_noted = 0, self._cut_sample, self._cut_noted
            if self._overflowed:
                self._overflowed = False
                batch.append(Packet(batch[-1].time_s, BREAK, b"\0"))
            self._job = asyncio.get_running_loop().run_in_executor(None, self._write, batch, fields)
            self._job.add_done_callback(self._written)

    async def wait_closed(self) -> None:
        """Write the rest. Gives up on a disk that does not answer."""
        with suppress(TimeoutError, OSError):
            async with asyncio.timeout(_CLOSE_S):
                self.tick()
                while self._job:
                    await asyncio.wait([self._job])
                    self.tick()
                await asyncio.to_thread(self._sink.close)

    def _cut_here(self, samples: int) -> None:
        self._cut, self._cut_sample, self._cut_noted = len(self._waiting), samples, self._noted

    def _write(self, batch: list[Packet], fields: dict[str, Any]) -> None:
        start_s = batch[0].time_s
        if self.problem:
            batch.insert(0, Packet(start_s, BREAK, b"\0"))
        header = format_line(note(start_s, "header", **fields))
        self._sink.write("".join(map(format_line, batch)), header)

    def _written(self, job: "asyncio.Future[None]") -> None:
        self._job = None
        if error := job.exception():
            self._fail(getattr(error, "strerror", None) or type(error).__name__)
        elif self.problem:
            self.problem = None
            log.info("Recording to %s again.", self._sink.path)

    def _fail(self, cause: str) -> None:
        if not self.problem:
            self.problem = (
                f"the recording cannot be written to {self._sink.path} ({cause}). "
                "Free some space there, and check its rights."
            )
            log.warning("%s", self.problem)
