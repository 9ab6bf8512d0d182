"""Reads the windows of one continuous recording, for one or several front ends."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muse_agent.errors import RecordingError
from muse_agent.model.frontend import Frontend, WindowTable, extract
from muse_agent.model.trial import epoch_windows
from muse_agent.samples import RATE_HZ, Chunk
from muse_training.classifiers.base import Ints
from muse_training.datasets import Trial, limits
from muse_training.windows.continuity import places
from muse_training.windows.epochs import cut_epochs

Mask = NDArray[np.bool_]

# The filter runs for this many samples before the first window, so that its start-up transient has
# faded.
_SETTLING = 4 * RATE_HZ


class Read(NamedTuple):
    """One trial. A `sample` of its tables counts from the trial's start.

    Attributes:
        own: For each front end, the windows that lie wholly in the trial; or why there are none.
        longest: The trial's longest run of samples without a gap.
        time_s: When it began, on its file's clock.
        start: The samples of its recording before it.
        lead: For each front end, the windows between the previous trial and this one. It is empty
            for a trial that is a whole file.
    """

    own: list[WindowTable] | str
    longest: int = 0
    time_s: float | None = None
    start: int = 0
    lead: Sequence[WindowTable] = ()


def read_run(
    frontends: Sequence[Frontend], trim: int, memory: int, trials: Sequence[Trial]
) -> list[Read]:
    """The trials of one of `continuity.runs`.

    Args:
        frontends: They share one window and hop. The first has the channels of all the others.
        trim: Samples to leave out at both ends of a trial.
        memory: For how many samples a window still affects the smoothed answer.
    """
    reads = [_read_trial(frontends, trim, trial) for trial in trials]
    if not (whole := trials[0].whole) or all(isinstance(read.own, str) for read in reads):
        return reads
    chunks = whole(frontends[0].channels)
    spans, heard = {}, 0
    for index, (start, _) in enumerate(places(trials, chunks)):
        if not isinstance(own := reads[index].own, str):
            spans[index] = start, max(heard, start - memory), start + int(own[0].sample[0])
            heard = start + int(own[0].sample[-1])
    margin = frontends[0].window_samples + _SETTLING
    near, samples = _near(chunks, [(first - margin, stop) for _, first, stop in spans.values()])
    tables = _extract(frontends, near)
    ends = samples[tables[0].sample - 1] + 1
    # A window just before the trial's first would count that moment twice.
    half_hop = frontends[0].hop_samples // 2
    for index, (start, first, stop) in spans.items():
        kept = (ends > first + half_hop) & (ends < stop - half_hop)
        lead = [replace(rows(table, kept), sample=ends[kept] - start) for table in tables]
        reads[index] = reads[index]._replace(start=start, lead=lead)
    return reads


def read_epochs(frontends: Sequence[Frontend], trials: Sequence[Trial]) -> list[Read]:
    """As `read_run`, for trial models. A trial starts at its marker, and nothing leads up to it."""
    first = frontends[0]
    assert first.trial
    channels = [[first.channels.index(name) for name in f.channels] for f in frontends]
    reads, n_values = [], 0
    for cut in cut_epochs(first, trials):
        if isinstance(cut, str):
            reads.append(Read(cut))
            continue
        tables = [epoch_windows(f, *cut.on(at)) for f, at in zip(frontends, channels, strict=True)]
        limits.check_features(n_values := n_values + sum(table.inputs.size for table in tables))
        own = [replace(table, sample=table.sample + first.trial.start_samples) for table in tables]
        reads.append(Read(own, time_s=cut.time_s, start=cut.onset))
    return reads


def rows(table: WindowTable, kept: Mask) -> WindowTable:
    """The windows of `table` that are `kept`."""
    return WindowTable(
        table.sample[kept], table.inputs[kept], table.faults[kept], table.long_gaps[kept]
    )


def _read_trial(frontends: Sequence[Frontend], trim: int, trial: Trial) -> Read:
    try:
        chunks = trial.load(frontends[0].channels)
    except RecordingError as error:
        return Read(str(error))
    total = run = longest = 0
    for chunk in chunks:
        total += chunk.uv.shape[1]
        run = chunk.uv.shape[1] + (0 if chunk.gap else run)
        longest = max(longest, run)
    limits.check_features(total * limits.features_a_sample(frontends))
    tables = _extract(frontends, chunks)
    ends = tables[0].sample
    if not len(ends):
        return Read(f"its {longest / RATE_HZ:.1f} s without a gap hold no window.", longest)
    inner = (ends - frontends[0].window_samples >= trim) & (ends <= total - trim)
    own = [rows(table, inner) for table in tables] if inner.any() else tables
    return Read(own, longest, chunks[0].time_s)


def _extract(frontends: Sequence[Frontend], chunks: Sequence[Chunk]) -> list[WindowTable]:
    tables = [extract(frontends[0], chunks)]
    for frontend in frontends[1:]:
        at = [frontends[0].channels.index(name) for name in frontend.channels]
        narrow = (
            replace(c, uv=c.uv[at], holes=None if c.holes is None else c.holes[at]) for c in chunks
        )
        tables.append(extract(frontend, narrow))
    return tables


def _near(chunks: Sequence[Chunk], spans: list[tuple[int, int]]) -> tuple[list[Chunk], Ints]:
    """The chunks that overlap any span, and the original position of each of their samples."""
    firsts, stops = np.array(spans).T
    kept, samples, at, skipped = [], [np.empty(0, int)], 0, False
    for chunk in chunks:
        end = at + chunk.uv.shape[1]
        if touches := bool(((firsts < end) & (stops > at)).any()):
            kept.append(replace(chunk, gap=chunk.gap or skipped))
            samples.append(np.arange(at, end))
        at, skipped = end, not touches
    return kept, np.concatenate(samples)
