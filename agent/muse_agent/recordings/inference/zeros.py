"""Finds the packets that muse-lsl never received, which it writes as twelve zeros."""

from collections.abc import Iterable, Iterator

import numpy as np

from muse_agent.protocol.classic import SAMPLES_PER_PACKET
from muse_agent.recordings.inference.blocks import Block, overlapping
from muse_agent.samples import RATE_HZ, Floats

# A run of zeros longer than this is not a loss but a flat channel, which means bad contact.
_LONGEST = RATE_HZ
# A file may start or end within a packet.
_SHORTEST_AT_AN_END = 4
# A channel that stays this close to zero reaches it twelve times in a row by chance.
_FLAT_UV = 1.5


def without_zeros(blocks: Iterable[Block]) -> Iterator[Block]:
    """Blocks of microvolts around zero, with NaN for each packet of zeros."""
    reach = _LONGEST + 2 * SAMPLES_PER_PACKET
    for batch, new in overlapping(blocks, reach, reach):
        uv = batch.uv.copy()
        for channel, values in enumerate(batch.uv.T):
            for start, end in _lost_runs(values):
                uv[start:end, channel] = np.nan
        yield batch._replace(uv=uv).take(new)


def _lost_runs(uv: Floats) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(uv == 0, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    shortest = np.where((starts == 0) | (ends == len(uv)), _SHORTEST_AT_AN_END, SAMPLES_PER_PACKET)
    fits = (ends - starts >= shortest) & (ends - starts <= _LONGEST)
    for start, end in zip(starts[fits].tolist(), ends[fits].tolist(), strict=True):
        around = uv[max(0, start - SAMPLES_PER_PACKET) : end + SAMPLES_PER_PACKET]
        if (np.abs(around) > _FLAT_UV).any():
            yield start, end
