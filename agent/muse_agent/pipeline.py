"""Samples in, messages out. Pure: the daemon, replay and evaluation all run this."""

from collections.abc import Callable
from typing import Any

import numpy as np

from muse_agent.dsp.concealment import Concealer
from muse_agent.dsp.iir import Engine
from muse_agent.dsp.recent import RecentSignal
from muse_agent.messages import (
    Bands,
    Event,
    Gesture,
    Prediction,
    Quality,
    Reason,
    SignalMessage,
    State,
)
from muse_agent.model.decision import Debouncer
from muse_agent.model.predictor import Answer, Classifier, Predictor
from muse_agent.processors.monitor import HISTORY_SAMPLES, STANDARD_FILTER, Monitor
from muse_agent.processors.sensors import Sensors
from muse_agent.processors.wearing import WearingTracker
from muse_agent.protocol.decoder import Decoder
from muse_agent.protocol.packets import BREAK, Packet
from muse_agent.samples import CHANNELS, RATE_HZ, TICK, Chunk, Floats, Sensor, join

_LAST_TIME_S = 2.0**37  # the year 6325: what a subscriber can surely parse


class Pipeline:
    """Turns chunks of `channels` into messages. How the stream is cut changes nothing.

    Attributes:
        channels: The Muse's four, or the model's own if it reads others.
        sample: How many samples have been processed. Those in and just after a hole wait a little.
        wall_offset_s: Added to the chunks' clock to give Unix time.
        sensors: Takes motion and optical readings. `PacketPipeline` feeds it.
    """

    def __init__(
        self, model: Classifier, id: str, engine: Engine = "float", sensitivity: float = 1.0
    ) -> None:
        own = model.manifest.channels
        self.channels: tuple[str, ...] = CHANNELS if set(own) <= set(CHANNELS) else own
        self.id = id
        self.sample = 0
        self.wall_offset_s = 0.0
        self.sensors = Sensors()
        self._wearing = WearingTracker()
        self._engine = engine
        self._concealer = Concealer()
        self._monitor = Monitor(self.channels, engine, sensitivity)
        self._pending: list[Chunk] = []
        self._origin_s: float | None = None
        self.set_model(model)

    def set_model(self, model: Classifier) -> None:
        """Swap the model. Raises ModelError, and keeps the old one, if its channels are absent."""
        manifest = model.manifest
        self._predictor = Predictor(model, self.channels)
        self.model = model
        self._history = self._monitor.history
        if manifest.filter != STANDARD_FILTER or manifest.window_samples > HISTORY_SAMPLES:
            capacity = max(manifest.window_samples, TICK)
            self._history = RecentSignal(
                manifest.filter, len(self.channels), capacity, self._engine
            )
        self._settler = Debouncer(manifest.smoothing)
        self._waiting: Reason = "warming_up"
        self._state_is_news = True

    @property
    def received(self) -> int:
        """How many samples have been fed."""
        return self.sample + self._concealer.held

    @property
    def samples_needed(self) -> int:
        """How many more samples must come before there can be another message."""
        return max(1, self._until_step() - self._concealer.held)

    def feed(self, chunk: Chunk) -> list[SignalMessage]:
        """Take the next samples, with NaN for any that are missing."""
        return [message for whole in self._concealer.feed(chunk) for message in self._take(whole)]

    def flush(self) -> list[SignalMessage]:
        """At the end of the signal: the messages that were waiting for a hole to close."""
        return [message for whole in self._concealer.flush() for message in self._take(whole)]

    def wait(self, clock_s: float) -> list[SignalMessage]:
        """Call now and then with the chunks' clock. Ends a wearing whose signal stays away."""
        return [*self._wearing.wait(clock_s)]

    def finish(self, shortest_s: float = 0) -> list[SignalMessage]:
        """No more signal will come: `flush`, then the wearing, if it lasted that long."""
        return [*self.flush(), *self._wearing.end(shortest_s)]

    def interrupt(self) -> list[SignalMessage]:
        """The signal has stopped: withdraw the state at once, and classify nothing older."""
        self.sample = self.received
        self._concealer.reset()
        self._restart()
        self._predictor.evidence.reset()
        self._settler.force(self.sample, None, "gap")
        state = self.state()
        self._wearing.follow([state], None)
        return [state]

    def state(self) -> State:
        """The current settled label."""
        return State(
            **self._stamp(self.sample),
            model=self.model.manifest.name,
            label=self._settler.label,
            reason=self._settler.reason,
        )

    def _until_step(self) -> int:
        hop = self.model.manifest.hop_samples
        return min(TICK - self.sample % TICK, hop - self.sample % hop)

    def _take(self, chunk: Chunk) -> list[SignalMessage]:
        """Cut concealed samples at each tick and hop, and take a step there."""
        if chunk.gap:
            self._restart()
        self._origin_s = None if chunk.time_s is None else chunk.time_s - self.sample / RATE_HZ
        messages: list[SignalMessage] = []
        at = 0
        while at < chunk.uv.shape[1]:
            needed = self._until_step()
            piece = chunk.rows(at, at + needed)
            at += needed
            self._pending.append(piece)
            self.sample += piece.uv.shape[1]
            if piece.uv.shape[1] == needed:
                messages += self._step()
        return messages

    def _restart(self) -> None:
        self._pending.clear()
        self._monitor.reset()
        self.sensors.reset()
        self._history.reset()
        self._waiting = "gap" if self.sample else "warming_up"

    def _step(self) -> list[SignalMessage]:
        chunk = join(self._pending)
        self._pending.clear()
        monitor = self._monitor
        monitor.history.extend(chunk.uv, chunk.holes)
        if self._history is not monitor.history:
            self._history.extend(chunk.uv, chunk.holes)
        stamp = self._stamp(self.sample)
        messages = [] if self.sample % self.model.manifest.hop_samples else self._predict(stamp)
        if self.sample % RATE_HZ == 0:
            monitor.judge_contact()
            if monitor.contact:
                messages.append(Quality(**stamp, worn=monitor.worn, contact=monitor.contact))
            if bands := monitor.bands():
                messages.append(
                    Bands(**stamp, absolute=bands[0], relative=bands[1], filled=bands[2])
                )
            messages += self.sensors.read(stamp, monitor.worn) if monitor.contact else []
        if self.sample % TICK == 0:
            for peak, name in monitor.events(self.sample):
                if name in ("clench", "bite", "eyebrow_raise"):
                    messages.append(Gesture(**self._stamp(peak), gesture=name))
                else:
                    messages.append(Event(**self._stamp(peak), event_type=name))
        clock_s = None if self._origin_s is None else self._origin_s + self.sample / RATE_HZ
        return [*messages, *self._wearing.follow(messages, clock_s)]

    def _predict(self, stamp: dict[str, Any]) -> list[SignalMessage]:
        manifest = self.model.manifest
        if self._history.usable >= manifest.window_samples:
            answer = self._predictor.answer(self.sample, self._history)
        else:
            answer = Answer(None, self._waiting)
        label, reason, confidence, probabilities, sign = answer
        prediction = Prediction(
            **stamp,
            model=manifest.name,
            label=label,
            reason=reason,
            confidence=confidence,
            probabilities=probabilities,
            filled=self._predictor.filled(self._history),
        )
        if self._settler.update(self.sample, label, reason, sign) or self._state_is_news:
            self._state_is_news = False
            return [prediction, self.state()]
        return [prediction]

    def _stamp(self, sample: int) -> dict[str, Any]:
        time = None
        if self._origin_s is not None:
            time_s = self._origin_s + self.wall_offset_s + (sample - 1) / RATE_HZ
            if 0 <= time_s < _LAST_TIME_S:
                time = f"{np.datetime64(round(time_s * 1e6) // 1000, 'ms')!s}+00:00"
        return {"id": self.id, "time": time, "sample": sample}


