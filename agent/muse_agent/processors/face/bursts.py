"""Finds the bursts of muscle that might be gestures, and has each one measured.

The search is generous, and `rules.py` decides. Positions are in blocks, as `Muscle` has them.
"""

from collections.abc import Iterator
from math import log, prod
from statistics import median
from typing import NamedTuple

from muse_agent.dsp.contact import clipped
from muse_agent.dsp.recent import RecentSignal
from muse_agent.messages import GestureType
from muse_agent.processors.face import shapes
from muse_agent.processors.face.muscle import BLOCK, BLOCKS_PER_TICK, DELAY, Muscle
from muse_agent.processors.face.shapes import FOREHEAD, RISE, WAIT, Features

# After a gap in the signal, a burst needs this many blocks before it.
_LEAST_BEFORE = 6
# The faintest bursts that are measured, as multiples of the resting level. Most ticks have none,
# and so cost little.
_BITE_LEVEL, _RAISE_LEVEL, _CLENCH_LEVEL = 3.2, 2.5, 2.2
_RAISE_UV = 25.0
# The median level of a calm face. It is over 1 because the resting level is a lower quartile.
_CALM_LEVEL = 1.5
# A clench ends where the level over `_HELD` blocks is `_RELEASE` times that over the next few.
_HELD, _RELEASED, _RELEASE = 8, 5, 1.55
_LONGEST_CLENCH = 64


class Burst(NamedTuple):
    """A burst, measured as if it were that gesture. Its positions are in samples."""

    gesture: GestureType
    start: int
    peak: int
    end: int
    features: Features


class BurstFinder:
    """Reads the Muse's four channels, in their usual order. Make a new one after a gap."""

    def __init__(self) -> None:
        self.muscle = Muscle()

    def update(self, sample: int, recent: RecentSignal) -> list[Burst]:
        """Call once a tick. Returns the bursts that have now been over for long enough to judge."""
        self.muscle.extend(recent.raw_uv, recent.holes)
        now = len(self.muscle.level)

        def at(block: int) -> int:
            return sample - DELAY - (now - block) * BLOCK + BLOCK // 2

        return [
            Burst(gesture, at(start), at(peak), at(end), features)
            for block in range(max(now - BLOCKS_PER_TICK - WAIT, _LEAST_BEFORE + RISE), now - WAIT)
            for gesture, start, peak, end, features in self._find(block, recent)
        ]

    def _find(
        self, block: int, recent: RecentSignal
    ) -> Iterator[tuple[GestureType, int, int, int, Features]]:
        muscle, level = self.muscle, self.muscle.level
        brief = block - RISE, block, block + shapes.FALL
        if _BITE_LEVEL < level[block] >= max(level[block - RISE : block + WAIT + 1]):
            yield "bite", *brief, shapes.bite(muscle, recent, block)
        if max(level[block - RISE : block + RISE]) > _RAISE_LEVEL and self._brow_peaks(
            block, recent
        ):
            yield "eyebrow_raise", *brief, shapes.eyebrow_raise(muscle, recent, block)
        # A clench is judged sooner after its end than a brief gesture after its peak.
        stop = block + WAIT + 1 - shapes.CALM_AFTER_CLENCH
        start = _onset(level, stop) if _is_release(level, stop) else None
        if start is not None and not self._in_the_air(start, stop, recent):
            peak = max(range(start, stop), key=level.__getitem__)
            yield "clench", start, peak, stop, shapes.clench(muscle, recent, start, stop)

    def _in_the_air(self, start: int, stop: int, recent: RecentSignal) -> bool:
        """Whether both ears swing from rail to rail, as when the headband is lifted off."""
        blocks_uv = shapes.blocks(self.muscle, recent.raw_uv, start, stop)[shapes.EARS]
        return all(clipped(blocks_uv.reshape(2, -1)))

    def _brow_peaks(self, block: int, recent: RecentSignal) -> bool:
        """Whether both forehead electrodes are at the top of a slow swing in that block."""
        blocks_uv = shapes.blocks(self.muscle, recent.filtered_uv, block - RISE, block + WAIT + 1)
        brow_uv = (blocks_uv[FOREHEAD].sum(axis=2).min(axis=0) / BLOCK).tolist()
        return bool(_RAISE_UV < brow_uv[RISE] >= max(brow_uv))


def _is_release(level: list[float], stop: int) -> bool:
    """Whether a held level falls at block `stop`, and more steeply than at the blocks near it."""

    def fall(at: int) -> float:
        after = prod(level[at : at + _RELEASED]) ** (1 / _RELEASED)
        return float(prod(level[at - _HELD : at]) ** (1 / _HELD) / after)

    if stop < _LEAST_BEFORE + _HELD or prod(level[stop - _HELD : stop]) < _CLENCH_LEVEL**_HELD:
        return False
    return _RELEASE < fall(stop) >= max(map(fall, range(stop - 3, stop + 3)))


def _onset(level: list[float], stop: int) -> int | None:
    """Where the burst that ends at `stop` began, unless it is too long or too short for a clench.

    The burst is the stretch with the largest summed excess over a threshold halfway, on a log
    scale, between the calm level and its own. Weak and strong bursts therefore measure equally
    long. A pause ends the search.
    """
    edge = log(_CALM_LEVEL * median(level[stop - _HELD : stop])) / 2
    start, total, best = stop, 0.0, 0.0
    for block in reversed(range(stop)):
        total += log(level[block]) - edge
        if total > best:
            start, best = block, total
        elif start - block >= _RELEASED:
            break
    return start if _HELD <= stop - start <= _LONGEST_CLENCH and start >= _LEAST_BEFORE else None
