"""Puts trials that were cut from one recording back in the order in which they happened."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from muse_agent.samples import RATE_HZ, Chunk
from muse_training.datasets import Trial

NO_DELAY = (
    "Each label is its own recording or cut, so the smoothed score leaves out the delay after a "
    "change of label."
)


def runs(trials: Sequence[Trial]) -> list[list[int]]:
    """The indices of the trials of each continuous recording, in the order of time.

    A trial that is a whole file, or that its data set provides already cut out, is a run of its
    own.
    """
    found: dict[str | int, list[int]] = {}
    for index, trial in enumerate(trials):
        found.setdefault(trial.recording if trial.whole else index, []).append(index)
    return [sorted(run, key=lambda index: _seconds(trials[index])[0]) for run in found.values()]


def run_numbers(trials: Sequence[Trial]) -> NDArray[np.int_]:
    """A number for each trial's run: its recording, or the part of it with one day and fit."""
    numbers: dict[tuple[str | None, ...], int] = {}
    return np.array([numbers.setdefault((t.recording, t.day, t.fit), len(numbers)) for t in trials])


def places(trials: Sequence[Trial], chunks: Sequence[Chunk]) -> list[tuple[int, int]]:
    """Each trial's first sample and the one after its last, in the chunks of `Trial.whole`."""
    edges = samples_before([time_s for trial in trials for time_s in _seconds(trial)], chunks)
    return list(zip(edges[::2], edges[1::2], strict=True))


def samples_before(times_s: Sequence[float], chunks: Sequence[Chunk]) -> list[int]:
    """How many samples of the chunks of `Trial.whole` lie before each time."""
    counts = np.array([chunk.uv.shape[1] for chunk in chunks], int)
    starts_s = np.array([chunk.time_s for chunk in chunks], float)
    return [int(np.clip(np.round((t - starts_s) * RATE_HZ), 0, counts).sum()) for t in times_s]


def adjoins(earlier: Trial, later: Trial) -> bool:
    """Whether two trials of a run follow each other with at most 0.25 s between them."""
    return _seconds(later)[0] - _seconds(earlier)[1] <= 0.25


def changes_label(trials: Sequence[Trial]) -> bool:
    """Whether any recording runs from one label into another."""
    return any(len({trials[index].label for index in run}) > 1 for run in runs(trials))


def _seconds(trial: Trial) -> tuple[float, float]:
    span = trial.span
    return (span.start_s, span.end_s or np.inf) if span else (0, np.inf)
