"""Brings chunks at another rate to 256 Hz, as they stream."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from muse_agent.samples import RATE_HZ, Chunk, Floats, join

_BATCH = 8192
# The filter's half length, in samples of the lower rate.
_HALF_LENGTH = 24


class Resampler:
    """A polyphase filter that never reaches across a gap, and ignores how chunks are split."""

    def __init__(self, rate_hz: float) -> None:
        from scipy.signal import firwin

        ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(2000)
        self._up, self._down = ratio.numerator, ratio.denominator
        self._rate_hz = rate_hz
        longer = max(self._up, self._down)
        self._taps = firwin(2 * _HALF_LENGTH * longer + 1, 1 / longer, window=("kaiser", 8.0))
        # Whole multiples of `down`, so that each batch starts on an output sample.
        self._margin = (_HALF_LENGTH * longer // (self._up * self._down) + 1) * self._down
        self._starts: deque[tuple[int, int]] = deque([(0, 0)], maxlen=4096)

    def received(self, sample: int) -> int:
        """How many of the file's samples gave the output up to `sample`, which must be recent."""
        index = max(0, bisect_left(self._starts, (sample, 0)) - 1)
        made, taken = self._starts[index]
        return taken + (sample - made) * self._down // self._up

    def made(self, row: int) -> int:
        """The sample that comes out nearest to one of the file's rows, if that row is recent."""
        index = max(0, bisect_right(self._starts, row, key=itemgetter(1)) - 1)
        made, taken = self._starts[index]
        return made + round((row - taken) * self._up / self._down)

    def process(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        held: list[Chunk] = []
        count = done = made = taken = 0
        level: Floats = np.empty(0)
        for chunk in chunks:
            if chunk.gap and held:
                yield (last := self._convert(held, done, count, level))
                made += last.uv.shape[1]
                self._starts.append((made, taken))
                held, count, done = [], 0, 0
            if not held:
                level = chunk.uv[:, :1]
            held.append(chunk)
            count, taken = count + chunk.uv.shape[1], taken + chunk.uv.shape[1]
            if count >= _BATCH + 3 * self._margin:
                stop = (count - self._margin) // self._down * self._down
                yield (batch := self._convert(held, done, stop, level))
                made += batch.uv.shape[1]
                kept = join(held).rows(stop - self._margin, None)
                ahead_s = (chunk.uv.shape[1] - kept.uv.shape[1]) / self._rate_hz
                time_s = None if chunk.time_s is None else chunk.time_s + ahead_s
                held = [Chunk(kept.uv, time_s, holes=kept.holes)]
                count, done = kept.uv.shape[1], self._margin
        if held:
            yield self._convert(held, done, count, level)

    def _convert(self, held: list[Chunk], start: int, stop: int, level: Floats) -> Chunk:
        from scipy.signal import resample_poly

        # The filter's ripple would turn a large DC offset into a tone, so the offset is subtracted
        # first and added back afterwards.
        whole = join(held)
        uv = whole.uv - level
        uv = resample_poly(uv, self._up, self._down, axis=1, window=self._taps, padtype="edge")
        first, last = (-(-index * self._up // self._down) for index in (start, stop))
        time_s = None if held[0].time_s is None else held[0].time_s + start / self._rate_hz
        holes = (
            None if whole.holes is None or first == last else self._marks(whole.holes, first, last)
        )
        return Chunk(uv[:, first:last] + level, time_s, held[0].gap, holes)

    def _marks(self, holes: NDArray[np.uint8], first: int, last: int) -> NDArray[np.uint8] | None:
        """Each new sample takes the worst mark of the old ones that it stands for."""
        edges = np.arange(first, last + 1) * self._down // self._up
        marks = np.maximum.reduceat(holes[:, : max(edges[-1], edges[-2] + 1)], edges[:-1], axis=1)
        return marks if marks.any() else None
