"""Bridges the holes that lost packets leave, one channel at a time.

Live packets, files and training all come through here.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from muse_agent.samples import MAX_HOLE_S, RATE_HZ, Chunk, Floats, Hole, join

# The order of the autoregression, which is enough for mains, its harmonics and the EEG. We also
# wait for this many samples after a hole before bridging it.
_ORDER = 16
_FIT_SAMPLES = 256
# No amplifier gives 10 V. A larger value, or infinity, would ring in the filter for a long time or
# for good, so it counts as missing.
_LARGEST_UV = 1e7


def bridge(before_uv: Floats, n: int, after_uv: Floats) -> Floats:
    """The likeliest `n` samples between two stretches of one channel. Either may be empty.

    An autoregression is fitted to what came before, and the hole is solved for the least
    prediction error across it (Janssen, Veldhuis and Vries, IEEE Trans. ASSP 34, 1986). Unlike a
    straight line this carries mains through, so the notch filter does not ring.
    """
    around_uv = np.concatenate([before_uv, after_uv])
    if len(before_uv) < 4 * _ORDER:
        return np.full(n, around_uv.mean() if len(around_uv) else 0.0)
    mean_uv = before_uv.mean()
    lagged = sliding_window_view(before_uv - mean_uv, _ORDER + 1)
    whitener = np.append(-_least_squares(lagged[:, :-1], lagged[:, -1]), 1.0)

    known = np.concatenate([before_uv[-_ORDER:] - mean_uv, np.zeros(n), after_uv - mean_uv])
    errors = np.correlate(known, whitener, "valid")
    # Column j is what missing sample j adds to the errors.
    effects = np.zeros((n + _ORDER, n))
    for j in range(n):
        effects[j : j + _ORDER + 1, j] = whitener[::-1]
    estimate_uv = mean_uv + _least_squares(effects[: len(errors)], -errors)
    # An unstable fit must not invent a spike, or hide that the amplifier is saturated.
    clipped_uv: Floats = estimate_uv.clip(around_uv.min(), around_uv.max())
    return clipped_uv


def _least_squares(matrix: Floats, target: Floats) -> Floats:
    """Least squares with a tiny ridge term, so that a flat channel or pure tone has a solution."""
    gram = matrix.T @ matrix
    ridge = 1e-10 * (gram.trace() + 1) * np.eye(len(gram))
    return np.linalg.solve(gram + ridge, matrix.T @ target).astype(np.float64)


class Concealer:
    """Turns chunks with NaN into finite ones whose `holes` mark each value that was not measured.

    Samples are held back from the start of a hole until just after its end. A chunk without a hole
    passes at once. The result does not depend on how the stream is split into chunks.
    """

    def __init__(self, rate_hz: float = RATE_HZ) -> None:
        self._rate_hz = rate_hz
        self._longest = round(MAX_HOLE_S * rate_hz)
        self.reset()

    def reset(self) -> None:
        """Forget everything, including the samples that are held back."""
        self._past: deque[Chunk] = deque()
        self._past_samples = 0
        self._held: Chunk | None = None

    @property
    def held(self) -> int:
        """How many samples have come in and not yet gone out."""
        return self._held.uv.shape[1] if self._held else 0

    def feed(self, chunk: Chunk) -> list[Chunk]:
        # A channel that comes or goes, as AUX does, begins a new stretch of signal.
        last = self._held or (self._past[-1] if self._past else chunk)
        if len(chunk.uv) != len(last.uv):
            chunk = replace(chunk, gap=True)
        done = self.flush() if chunk.gap else []
        measured = np.abs(chunk.uv) <= _LARGEST_UV
        if self._held or not measured.all():
            chunk = replace(chunk, uv=np.where(measured, chunk.uv, np.nan))
            return done + self._fill(self._after_held(chunk), final=False)
        return [*done, self._remember(chunk)]

    def flush(self) -> list[Chunk]:
        """End the stream, bridging an open hole from one side."""
        done = self._fill(self._held, final=True) if self._held else []
        self.reset()
        return done

    def _after_held(self, chunk: Chunk) -> Chunk:
        held = self._held
        if held is None:
            return chunk
        time_s = None if chunk.time_s is None else chunk.time_s - self.held / self._rate_hz
        return replace(join([held, chunk]), time_s=time_s)

    def _remember(self, chunk: Chunk) -> Chunk:
        self._past.append(chunk)
        self._past_samples += chunk.uv.shape[1]
        while self._past_samples - self._past[0].uv.shape[1] >= _FIT_SAMPLES:
            self._past_samples -= self._past.popleft().uv.shape[1]
        return chunk

    def _fill(self, chunk: Chunk, final: bool) -> list[Chunk]:
        """Fill what can be filled, hand that on, and hold the rest."""
        start, recent = self._past_samples, join([*self._past, chunk])
        uv, holes = recent.uv.copy(), recent.marks().copy()
        ready = min(self._fill_channel(*row, final) for row in zip(uv, holes, strict=True)) - start
        filled = Chunk(uv[:, start:], chunk.time_s, chunk.gap, holes[:, start:])
        self._held = filled.rows(ready, None, self._rate_hz) if start + ready < len(uv[0]) else None
        return [self._remember(filled.rows(0, ready, self._rate_hz))] if ready else []

    def _fill_channel(self, uv: Floats, holes: NDArray[np.uint8], final: bool) -> int:
        """Fill in place. Returns where the first hole that must still wait begins, or the end."""
        missing = np.isnan(uv)
        if not missing.any():
            return len(uv)
        edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
        starts, ends = edges[::2], edges[1::2]
        for (start, next_start), end in zip(pairwise([*starts, len(uv)]), ends, strict=True):
            before_uv = uv[max(0, start - _FIT_SAMPLES) : start]
            if start and holes[start - 1] == Hole.LOST:
                uv[start:end], holes[start:end] = uv[start - 1], Hole.LOST
            elif end - start > self._longest:
                uv[start:end], holes[start:end] = before_uv.mean() if start else 0.0, Hole.LOST
            elif final or next_start < len(uv) or end + _ORDER <= len(uv):
                after_uv = uv[end : min(end + _ORDER, next_start)]
                uv[start:end] = bridge(before_uv, end - start, after_uv)
                holes[start:end] = Hole.BRIDGED
            else:
                return int(start)
        return len(uv)


def conceal(chunks: Iterable[Chunk], rate_hz: float = RATE_HZ) -> Iterator[Chunk]:
    """Pass a whole stream through a `Concealer`."""
    concealer = Concealer(rate_hz)
    for chunk in chunks:
        yield from concealer.feed(chunk)
    yield from concealer.flush()
