"""Distinguishes a file's holes and gaps from mere jitter in its timestamps.

A row's *lag* is its timestamp minus the time expected from the number of rows before it. A late
packet raises the lag only until the backlog has arrived. Lost samples raise it for good.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from muse_agent.protocol.classic import SAMPLES_PER_PACKET
from muse_agent.recordings.inference.blocks import Block, Flags, count_near, overlapping, sum_near
from muse_agent.recordings.inference.timing import fill_times, step_tolerance_s
from muse_agent.recordings.markers import Piece
from muse_agent.samples import MAX_HOLE_S, Chunk, Floats

# A delay that is not made up within this many rows, 8 s at 256 Hz, is a loss.
_REACH = 2048
_CHUNK = 256
# A step back of more than this is not jitter: files were joined, or a clock was set.
MAX_STEP_BACK_S = 2.0
# The rows of one burst of packets share a timestamp, so a loss can be located only to within about
# this many rows.
_BURST = 48


def cut(
    blocks: Iterable[Block],
    rate_hz: float,
    period_s: float,
    centred: bool = False,
    least_loss: int = 1,
) -> Iterator[Piece]:
    """Chunks at the file's own rate: short losses as NaN, longer ones as gaps, jitter removed.

    Args:
        blocks: With times in seconds. Without any, the first sample is at zero.
        period_s: The step of the file's clock, which may run fast or slow.
        centred: Whether the true times run through the middle of the jitter. Otherwise the stamps
            are arrivals, which can only be late, and the earliest of them are believed.
        least_loss: A jump of the clock by fewer samples than this is not taken for a loss.
    """
    longest = round(MAX_HOLE_S * rate_hz)
    for batch, new in overlapping(_received(blocks, period_s), _REACH, 2 * _REACH):
        lost, steady_s = _find_losses(batch, period_s, centred)
        lost[(lost < least_loss) & (batch.empty == 0) & (batch.lost == 0)] = 0
        starts = np.union1d(range(new.start, new.stop, _CHUNK), new.start + lost[new].nonzero()[0])
        for start, end in pairwise([*starts.tolist(), new.stop]):
            time_s, numbers = float(steady_s[start]), batch.numbers[start:end]
            if 0 < lost[start] <= longest:
                n, present = int(lost[start]), int(min(lost[start], batch.empty[start]))
                hole = Chunk(np.full((batch.uv.shape[1], n), np.nan), time_s - n * period_s)
                yield Piece(
                    hole, numbers[0] - np.arange(n, 0, -1).clip(1, present + 1), n - present
                )
            yield Piece(Chunk(batch.uv[start:end].T, time_s, bool(lost[start] > longest)), numbers)


def _received(blocks: Iterable[Block], period_s: float) -> Iterator[Block]:
    """Drop the empty rows. Give each other row a time, and a count of the empty rows before it."""
    last_s, lost, empty = None, 0.0, 0
    for block in blocks:
        times, kept = block.times, np.flatnonzero(~np.isnan(block.uv).all(axis=1))
        if not len(kept):
            lost, empty = lost + float(block.lost.sum()), empty + len(times)
            continue
        if not (timed := np.abs(times) < 1e12).all():
            times = fill_times(
                times, timed, None if last_s is None else last_s + empty * period_s, period_s
            )
        losses = np.add.reduceat(block.lost[: kept[-1] + 1], np.append(0, kept[:-1] + 1))
        losses[0] += lost
        empties = np.diff(kept, prepend=-1 - empty) - 1
        yield Block(times[kept], block.uv[kept], losses, empties, block.numbers[kept])
        last_s, lost = float(times[kept[-1]]), float(block.lost[kept[-1] + 1 :].sum())
        empty = len(times) - 1 - int(kept[-1])


def _find_losses(batch: Block, period_s: float, centred: bool) -> tuple[Floats, Floats]:
    """How many samples are missing before each row, and each row's time without its jitter."""
    times_s = _without_spikes(batch.times, period_s)
    excess = np.diff(times_s, prepend=times_s[0] - period_s) - period_s
    restart = excess < -MAX_STEP_BACK_S
    excess[restart] = 0
    jump = excess > 0.7 * period_s
    uneven = ~jump & (np.abs(excess) > step_tolerance_s(period_s))
    # Where all steps but the jumps are even, the clock counts samples, and each jump is a loss.
    jittery = count_near(uneven, _REACH) > 0
    by_clock = np.where(jump, np.round(excess / period_s), 0)
    agrees = jump & (batch.empty > 0) & (np.abs(by_clock - batch.empty) <= 0.06 * batch.empty)
    lost = np.where(agrees, batch.empty, by_clock)
    if jittery.any():
        lost = np.where(jittery, _empty_samples(batch, excess / period_s), lost)
    lost = np.where(restart, np.inf, np.maximum(lost, batch.lost))
    lost[0] = 0
    if not jittery.any():
        return lost, times_s
    unknown = np.isinf(lost)
    excess -= np.where(jittery & ~unknown, lost, 0) * period_s
    unseen, delay = _hidden_losses(excess, jittery & (count_near(unknown, _BURST) == 0), period_s)
    if centred:
        delay -= _usual_delay(delay)
    return lost + unseen, times_s - np.where(jittery, delay, 0)


