"""Spectra for pictures. They are medians over seconds, which a burst of artefact barely moves."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import periodogram

from muse_agent.samples import RATE_HZ, Chunk, Floats, Hole, join
from muse_training.datasets import Trial

TOP_HZ = 65
HOP = RATE_HZ // 4
# A second with a larger share bridged would show the concealment rather than the signal.
_MOST_BRIDGED = 1 / 3
_FLOOR = 1e-6
_STEP_DB, _STEPS = 0.05, 4000


def decibels(power: Floats) -> Floats:
    """Relative to 1 µV²/Hz."""
    levels: Floats = 10 * np.log10(power + _FLOOR)
    return levels


class Seconds:
    """Cuts a stream into overlapping one-second windows, none of which spans a gap."""

    def __init__(self) -> None:
        self._held: Chunk | None = None

    @property
    def held(self) -> int:
        """The samples from the start of the next second to the end of the last chunk."""
        return self._held.uv.shape[1] if self._held else 0

    def power(self, chunk: Chunk) -> Floats:
        """µV²/Hz of the seconds that end in `chunk`, shape (seconds, channels, whole hertz).

        It is NaN where too little of a channel was measured.
        """
        self._held = held = join([self._held, chunk]) if self._held and not chunk.gap else chunk
        if self.held < RATE_HZ:
            return np.empty((0, len(chunk.uv), TOP_HZ + 1))
        uv, marks = (
            sliding_window_view(values, RATE_HZ, axis=1)[:, ::HOP].swapaxes(0, 1)
            for values in (held.uv, held.marks())
        )
        power: Floats = periodogram(uv, RATE_HZ, "hann")[1][..., : TOP_HZ + 1]
        bridged = (marks == Hole.BRIDGED).mean(axis=-1)
        power[(bridged > _MOST_BRIDGED) | (marks == Hole.LOST).any(axis=-1)] = np.nan
        self._held = held.rows(len(uv) * HOP, None)
        return power


class RunningMedian:
    """The median of any number of spectra in fixed memory, from a histogram of their levels."""

    def __init__(self, n_channels: int) -> None:
        self._counts = np.zeros((n_channels, TOP_HZ + 1, _STEPS), np.int32)

    def add(self, power: Floats) -> None:
        """Take the result of `Seconds.power`."""
        second, channel, hertz = np.nonzero(np.isfinite(power))
        steps = 10 * np.log10(power[second, channel, hertz] / _FLOOR + 1) / _STEP_DB
        np.add.at(self._counts, (channel, hertz, steps.round().clip(0, _STEPS - 1).astype(int)), 1)

    def power(self) -> Floats:
        """Shape (channels, hertz); NaN for a channel that was never measured."""
        below = self._counts.cumsum(axis=-1)
        middle = (2 * below >= below[..., -1:]).argmax(axis=-1)
        return np.where(below[..., -1] > 0, _FLOOR * 10 ** (middle * _STEP_DB / 10), np.nan)


def by_label(trials: Iterable[Trial], channels: Sequence[str]) -> dict[str, Floats]:
    """Each label's spectrum in dB, shape (channels, hertz): the median of its trials' medians."""
    found: dict[str, list[Floats]] = {}
    for trial in trials:
        seconds = Seconds()
        power = np.concatenate([seconds.power(chunk) for chunk in trial.load(channels)])
        if len(power):
            found.setdefault(trial.label, []).append(_median(decibels(power)))
    return {label: _median(np.array(found[label])) for label in sorted(found)}


def _median(values: Floats) -> Floats:
    """Along the first axis. A channel that was never measured stays NaN."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        middle: Floats = np.nanmedian(values, axis=0)
    return middle
