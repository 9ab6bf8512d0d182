"""Cuts each trial's epoch from its continuously filtered recording, as the agent does."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from muse_agent.dsp.iir import LEAD_IN, make_filter
from muse_agent.errors import RecordingError
from muse_agent.model.frontend import MAX_EPOCH_SAMPLES, Frontend, stretches
from muse_agent.samples import RATE_HZ, Chunk, Floats
from muse_training.datasets import Trial
from muse_training.datasets.matrices import is_matrix
from muse_training.datasets.selection import Selection
from muse_training.recipes import EpochTimes, Recipe
from muse_training.windows.continuity import runs, samples_before

INCOMPLETE = (
    "the epoch is not whole. It lies at a gap or an end of the recording, where the filter needs "
    "0.25 s to start."
)
# How many trials are read to learn their length, where the data set does not state it.
_MEASURED_TRIALS = 20
# An electrode that is unusable in a larger share of the trials is left out of the model.
MOST_UNUSABLE = 0.3


class Cut(NamedTuple):
    """One epoch, in the shapes that `answer_trial` takes.

    Attributes:
        onset: The number of the marker's sample in its recording.
        time_s: The marker's time on the recording's clock, if the trial is a file of its own.
    """

    raw_uv: Floats
    filtered_uv: Floats
    holes: NDArray[np.uint8] | None
    onset: int
    time_s: float | None

    def on(self, rows: Sequence[int]) -> tuple[Floats, Floats, NDArray[np.uint8] | None]:
        """The raw signal, the filtered signal and the holes of some channels."""
        at = list(rows)
        return self.raw_uv[at], self.filtered_uv[at], None if self.holes is None else self.holes[at]


def cut_epochs(frontend: Frontend, trials: Sequence[Trial]) -> Iterator[Cut | str]:
    """The epoch of each trial of one of `continuity.runs`, or why it has none."""
    assert frontend.trial
    try:
        chunks = (trials[0].whole or trials[0].load)(frontend.channels)
    except RecordingError as error:
        yield from [str(error)] * len(trials)
        return
    parts = list(stretches(chunks))
    onsets = samples_before([t.onset_s for t in trials], chunks) if trials[0].whole else [0]
    origin = LEAD_IN if _comes_cut(trials[0]) else 0
    if parts and not origin and min(onsets) < LEAD_IN and not any(t.marker for t in trials):
        # The trial begins with its file, so the filter starts on a mirror image of its beginning.
        parts[0], origin = _mirrored(parts[0]), LEAD_IN
    firsts = [0, *accumulate(part.uv.shape[1] for part in parts)]
    filtered = [make_filter(frontend.filter, len(part.uv)).process(part.uv) for part in parts]
    time_s = parts[0].time_s if parts and not trials[0].whole else None
    for onset in onsets:
        first = origin + onset + frontend.trial.start_samples
        index = max(0, bisect_right(firsts, first) - 1)
        start = first - firsts[index]
        stop = start + frontend.trial.length_samples
        if index == len(parts) or start < LEAD_IN or stop > parts[index].uv.shape[1]:
            yield INCOMPLETE
            continue
        part = parts[index]
        holes = None if part.holes is None else part.holes[:, start - LEAD_IN : stop]
        yield Cut(part.uv[:, start:stop], filtered[index][:, start:stop], holes, onset, time_s)


def loose_channels(frontend: Frontend, trials: Sequence[Trial]) -> tuple[str, ...]:
    """The channels that are unusable in too many epochs; or none, if that is true of them all."""
    alone = structs.replace(frontend, each_channel=True)
    faults = [
        alone.row_faults(cut.raw_uv, cut.filtered_uv, cut.holes)
        for run in runs(trials)
        for cut in cut_epochs(frontend, [trials[index] for index in run])
        if not isinstance(cut, str)
    ]
    loose = np.mean(np.array(faults) != 0, axis=0) > MOST_UNUSABLE
    return () if loose.all() else tuple(compress(frontend.channels, loose))


def with_epoch(recipe: Recipe, selection: Selection) -> tuple[Recipe, list[str]]:
    """A trial recipe with its epoch spelt out, and notes for the user on how it was chosen.

    Times that the recipe leaves out come from the data's trials. A trial that has only a start
    marker is one window long.
    """
    assert recipe.trial is not None
    trials, notes = selection.trials, []
    start_s, length_s, window_s = recipe.trial.start_s, recipe.trial.length_s, recipe.window_s
    offsets_s = [t.span.start_s - t.onset_s if t.span else 0.0 for t in trials]
    offset_s = float(np.clip(np.median(offsets_s), -5, 30))
    if start_s is None:
        start_s = offset_s
    elif abs(offset_s) > 1 / RATE_HZ and abs(offset_s - start_s) > 1 / RATE_HZ:
        notes.append(
            f"The recipe starts each epoch {start_s:g} s after its marker, so start_s in the "
            "labels is not used. To move the epoch, edit [trial] in a copy of the recipe."
        )
    if length_s is None and (stated_s := _usual_length_s(selection)):
        length_s = stated_s + offset_s - start_s
        if length_s - 2 * recipe.trim_s >= window_s:
            start_s, length_s = min(start_s + recipe.trim_s, 30), length_s - 2 * recipe.trim_s
        if length_s > (longest_s := MAX_EPOCH_SAMPLES / RATE_HZ):
            length_s = longest_s
            notes.append(f"An epoch lasts at most {longest_s:g} s, so later signal is not used.")
        if length_s < window_s and _allows_window(recipe, length_s):
            notes.append(
                f"The trials are too short for windows of {window_s:g} s: using {length_s:.3g} s."
            )
            window_s = length_s
    times = EpochTimes(start_s, max(length_s or 0.0, window_s))
    return structs.replace(recipe, window_s=window_s, trial=times), notes


def _usual_length_s(selection: Selection) -> float | None:
    """A length that nine trials in ten reach, or None if the data gives no ends."""
    ended = [t for t in selection.trials if not (t.marker and t.marker.open_ended)]
    lengths_s = [
        t.span.end_s - t.span.start_s for t in ended if t.span and t.span.end_s and t.span.end_s > 0
    ]
    if not lengths_s:
        for trial in ended[:: max(1, len(ended) // _MEASURED_TRIALS)]:
            # A file that cannot be read is reported when its epoch is cut.
            with suppress(RecordingError):
                n_samples = sum(chunk.uv.shape[1] for chunk in trial.load(selection.channels))
                lengths_s.append((n_samples - LEAD_IN * _comes_cut(trial)) / RATE_HZ)
    return round(sorted(lengths_s)[len(lengths_s) // 10], 4) if lengths_s else None


def _allows_window(recipe: Recipe, window_s: float) -> bool:
    """Whether the recipe's features can be computed from a window so short."""
    try:
        structs.replace(recipe, window_s=window_s).check()
    except ValueError:
        return False
    return window_s >= 0.125


def _comes_cut(trial: Trial) -> bool:
    """Whether the trial comes as an array of its own, with `LEAD_IN` samples mirrored before it."""
    return not trial.whole and (trial.span is None or is_matrix(trial.span.path))


def _mirrored(chunk: Chunk) -> Chunk:
    before = ((0, 0), (LEAD_IN, 0))
    holes = None if chunk.holes is None else np.pad(chunk.holes, before, mode="reflect")
    return replace(chunk, uv=np.pad(chunk.uv, before, mode="reflect"), holes=holes)
