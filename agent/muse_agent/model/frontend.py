"""From signal to a classifier's input. The agent and training both run this code."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
from msgspec import UNSET, Meta, Struct, UnsetType
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from muse_agent.dsp.cleaning import AnyCleaner
from muse_agent.dsp.concealment import conceal
from muse_agent.dsp.contact import FLAT_UV, Fault, faults, too_filled
from muse_agent.dsp.features import AnyFeature
from muse_agent.dsp.iir import LEAD_IN, Cascade, make_filter
from muse_agent.dsp.spectrum import Windows
from muse_agent.samples import MAX_HOLE_S, RATE_HZ, UV_PER_COUNT, Chunk, Floats, join

Name = Annotated[str, Meta(min_length=1, max_length=100)]

MAX_EPOCH_SAMPLES = 30 * RATE_HZ
# A state and its evidence outlast a few lost packets. They are withdrawn once this much signal has
# gone missing since the last whole window, in one gap or in many.
LONGEST_MISSED_S = 5.0
# Offline, windows are computed in batches of this many samples (8 MB), to bound the memory used.
_BATCH_SAMPLES = 2**20


class Epoch(Struct, frozen=True, forbid_unknown_fields=True):
    """The stretch of signal that a trial model classifies, counted from the marker's own sample.

    Attributes:
        start_samples: Negative if the epoch begins before the marker.
        length_samples: If this holds more than one of the model's windows, they vote.
    """

    start_samples: Annotated[int, Meta(ge=-5 * RATE_HZ, le=MAX_EPOCH_SAMPLES)]
    length_samples: Annotated[int, Meta(ge=32, le=MAX_EPOCH_SAMPLES)]

    @property
    def end_samples(self) -> int:
        """From the marker's sample to the first sample after the epoch."""
        return self.start_samples + self.length_samples


