"""Finds jaw clenches: bursts of fast activity from the temporal muscles, at both ears."""

from collections.abc import Sequence

import numpy as np

from muse_agent.samples import RATE_HZ, TICK, Floats

_BLOCK = 16
_MIN_LEVEL_UV = 10.0
_TIMES_RESTING = 3.5
_SHORTEST, _LONGEST = RATE_HZ // 4, 5 * RATE_HZ
_REFRACTORY = RATE_HZ // 2
_RESTING_WEIGHT = _BLOCK / (2 * RATE_HZ)


class ClenchDetector:
    """Reports a burst when it ends, since one that does not end is a loose electrode."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._resting_uv: float | None = None
        self._start: int | None = None
        self._peak = (0.0, 0)
        self._last_end = -_REFRACTORY
        self._ears = [0, 1]

    def update(self, sample: int, ears_uv: Floats, touching: Sequence[bool]) -> list[int]:
        """Call once a tick with both ears, filtered, ending at `sample`. Returns peak samples."""
        # A hard clench looks like bad contact, so keep the ears that touched when it began.
        if self._start is None:
            self._ears = [ear for ear, touches in enumerate(touching) if touches]
        if ears_uv.shape[1] < TICK + 2 or not self._ears:
            self._resting_uv = None
            return []
        # The second difference passes half of the amplitude at 30 Hz, and next to none of a blink.
        blocks_uv = np.diff(ears_uv[self._ears, -TICK - 2 :], 2).reshape(-1, TICK // _BLOCK, _BLOCK)
        levels_uv = np.sqrt(np.vecdot(blocks_uv, blocks_uv).min(axis=0) / _BLOCK)
        found = []
        for i, level_uv in enumerate(levels_uv.tolist()):
            if self._block(sample - TICK + (i + 1) * _BLOCK, level_uv):
                found.append(self._peak[1])
        return found

    def _block(self, end: int, level_uv: float) -> bool:
        """Take the level of the block ending at `end`; say whether a clench just ended."""
        resting_uv = level_uv if self._resting_uv is None else self._resting_uv
        onset_uv = max(_MIN_LEVEL_UV, _TIMES_RESTING * resting_uv)
        if self._start is None:
            if level_uv > onset_uv:
                self._start, self._peak = end - _BLOCK, (level_uv, end - _BLOCK // 2)
            else:
                self._resting_uv = resting_uv + _RESTING_WEIGHT * (level_uv - resting_uv)
            return False
        start, length = self._start, end - _BLOCK - self._start
        if length > _LONGEST:
            self._start, self._resting_uv = None, level_uv
        elif level_uv > onset_uv / 2:
            self._peak = max(self._peak, (level_uv, end - _BLOCK // 2))
        else:
            self._start = None
            if length >= _SHORTEST:
                apart, self._last_end = start - self._last_end >= _REFRACTORY, end
                return apart
        return False
