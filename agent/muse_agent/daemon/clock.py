"""Notices when the wall clock jumps against the monotonic clock that stamps the packets."""

import sys
import time
from typing import NamedTuple

_LEAST_STEP_S = 0.25


class ClockStep(NamedTuple):
    """One jump of the wall clock.

    Attributes:
        offset_s: What is now added to the monotonic clock to give Unix time.
        set_by_s: How far the clock was set, which is how wrong every earlier time was.
        slept_s: The rest of the jump: the computer was asleep, and the earlier times were right.
    """

    offset_s: float
    set_by_s: float
    slept_s: float


class WallClock:
    """Watches the wall clock. A Pi has no clock battery, so it boots in the past."""

    def __init__(self) -> None:
        self.offset_s, self._asleep_s = _offset_s(), _asleep_s()

    def step(self) -> ClockStep | None:
        """The jump since the last call, if there was one."""
        offset_s = _offset_s()
        jump_s = offset_s - self.offset_s
        # Read twice, since a pause between reading the two clocks looks like a jump.
        if abs(jump_s) <= _LEAST_STEP_S or abs(_offset_s() - offset_s) >= 0.01:
            return None
        asleep_s = _asleep_s()
        slept_s = asleep_s - self._asleep_s if asleep_s - self._asleep_s > _LEAST_STEP_S else 0.0
        self.offset_s, self._asleep_s = offset_s, asleep_s
        return ClockStep(offset_s, jump_s - slept_s, slept_s)


def _offset_s() -> float:
    return time.time() - time.monotonic()


def _asleep_s() -> float:
    """How long the computer has slept since it booted. Only Linux tells."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()
    return 0.0