class PacketPipeline:
    """A decoder in front of a pipeline: packets in, messages out.

    Args:
        motion: Whether to give `Motion` messages.
        pulse: Whether to give `Pulse` messages; None for as soon as optical packets come.
        on_motion: If given, gets each reading of the motion sensors, with its arrival time.

    Attributes:
        on_chunk: If set, gets the raw EEG too, unconcealed, and how many samples came before it.
        batch_samples: The most samples to collect before they are decoded. Fewer cost more CPU.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        motion: bool = False,
        pulse: bool | None = False,
        on_motion: Callable[[Sensor, Floats, float | None], None] | None = None,
    ) -> None:
        self.pipeline = pipeline
        self.decoder = Decoder()
        pipeline.sensors = Sensors(motion, pulse)
        self._on_motion = on_motion
        # What nobody listens to is not decoded.
        if pulse is not False:
            self.decoder.on_optics = pipeline.sensors.add_optics
        if motion or pulse is not False or on_motion:
            self.decoder.on_motion = self._motion
        self.on_chunk: Callable[[Chunk, int], None] | None = None
        self.batch_samples = TICK
        self._wanted = 1

    def feed(self, packet: Packet) -> list[SignalMessage]:
        """Take one packet. A `BREAK` packet interrupts the pipeline."""
        self.decoder.feed(packet)
        if packet.uuid == BREAK:
            return self._drain() + self.pipeline.flush() + self.pipeline.interrupt()
        return self._drain() if self.decoder.timeline.available >= self._wanted else []

    def flush(self) -> list[SignalMessage]:
        """The messages that the end of a file still gives."""
        self.decoder.flush()
        return self._drain() + self.pipeline.flush()

    def _motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        self.pipeline.sensors.add_motion(sensor, values)
        if self._on_motion:
            self._on_motion(sensor, values, time_s)

    def _drain(self) -> list[SignalMessage]:
        messages = []
        for chunk in self.decoder.timeline.take():
            if self.on_chunk:
                self.on_chunk(chunk, self.pipeline.received)
            messages += self.pipeline.feed(chunk)
        self._wanted = min(self.pipeline.samples_needed, self.batch_samples)
        return messages
