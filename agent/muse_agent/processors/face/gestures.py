"""Finds deliberate gestures as the signal comes, and keeps them from counting as blinks."""

from statistics import median

import numpy as np

from muse_agent.dsp.recent import RecentSignal
from muse_agent.messages import GestureType
from muse_agent.processors.face import shapes
from muse_agent.processors.face.muscle import (
    BLOCK,
    BLOCKS_PER_TICK,
    CLICK,
    DELAY,
    USUAL_LEVEL,
    Muscle,
)
from muse_agent.samples import RATE_HZ

# For this many samples after a gesture's peak, the signal still swings from it.
_SETTLING = 5 * RATE_HZ // 4
# More muscle, and more swing at both forehead electrodes, than comes with a blink.
_TENSE_LEVEL = 4.5
_BROW_UV = 200.0


class GestureDetector:
    """Reads the Muse's four channels, in their usual order.

    A gesture needs 1 / `sensitivity` of the usual size. Its shape has to be right all the same.
    """

    def __init__(self, sensitivity: float = 1.0) -> None:
        self._sensitivity = sensitivity
        # Nothing fainter is looked into, which spares most ticks the work.
        self._least_level = max(1.2 * USUAL_LEVEL, shapes.CLENCH_LEVEL / sensitivity)
        self.reset()

    def reset(self) -> None:
        self._muscle = Muscle()
        self._sample = 0
        self._last_peak = -_SETTLING

    def update(self, sample: int, recent: RecentSignal) -> tuple[int, GestureType] | None:
        """Call once a tick. Returns the peak sample and name of a gesture that is now certain."""
        self._sample = sample
        self._muscle.extend(recent.raw_uv, recent.holes)
        now = len(self._muscle.level)
        for block in range(max(now - BLOCKS_PER_TICK, shapes.WAIT), now):
            found = self._judge(block, recent)
            if found and found.size * self._sensitivity >= 1:
                at = sample - DELAY - (now - found.peak) * BLOCK + BLOCK // 2
                if at - self._last_peak >= _SETTLING:
                    self._last_peak = at
                    return at, found.gesture
        return None

    def explains(self, at: int, recent: RecentSignal) -> bool:
        """Whether a dip at that recent sample comes from the jaw or the brow, and is no blink.

        A blink is known before a gesture is, so this goes by the muscle so far.
        """
        level = self._muscle.level
        block = len(level) - 1 - (self._sample - DELAY - at) // BLOCK
        lately = level[max(0, block - shapes.WAIT - 2) :]
        tense = sum(value > _TENSE_LEVEL for value in lately)
        forehead_uv = recent.filtered_uv[shapes.FOREHEAD, -len(lately) * BLOCK :]
        return (
            at - self._last_peak < _SETTLING
            or tense > CLICK
            or median(lately) > shapes.CLENCH_LEVEL
            # A bite dips first, so its burst has only begun.
            or sum(value > 1.3 * _TENSE_LEVEL for value in level[max(0, block - 2) :]) >= 2
            or (tense > 0 and np.ptp(forehead_uv, axis=1).min() > _BROW_UV)
        )

    def _judge(self, block: int, recent: RecentSignal) -> shapes.Candidate | None:
        """The burst, if any, whose calm afterwards is complete with that block."""
        muscle, level = self._muscle, self._muscle.level
        peak, stop = block - shapes.WAIT, block + 1 - shapes.CALM_AFTER_CLENCH
        if level[peak] > self._least_level and (
            found := shapes.bite_or_raise(muscle, recent, peak)
        ):
            return found
        if level[stop - 1] > level[stop] and sum(level[stop - 8 : stop]) > 8 * self._least_level:
            return shapes.clench(muscle, recent, stop)
        return None
