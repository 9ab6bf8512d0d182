"""Runs a recording through the pipeline, as the daemon would have."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

from msgspec.structs import replace

from muse_agent.dsp.iir import Engine
from muse_agent.messages import SignalMessage
from muse_agent.model.predictor import Classifier
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.protocol.packets import NOTE
from muse_agent.recordings.captured import CaptureRecording
from muse_agent.recordings.formats.capture import correction_s, read_note
from muse_agent.recordings.recording import Recording
from muse_agent.samples import RATE_HZ

log = logging.getLogger(__name__)


class Replay:
    """One pass over a recording that was opened with the channels of `Pipeline(model)`.

    A message's `sample` counts the file's own samples, whatever its rate.
    """

    def __init__(
        self,
        recording: Recording,
        model: Classifier,
        id: str,
        engine: Engine,
        sensitivity: float = 1.0,
    ) -> None:
        self._recording, self._model = recording, model
        self._new_pipeline = partial(Pipeline, model, id, engine, sensitivity)
        self._pipeline = self._new_pipeline()
        # What to add to the pipeline's count of samples for the file's.
        self._offset = 0
        self._warned_of_model = False

    def __iter__(self) -> Iterator[SignalMessage]:
        recording = self._recording
        if isinstance(recording, CaptureRecording):
            yield from self._packets(recording)
        else:
            for chunk in recording.chunks():
                yield from self._renumbered(self._pipeline.feed(chunk))
        yield from self._renumbered(self._pipeline.finish())

    def end(self) -> list[SignalMessage]:
        """The state with its label withdrawn, so that it does not outlive the signal."""
        return self._renumbered(self._pipeline.interrupt())

    def _packets(self, recording: CaptureRecording) -> Iterator[SignalMessage]:
        packets = PacketPipeline(self._pipeline, motion=True, pulse=None)
        run = None
        for packet in recording.capture:
            note = read_note(packet) if packet.uuid == NOTE else None
            sample = note.get("sample") if note and note.get("kind") == "header" else None
            if note and isinstance(sample, int) and 0 <= sample < 2**53:
                counted = self._pipeline.received + packets.decoder.timeline.available
                # The daemon was started again, or files are missing. Windows fall where they
                # fell live only if the count goes on from where the daemon's stood.
                if note.get("run") != run or abs(sample - counted) > RATE_HZ:
                    yield from self._renumbered(packets.flush() + self._pipeline.finish())
                    recording.finish(packets.decoder)
                    self._offset += self._pipeline.sample - sample
                    self._pipeline = self._new_pipeline()
                    self._pipeline.signal.sample, run = sample, note.get("run")
                    packets = PacketPipeline(self._pipeline, motion=True, pulse=None)
            if note:
                self._heed(note)
            elif messages := packets.feed(packet):
                yield from self._renumbered(messages)
        yield from self._renumbered(packets.flush())
        recording.finish(packets.decoder)
        recording.check_not_foreign()

    def _heed(self, note: dict[str, Any]) -> None:
        self._pipeline.wall_offset_s = correction_s(note, self._pipeline.wall_offset_s)
        name, own = note.get("model"), self._model.manifest.name
        if isinstance(name, str) and name != own and not self._warned_of_model:
            self._warned_of_model = True
            log.warning(
                "This was recorded while the model %r ran, not %r. For the predictions made then, "
                "give that model with --model.",
                name[:100],
                own,
            )

    def _renumbered(self, messages: list[SignalMessage]) -> list[SignalMessage]:
        recording = self._recording
        if recording.rate_hz == RATE_HZ and not self._offset:
            return messages
        return [replace(m, sample=recording.received(m.sample) + self._offset) for m in messages]
