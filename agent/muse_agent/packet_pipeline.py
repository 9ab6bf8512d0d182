"""Turns packets into messages, by putting a decoder in front of a pipeline."""

from collections.abc import Callable

from muse_agent.messages import SignalMessage
from muse_agent.pipeline import Pipeline
from muse_agent.processors.base import Marker
from muse_agent.processors.motion import MotionProcessor
from muse_agent.processors.pulse import PulseProcessor
from muse_agent.processors.trials import MAX_EARLY_S, MAX_LATE_S
from muse_agent.protocol.decoder import Decoder
from muse_agent.protocol.packets import BREAK, Packet
from muse_agent.samples import AUX, RATE_HZ, TICK, Chunk, Floats, Sensor

_MOST_AHEAD_OF_LINE = RATE_HZ // 4


class PacketPipeline:
    """Decodes packets only when the pipeline has enough samples to say something.

    Args:
        motion: Whether to give `Motion` messages.
        pulse: Whether to give `Pulse` messages. With None, they start when optical packets come.
        on_motion: If given, gets each reading of the motion sensors, with its arrival time.

    Attributes:
        on_chunk: If set, gets the raw EEG before concealment, and how many samples came before it.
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
        self.decoder = Decoder(aux=AUX in pipeline.channels)
        self._motions, pulses = pipeline.find(MotionProcessor), pipeline.find(PulseProcessor)
        self._motions.wanted, pulses.wanted = motion, pulse
        self._on_motion = on_motion
        # A sensor that nobody listens to is not decoded.
        if pulse is not False:
            self.decoder.on_optics = pulses.add
        if motion or pulse is not False or on_motion:
            self.decoder.on_motion = self._motion
        self.on_chunk: Callable[[Chunk, int], None] | None = None
        self.batch_samples = TICK
        self._wanted = 1
        self._urgent = False

    @property
    def received(self) -> int:
        """How many samples have come, those that wait to be decoded included."""
        return self.pipeline.received + self.decoder.timeline.available

    def feed(self, packet: Packet) -> list[SignalMessage]:
        """Take one packet. A `BREAK` packet interrupts the pipeline."""
        self.decoder.feed(packet)
        if packet.uuid == BREAK:
            return self._drain() + self.pipeline.flush() + self.pipeline.interrupt()
        if self._urgent:
            self.decoder.hurry()
        return self._drain() if self.decoder.timeline.available >= self._wanted else []

    def place(self, text: str, now_s: float, late_s: float | None = None) -> Marker:
        """Find the sample at which a marker falls, using the clock fitted to the packets.

        Args:
            now_s: When the marker arrived, on the packets' clock.
            late_s: How long before its arrival the marker was stamped, if it has a timestamp.
        """
        # A capture counts a marker from the samples decoded so far. Every reader hurries at a
        # marker, so that this count is the same whether or not a trial was waiting before it.
        self.decoder.hurry()
        newest, first_s = self.received, self.pipeline.signal.clock_s(0)
        if late_s is not None and not -MAX_EARLY_S <= late_s <= MAX_LATE_S:
            return Marker(text, newest, "too_old" if late_s > 0 else "in_future")
        if first_s is None or self.pipeline.stopped:
            return Marker(text, newest, "gap" if newest else "warming_up")
        first_s += self.decoder.timeline.clock.unapplied_s
        # Whatever the fitted clock says, the present cannot be much earlier than the newest sample.
        now = max((now_s - first_s) * RATE_HZ, newest - _MOST_AHEAD_OF_LINE)
        return Marker(text, round(now - (late_s or 0) * RATE_HZ))

    def mark(self, marker: Marker) -> list[SignalMessage]:
        """Take a marker that has been placed."""
        messages = self.pipeline.mark(marker)
        self._wanted = min(self._wanted, self.pipeline.samples_needed)
        self._urgent = self.pipeline.urgent
        return messages

    def flush(self) -> list[SignalMessage]:
        """The messages that the end of a file still gives."""
        self.decoder.flush()
        return self._drain() + self.pipeline.flush()

    def _motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        self._motions.add(sensor, values)
        if self._on_motion:
            self._on_motion(sensor, values, time_s)

    def _drain(self) -> list[SignalMessage]:
        messages = []
        for chunk in self.decoder.timeline.take():
            if self.on_chunk:
                self.on_chunk(chunk, self.pipeline.received)
            messages += self.pipeline.feed(chunk)
        self._wanted = min(self.pipeline.samples_needed, self.batch_samples)
        self._urgent = self._urgent and self.pipeline.urgent
        return messages