def _usual_delay(delay: Floats) -> Floats:
    """The mean delay around each row. It is capped first, so that a stall moves it little."""
    capped = np.minimum(delay, 3 * np.median(delay))
    return sum_near(capped, _REACH // 2) / sum_near(np.ones(len(delay)), _REACH // 2)


def _empty_samples(batch: Block, excess: Floats) -> Floats:
    """The empty rows that stand for lost samples, and not for an event or another sensor."""
    # No packet holds fewer than two samples, so a single empty row is not a loss.
    empty = np.where(batch.empty > 1, batch.empty, 0.0)
    takes_no_time = empty.sum() > max(0.05 * len(empty), 2 * excess.clip(max=_CHUNK).sum())
    return np.zeros(len(empty)) if takes_no_time else empty


def _hidden_losses(excess: Floats, possible: Flags, period_s: float) -> tuple[Floats, Floats]:
    """The samples lost before each row under a jittery clock, and each row's delay."""
    lost = np.zeros(len(excess))
    lag = np.cumsum(excess)
    floor = _least_ahead(lag)
    delay = lag - floor
    rise = floor - (lag - excess)
    last = -_REACH
    for row in np.flatnonzero(possible & (rise > 1.5 * period_s)).tolist():
        start = max(0, row - _REACH)
        jitter_s = np.quantile(delay[start : row + _REACH], 0.9)
        # Near the end there are too few rows to see a backlog arrive.
        least_s = (0.75 if row + _CHUNK < len(lag) else 3) * jitter_s
        if rise[row] <= least_s:
            continue
        if row - last < _BURST // 4:
            lost[last] += round(rise[row] / period_s)
            continue
        # A few rows that were stamped too early also end in a rise. Unlike a loss, they leave the
        # median lag as it was.
        before = lag[max(start, last) : row]
        if np.median(lag[row : row + _REACH]) - np.median(before) > rise[row] / 2:
            n = max(lag[row : row + _CHUNK].min() - before[-_CHUNK:].min(), rise[row]) / period_s
            # A jittery clock is accurate only to a few samples, and most headbands lose whole
            # packets, so round to packets.
            packets = round(n / SAMPLES_PER_PACKET)
            lost[row], last = packets * SAMPLES_PER_PACKET or round(n), row
    return lost, delay


def _without_spikes(times_s: Floats, period_s: float) -> Floats:
    """Mend a single wild timestamp between two that agree."""
    before, here, after = times_s[:-2], times_s[1:-1], times_s[2:]
    wild = (np.abs(here - before) > MAX_STEP_BACK_S) & (np.abs(after - before) < _BURST * period_s)
    mended = times_s.copy()
    mended[1:-1][wild] = before[wild] + period_s
    return mended


def _least_ahead(values: Floats) -> Floats:
    """The minimum of each value and the `_REACH - 1` values after it."""
    least, span = values.copy(), 1
    while span < min(_REACH, len(values)):
        least[:-span] = np.minimum(least[:-span], least[span:])
        span *= 2
    return least
