"""Blocks of rows read from a file, and overlapping batches that give each row its context."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muse_agent.samples import Floats

Flags = NDArray[np.bool_]
Counts = NDArray[np.int64]

_BATCH = 2**14


class Block(NamedTuple):
    """Like `Rows`, but with NaN in place of any value that cannot be microvolts.

    Attributes:
        empty: How many rows without any value were set aside just before each row.
        numbers: Each row's number in the file, by which its markers find it.
    """

    times: Floats
    uv: Floats
    lost: Floats
    empty: Counts
    numbers: Counts

    def take(self, rows: slice | Flags) -> "Block":
        times, uv, lost, empty, numbers = self
        return Block(times[rows], uv[rows], lost[rows], empty[rows], numbers[rows])


def joined(blocks: Sequence[Block]) -> Block:
    return Block(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


def overlapping(blocks: Iterable[Block], before: int, after: int) -> Iterator[tuple[Block, slice]]:
    """Batches that overlap, each with the slice of its new rows. The others are only context."""
    held: list[Block] = []
    start = count = 0
    for block in blocks:
        held += [block] if len(block.times) else []
        if (count := count + len(block.times)) >= before + _BATCH + after:
            batch = joined(held)
            yield batch, slice(start, count - after)
            held = [batch.take(slice(count - after - before, None))]
            start, count = before, before + after
    if count > start:
        yield joined(held), slice(start, count)


def count_near(flags: Flags, reach: int) -> Counts:
    """How many flags are set within `reach` rows of each row."""
    return sum_near(flags, reach).astype(np.int64)


def sum_near(values: Floats | Flags, reach: int) -> Floats:
    """The sum of the values within `reach` rows of each row."""
    sums = np.cumsum(np.pad(values, (reach + 1, reach)), dtype=np.float64)
    return sums[2 * reach + 1 :] - sums[: len(values)]
