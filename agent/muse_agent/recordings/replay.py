"""Runs a recording through the pipeline, as the daemon would have."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, get_args

from msgspec.structs import replace

from muse_agent.dsp.iir import Engine
from muse_agent.messages import SignalMessage, TrialReason
from muse_agent.model.predictor import Classifier
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.processors.base import Marker
from muse_agent.profile import Profile
from muse_agent.protocol.packets import NOTE
from muse_agent.recordings.captured import CaptureRecording
from muse_agent.recordings.conditions import Conditions
from muse_agent.recordings.formats.capture import correction_s, read_note, seconds
from muse_agent.recordings.recording import Recording
from muse_agent.samples import RATE_HZ

log = logging.getLogger(__name__)


class Replay:
    """One pass over a recording that was opened with the pipeline's channels.

    A message's `sample` counts the file's own samples, whatever its rate.

    Args:
        prepare: Gets each new pipeline, to add further models or processors. A folder of captures
            has one pipeline for each run of the daemon.
        profile: The wearer's. Without it, a capture is replayed with the one that it notes.
    """

    def __init__(
        self,
        recording: Recording,
        model: Classifier,
        id: str,
        engine: Engine,
        sensitivity: float = 1.0,
        prepare: Callable[[Pipeline], None] = lambda _: None,
        profile: Profile | None = None,
    ) -> None:
        self._profile, self._conditions = profile, Conditions(profile)
        self._recording, self._prepare = recording, prepare
        self._arguments = model, id, engine, sensitivity
        self._pipeline = self._new_pipeline()
        # What to add to the pipeline's count of samples to get the file's count.
        self._offset = 0
        # How far a capture's times have jumped, to catch up with a wall clock that was set.
        self._jumped_s = 0.0
        # The file's row of each marker, by its text and its sample in the pipeline.
        self._marker_rows: dict[tuple[str | None, int], int] = {}
        self._warned_of: set[str | None] = set()

    def __iter__(self) -> Iterator[SignalMessage]:
        recording = self._recording
        for messages in (
            self._packets(recording) if isinstance(recording, CaptureRecording) else self._samples()
        ):
            yield from self._renumbered(messages)
        yield from self._renumbered(self._pipeline.finish())

    def end(self) -> list[SignalMessage]:
        """Withdraw each state's label, so that no state outlives the signal."""
        return self._renumbered(self._pipeline.interrupt())

    def _new_pipeline(self) -> Pipeline:
        pipeline = Pipeline(*self._arguments)
        pipeline.set_profile(self._profile or Profile())
        self._prepare(pipeline)
        return pipeline

    def _samples(self) -> Iterator[list[SignalMessage]]:
        pipeline, recording, markers = self._pipeline, self._recording, deque(self._markers())
        for chunk in recording.chunks():
            # A marker is given just after its own sample, when the clock there is known.
            first, at, n = pipeline.received, 0, chunk.uv.shape[1]
            while markers and (sample := recording.sample_at(markers[0].sample)) < first + n:
                if (stop := sample - first + 1) > at:
                    yield pipeline.feed(chunk.rows(at, stop))
                    at = stop
                yield self._mark(markers.popleft())
            if at < n:
                yield pipeline.feed(chunk.rows(at, None))
        for marker in markers:
            yield self._mark(marker._replace(refused="gap"))

    def _mark(self, at_row: Marker) -> list[SignalMessage]:
        marker = at_row._replace(sample=self._recording.sample_at(at_row.sample))
        self._marker_rows[marker.text, marker.sample] = at_row.sample
        return self._pipeline.mark(marker)

    def _markers(self) -> list[Marker]:
        """The markers at their rows. That takes a pass over the file, so only for a trial model."""
        if not any(each.model.manifest.trial for each in self._pipeline.models.values()):
            return []
        recording = self._recording
        if not recording.markers():
            log.warning(
                "%s has no markers, so a trial model has nothing to answer.", recording.path
            )
        return [
            Marker(marker.label, marker.sample, "warming_up" if marker.at_s < 0 else None)
            for marker in recording.markers()
        ]

    def _packets(self, recording: CaptureRecording) -> Iterator[list[SignalMessage]]:
        packets = PacketPipeline(self._pipeline, motion=True, pulse=None)
        run = None
        for packet in recording.capture:
            note = read_note(packet) if packet.uuid == NOTE else None
            sample = note.get("sample") if note and note.get("kind") == "header" else None
            if note and isinstance(sample, int) and 0 <= sample < 2**53:
                # The daemon was restarted, or files are missing. Continue from the daemon's own
                # sample count, so that the windows fall where they fell live.
                missing = abs(sample - packets.received) > RATE_HZ
                if note.get("run") != run or missing:
                    yield packets.flush() + self._pipeline.finish()
                    recording.finish(packets.decoder)
                    self._offset += self._pipeline.sample - sample
                    self._pipeline, self._jumped_s = self._new_pipeline(), 0.0
                    self._pipeline.signal.sample, run = sample, note.get("run")
                    packets = PacketPipeline(self._pipeline, motion=True, pulse=None)
            if note:
                yield self._conditions.heed(note, self._pipeline)
                yield self._heed(note, packet.time_s, packets)
            else:
                if self._jumped_s and packet.time_s is not None:
                    packet = packet._replace(time_s=packet.time_s - self._jumped_s)
                if messages := packets.feed(packet):
                    yield messages
        yield packets.flush()
        recording.finish(packets.decoder)
        recording.check_not_foreign()

    def _heed(
        self, note: dict[str, Any], time_s: float | None, packets: PacketPipeline
    ) -> list[SignalMessage]:
        self._follow_clock(note)
        self._check_models(note)
        label = note.get("label")
        if note.get("kind") != "marker" or not isinstance(label, str):
            return []
        fell, came, refused = note.get("sample"), note.get("received"), note.get("refused")
        if isinstance(fell, int) and isinstance(came, int) and abs(fell - came) < 60 * RATE_HZ:
            packets.decoder.hurry()
            reason = refused if refused in get_args(TrialReason) else None
            return packets.mark(Marker(label, packets.received + fell - came, reason))
        if time_s is None:
            return packets.mark(Marker(label, packets.received))
        return packets.mark(packets.place(label, time_s - self._jumped_s))

    def _follow_clock(self, note: dict[str, Any]) -> None:
        """Gives the pipeline what it had live: a clock that never jumps, and an offset to it."""
        before_s = self._pipeline.wall_offset_s - self._jumped_s
        now_s = correction_s(note, before_s)
        if note.get("kind") == "clock":
            # An older capture does not state the jump. It then equals the correction that this note
            # ends.
            unstated_s = before_s if now_s == 0 else 0.0
            self._jumped_s += seconds(note, "jump_s", unstated_s)
        self._pipeline.wall_offset_s = self._jumped_s + now_s

    def _check_models(self, note: dict[str, Any]) -> None:
        """Warns once for each model that ran live and does not run now."""
        further, running = note.get("models"), self._pipeline.models
        ran = {None: note.get("model"), **(further if isinstance(further, dict) else {})}
        for name, model in ran.items():
            same = name in running and running[name].model.manifest.name == model
            if same or not isinstance(model, str) or name in self._warned_of:
                continue
            self._warned_of.add(name)
            log.warning(
                "This was recorded while the model %r ran%s. For the predictions made then, "
                "give that model with %s.",
                model[:100],
                f" as {name[:100]!r}" if name else f", not {running[None].model.manifest.name!r}",
                "--add-model" if name else "--model",
            )

    def _renumbered(self, messages: list[SignalMessage]) -> list[SignalMessage]:
        if self._recording.rate_hz == RATE_HZ and not self._offset:
            return messages
        return [replace(message, sample=self._row(message)) for message in messages]

    def _row(self, message: SignalMessage) -> int:
        counted = self._recording.received(message.sample) + self._offset
        return self._marker_rows.get((getattr(message, "marker", None), message.sample), counted)
