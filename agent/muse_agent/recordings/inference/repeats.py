"""Finds rows and packets that a script wrote twice."""

from collections.abc import Iterable, Iterator

import numpy as np

from muse_agent.recordings.inference.blocks import Block, Counts, Flags, count_near, overlapping
from muse_agent.samples import Floats

# How far back a row's first copy may lie: 32 s at 256 Hz.
_REACH = 8192
_PACKET = 12
_SEVERAL = 6


class Repeats:
    """Drops each row that has the time and the values of an earlier one.

    Where rows share their timestamps, a saturated electrode or mere chance also gives equal rows.
    In such a file a row is dropped only if several rows near it are repeats too, of values that
    occur at no other time.

    Args:
        channels: Those whose values are compared.

    Attributes:
        dropped: How many so far.
    """

    def __init__(self, channels: slice = slice(None)) -> None:
        self._channels = channels
        self.dropped = 0
        self._times_are_distinct = self._is_doubled = False

    def drop(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for batch, new in overlapping(blocks, _REACH, 2 * _PACKET):
            repeated = self._find(batch.times, batch.uv[:, self._channels])[new]
            self.dropped += int(repeated.sum())
            yield batch.take(new).take(~repeated)

    def _find(self, times: Floats, uv: Floats) -> Flags:
        if (np.diff(times) > 0).all() or np.isnan(times).all():
            return np.zeros(len(times), bool)
        values = _kinds(uv)
        stamps = np.unique(times, return_inverse=True, equal_nan=False)[1]
        lag = _lags(values * len(times) + stamps)
        first, repeated = lag == 0, (lag > 0) & (lag <= _REACH)
        singular = np.bincount(values[first])[values] == 1
        second = repeated & singular & first[np.arange(len(lag)) - lag]
        if len(own := stamps[first & singular]) > 100:
            self._times_are_distinct = len(np.unique(own)) > 0.99 * len(own)
            self._is_doubled = second.sum() > len(own) / 2
        moving = repeated & (np.diff(values, prepend=-1) != 0)
        if self._times_are_distinct:
            repeated &= singular | self._is_doubled | (count_near(moving, _PACKET) >= _SEVERAL)
        else:
            repeated &= count_near(second | (moving & singular), _PACKET) >= _SEVERAL
        return repeated


def repeated_share(uv: Floats) -> float:
    """The share of rows that equal a recent row, whatever their times.

    Rows that occur many times, as they do while an electrode is saturated, are not counted.
    """
    values = _kinds(uv)
    lag = _lags(values)
    return float(np.mean((lag > 0) & (lag <= 4 * _PACKET) & (np.bincount(values)[values] <= 4)))


def _kinds(uv: Floats) -> Counts:
    """A number for each row, which equal rows share."""
    weights = np.sqrt(np.arange(uv.shape[1]) + np.pi)
    sums = (np.nan_to_num(uv, nan=np.e) * weights).sum(axis=1)
    return np.unique(sums, return_inverse=True)[1]


def _lags(keys: Counts) -> Counts:
    """How many rows back the same key last occurred, or 0 at its first occurrence."""
    order = np.argsort(keys, kind="stable")
    lags = np.zeros(len(keys), np.int64)
    lags[order[1:]] = np.diff(order) * (np.diff(keys[order]) == 0)
    return lags
