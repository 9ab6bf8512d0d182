"""Whether the head is still, and how it is tilted.

The headband's x points forward, y to the right ear and z down; each reads +1 g when it points at
the ground.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from muse_agent.messages import Motion
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.contact import ContactProcessor
from muse_agent.processors.signal import Signal
from muse_agent.samples import RATE_HZ, Floats, Sensor

# Two seconds of packets, in case the EEG, which paces the readings, has stalled.
_MOST_PACKETS = 36
# The standard deviations above which the head is moving. A seated wearer stays under a third of
# each.
_SHAKE_G, _SHAKE_DPS = 0.04, 6.0
# Well above the gyroscope's bias, which reaches 5 °/s.
_TURN_DPS = 15.0


class Posture(NamedTuple):
    moving: bool
    pitch_deg: float
    roll_deg: float


def posture(acceleration_g: Floats, rotation_dps: Floats) -> Posture:
    """From about a second of each, shape (samples, xyz). `rotation_dps` may be empty."""
    moving = math.hypot(*acceleration_g.std(axis=0)) > _SHAKE_G
    if len(rotation_dps):
        moving |= math.hypot(*rotation_dps.std(axis=0)) > _SHAKE_DPS
        moving |= math.hypot(*rotation_dps.mean(axis=0)) > _TURN_DPS
    x, y, z = acceleration_g.mean(axis=0)
    pitch, roll = math.atan2(-x, math.hypot(y, z)), math.atan2(y, z)
    return Posture(moving, round(math.degrees(pitch), 1) + 0.0, round(math.degrees(roll), 1) + 0.0)


class MotionProcessor(Processor):
    """Collects the motion sensors' readings, and gives `Motion` once a second if it is `wanted`.

    Attributes:
        moving: Whether the head moved in the last second. The pulse needs to know that.
    """

    period_samples = RATE_HZ

    def __init__(self, signal: Signal, contact: ContactProcessor) -> None:
        super().__init__(signal)
        self.wanted = self.moving = False
        self._contact = contact
        self._acceleration_g: deque[Floats] = deque(maxlen=_MOST_PACKETS)
        self._rotation_dps: deque[Floats] = deque(maxlen=_MOST_PACKETS)

    def add(self, sensor: Sensor, values: Floats) -> None:
        """Take readings of shape (samples, xyz)."""
        (self._acceleration_g if sensor == "acceleration_g" else self._rotation_dps).append(values)

    def on_gap(self, length_s: float) -> Messages:
        self._forget()
        return ()

    def step(self) -> Messages:
        self.moving = False
        if not (self._acceleration_g and self._contact.contact):
            return ()
        rotation_dps = np.concatenate([np.empty((0, 3)), *self._rotation_dps])
        found = posture(np.concatenate(self._acceleration_g), rotation_dps)
        self._forget()
        self.moving = found.moving
        return [Motion(**self.signal.stamp(), **found._asdict())] if self.wanted else ()

    def _forget(self) -> None:
        self._acceleration_g.clear()
        self._rotation_dps.clear()
