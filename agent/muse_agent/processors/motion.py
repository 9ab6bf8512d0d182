"""Whether the head is still, and how it is tilted.

The headband's x points forward, y to the right ear and z down; each reads +1 g when it points at
the ground.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from muse_agent.samples import Floats

# Two seconds of packets, in case the EEG, which paces the readings, has stalled.
_MOST_PACKETS = 36
# A seated wearer stays under a third of each.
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


class MotionMeter:
    """Collects readings of shape (samples, xyz) until they are read."""

    def __init__(self) -> None:
        self.acceleration_g: deque[Floats] = deque(maxlen=_MOST_PACKETS)
        self.rotation_dps: deque[Floats] = deque(maxlen=_MOST_PACKETS)

    def reset(self) -> None:
        self.acceleration_g.clear()
        self.rotation_dps.clear()

    def read(self) -> Posture | None:
        """The posture since the last call; None if nothing came."""
        if not self.acceleration_g:
            return None
        rotation_dps = np.concatenate([np.empty((0, 3)), *self.rotation_dps])
        found = posture(np.concatenate(self.acceleration_g), rotation_dps)
        self.reset()
        return found
