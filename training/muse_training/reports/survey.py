"""Reduces a recording of any length to the fixed amount of data that its picture needs."""

import math
from dataclasses import dataclass

import numpy as np

from muse_agent.dsp.iir import STANDARD_FILTER, make_filter
from muse_agent.errors import RecordingError
from muse_agent.recordings import Recording
from muse_agent.recordings.facts import facts_of
from muse_agent.recordings.inference.timing import elapsed
from muse_agent.recordings.markers import Marker
from muse_agent.samples import RATE_HZ, Floats, Hole
from muse_training.reports.spectra import HOP, TOP_HZ, RunningMedian, Seconds

_TRACE_POINTS = 4000
_COLUMNS = 1000


@dataclass(frozen=True)
class Survey:
    """What the picture needs. NaN stands where nothing was measured.

    Attributes:
        extremes_uv: The least and the greatest measured value, shape (channels, points, 2).
        missing: The share of each point that was concealed or in a gap, shape (channels, points).
        spectrum: Median power in µV²/Hz for each whole hertz, shape (channels, hertz).
        spectrogram: Mean power, shape (channels, columns, hertz).
        markers: Those that touch the span.
    """

    channels: tuple[str, ...]
    span_s: tuple[float, float]
    raw: bool
    extremes_uv: Floats
    missing: Floats
    spectrum: Floats
    spectrogram: Floats
    markers: tuple[Marker, ...]


def survey(recording: Recording, start_s: float, seconds: float | None, raw: bool) -> Survey:
    """Reads the recording twice: for its length, then for its signal. Raises RecordingError."""
    duration_s = facts_of(recording).duration_s
    length_s = min(duration_s - start_s, seconds or math.inf)
    too_short = RecordingError(
        f"{recording.path} lasts {duration_s:g} s, and has no unbroken second from {start_s:g} s "
        "on. Choose another --start, or a longer recording."
    )
    if not length_s >= 1:
        raise too_short
    n, end_s = len(recording.channels), start_s + length_s
    points = min(_TRACE_POINTS, int(length_s * RATE_HZ))
    columns = min(_COLUMNS, int(length_s * RATE_HZ / HOP))
    low, high = np.full((2, points, n), np.nan)
    rows, measured = np.zeros((2, points, n))
    total, counts = np.zeros((columns, n, TOP_HZ + 1)), np.zeros((columns, n, 1))
    iir, cutter, median = make_filter(STANDARD_FILTER, n), Seconds(), RunningMedian(n)
    n_seconds = 0
    for at_s, chunk in elapsed(recording.clocked_chunks()):
        if at_s >= end_s:
            break
        if chunk.gap:
            iir.reset()
        trace = chunk.uv if raw else iir.process(chunk.uv)
        # Each sample's place in the picture, from 0 to 1.
        place = (at_s - start_s + (np.arange(chunk.uv.shape[1]) + 0.5) / RATE_HZ) / length_s
        first, stop = np.searchsorted(place, [0, 1])
        if first == stop:
            continue
        shown = chunk.rows(first, stop)
        point, known = (place[first:stop] * points).astype(int), shown.marks().T == Hole.NONE
        trace = np.where(known, trace.T[first:stop], np.nan)
        np.fmin.at(low, point, trace)
        np.fmax.at(high, point, trace)
        np.add.at(rows, point, 1)
        np.add.at(measured, point, known)

        power = cutter.power(shown)
        behind = cutter.held + np.arange(len(power), 0, -1) * HOP - RATE_HZ // 2
        column = ((place[stop - 1] - behind / RATE_HZ / length_s) * columns).astype(int)
        np.add.at(total, column, np.nan_to_num(power))
        np.add.at(counts, column, np.isfinite(power[..., :1]))
        median.add(power)
        n_seconds += len(power)
    if not n_seconds:
        raise too_short
    return Survey(
        channels=recording.channels,
        span_s=(start_s, end_s),
        raw=raw,
        extremes_uv=np.stack([low.T, high.T], axis=-1),
        missing=1 - (measured / np.maximum(rows, 1)).T,
        spectrum=median.power(),
        spectrogram=(total / np.where(counts, counts, np.nan)).swapaxes(0, 1),
        markers=tuple(m for m in recording.markers() if start_s - m.duration_s <= m.at_s <= end_s),
    )
