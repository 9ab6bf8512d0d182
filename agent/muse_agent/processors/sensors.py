"""The optical and motion sensors together, since a pulse is only read from a still head."""

from typing import Any

from muse_agent.messages import Motion, Pulse, PulseReason, SignalMessage
from muse_agent.processors.motion import MotionMeter
from muse_agent.processors.pulse import PulseMeter
from muse_agent.samples import Floats, Sensor


class Sensors:
    """Turns readings into a `Motion` and a `Pulse` a second, each only if it is wanted.

    Attributes:
        gives_pulse: None to begin with the first optical reading.
        pulse_problem: Why the headband sends no optical readings, if its owner knows.
    """

    def __init__(self, motion: bool = False, pulse: bool | None = False) -> None:
        self.gives_motion, self.gives_pulse = motion, pulse
        self.pulse_problem: PulseReason | None = None
        self._motion, self._pulse = MotionMeter(), PulseMeter()

    def reset(self) -> None:
        """Start again after a gap."""
        self._motion.reset()
        self._pulse.reset()

    def add_motion(self, sensor: Sensor, values: Floats) -> None:
        meter = self._motion
        (meter.acceleration_g if sensor == "acceleration_g" else meter.rotation_dps).append(values)

    def add_optics(self, counts: Floats) -> None:
        self.gives_pulse = self.gives_pulse is not False
        self._pulse.add(counts)

    def read(self, stamp: dict[str, Any], worn: bool) -> list[SignalMessage]:
        """Call once a second."""
        messages: list[SignalMessage] = []
        posture = self._motion.read()
        if self.gives_motion and posture:
            messages.append(Motion(**stamp, **posture._asdict()))
        if self.gives_pulse:
            bpm, reason = self._pulse.read(worn, moving=bool(posture and posture.moving))
            reason = reason and (self.pulse_problem or reason)
            messages.append(Pulse(**stamp, bpm=bpm, reason=reason))
        return messages