class Frontend(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Everything that decides a model's input.

    Attributes:
        each_channel: If true, the classifier sees one channel at a time and its answers are
            pooled over the usable ones. If false it sees all at once, and all must be usable.
        max_rms_uv: A channel whose filtered window is larger than this holds an artefact.
        min_rms_uv: One that is smaller than this has no contact.
        max_steady_uv: One whose typical eighth of a window has a larger RMS than this holds an
            artefact too. With a high `max_rms_uv`, this lets a blink through but not lasting noise.
        trial: If set, the model answers once for each marker, from this epoch. If unset (which is
            falsy), it answers for a window that slides along the signal.
    """

    channels: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=128)]
    rate_hz: int = RATE_HZ
    uv_per_count: float = UV_PER_COUNT
    filter: Cascade
    window_samples: Annotated[int, Meta(ge=32, le=30 * RATE_HZ)]
    hop_samples: Annotated[int, Meta(ge=16, le=30 * RATE_HZ)]
    cleaning: Annotated[tuple[AnyCleaner, ...], Meta(max_length=4)] = ()
    features: Annotated[tuple[AnyFeature, ...], Meta(min_length=1, max_length=16)]
    each_channel: bool = False
    max_rms_uv: Annotated[float, Meta(gt=0, le=1e6)] = 100.0
    min_rms_uv: Annotated[float, Meta(gt=0, le=1e6)] = FLAT_UV
    # An unset field is left out of the file, so an agent that does not know it can load the model.
    max_steady_uv: Annotated[float, Meta(gt=0, le=1e6)] | UnsetType = UNSET
    trial: Epoch | UnsetType = UNSET

    def __post_init__(self) -> None:
        if self.rate_hz != RATE_HZ or self.uv_per_count != UV_PER_COUNT:
            raise ValueError(f"the signal must be {RATE_HZ} Hz at {UV_PER_COUNT} µV a count")
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("a channel is named twice")
        if self.trial and self.trial.length_samples < self.window_samples:
            raise ValueError("the trial is shorter than the window. Lower window_s")
        self.input_names()

    def feature_names(self) -> list[str]:
        """The name of each value that one channel gives."""
        return [name for f in self.features for name in f.names(self.window_samples)]

    def input_names(self) -> list[str]:
        """The name of each column of the classifier's input."""
        names = self.feature_names()
        return names if self.each_channel else [f"{c}_{n}" for c in self.channels for n in names]

    def inputs(self, windows: Windows) -> Floats:
        """Shape (..., rows, columns): a row for each channel if `each_channel`, else one."""
        for step in self.cleaning:
            windows = Windows(step.apply(windows.uv))
        values = np.concatenate([feature.compute(windows) for feature in self.features], axis=-1)
        return values if self.each_channel else values.reshape(*values.shape[:-2], 1, -1)

    def row_faults(
        self, raw_uv: Floats, filtered_uv: Floats, holes: NDArray[np.uint8] | None = None
    ) -> list[Fault]:
        """The `Fault` of each row of one window's `inputs`. `holes` start `LEAD_IN` early."""
        steady_uv = self.max_steady_uv or math.inf
        by_channel = faults(raw_uv, filtered_uv, self.max_rms_uv, self.min_rms_uv, steady_uv)
        if holes is not None:
            for channel in np.flatnonzero(too_filled(holes)):
                by_channel[channel] = Fault.GAP
        return by_channel if self.each_channel else [max(by_channel)]


@dataclass(frozen=True, slots=True)
class WindowTable:
    """The windows of one recording that span no gap.

    Attributes:
        sample: Samples received at each window's end, as in a prediction; shape (windows,).
        inputs: Shape (windows, rows, columns).
        faults: Shape (windows, rows). The agent classifies only the rows with `Fault.NONE`.
        long_gaps: How often the agent has dropped its evidence for a gap; shape (windows,).
    """

    sample: NDArray[np.int_]
    inputs: Floats
    faults: NDArray[np.int_]
    long_gaps: NDArray[np.int_]


def extract(frontend: Frontend, chunks: Iterable[Chunk]) -> WindowTable:
    """All at once, the windows that the pipeline would take from chunks of `frontend.channels`."""
    size, hop = frontend.window_samples, frontend.hop_samples
    n_rows = len(frontend.channels) if frontend.each_channel else 1
    samples = [np.empty(0, np.int_)]
    inputs = [np.empty((0, n_rows, len(frontend.input_names())))]
    row_faults: list[list[Fault]] = []
    batch = max(1, _BATCH_SAMPLES // (size * len(frontend.channels)))
    concealed = list(conceal(chunks))
    gaps_s = [0.0, *(_missing_s(*pair) for pair in pairwise(concealed) if pair[1].gap)]
    long_gaps: list[int] = []
    start, n_long_gaps, missed_s = 0, 0, 0.0
    for stretch, gap_s in zip(stretches(concealed), gaps_s, strict=False):
        raw, holes = stretch.uv, stretch.holes
        filtered = make_filter(frontend.filter, len(raw)).process(raw)
        first_end = -(-(start + LEAD_IN + size) // hop) * hop
        ends = np.arange(first_end, start + raw.shape[1] + 1, hop)
        for i in range(0, len(ends), batch):
            offsets = ends[i : i + batch] - start - size
            windows = sliding_window_view(filtered, size, axis=1).swapaxes(0, 1)[offsets]
            inputs.append(frontend.inputs(Windows(windows)))
            for at, window in zip(offsets.tolist(), windows, strict=True):
                marks = None if holes is None else holes[:, at - LEAD_IN : at + size]
                row_faults.append(frontend.row_faults(raw[:, at : at + size], window, marks))
        samples.append(ends)
        # Gaps add up for as long as no window fits between them.
        if (missed_s := missed_s + gap_s) > LONGEST_MISSED_S:
            n_long_gaps, missed_s = n_long_gaps + 1, 0.0
        missed_s = 0.0 if len(ends) else missed_s
        long_gaps += [n_long_gaps] * len(ends)
        start += raw.shape[1]
    all_faults = np.array(row_faults, np.int_).reshape(-1, n_rows)
    return WindowTable(
        np.concatenate(samples), np.concatenate(inputs), all_faults, np.array(long_gaps, np.int_)
    )


def _missing_s(before: Chunk, after: Chunk) -> float:
    """How long the gap between two chunks is; without clocks, the least that it can be."""
    if after.gap_s:
        return after.gap_s
    if before.time_s is None or after.time_s is None:
        return MAX_HOLE_S
    return abs(after.time_s - before.time_s - len(before.uv[0]) / RATE_HZ)


def stretches(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Join the chunks between one gap and the next."""
    parts: list[Chunk] = []
    for chunk in chunks:
        if chunk.gap and parts:
            yield join(parts)
            parts = []
        parts.append(chunk)
    if parts:
        yield join(parts)
