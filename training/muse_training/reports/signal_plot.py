"""Draws a recording of any length, from a survey of fixed size."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import periodogram

from muse_agent.detectors.monitor import STANDARD_FILTER
from muse_agent.dsp.iir import make_filter
from muse_agent.errors import RecordingError
from muse_agent.recordings import Recording
from muse_agent.recordings.facts import facts_of
from muse_agent.recordings.timing import elapsed
from muse_agent.samples import RATE_HZ, Floats

MAX_CHANNELS = 8
_TRACE_POINTS = 4000
_COLUMNS = 1000
_HOP = RATE_HZ // 4
_TOP_HZ = 65


@dataclass(frozen=True)
class Survey:
    """What the picture needs. NaN stands where there is no signal.

    Attributes:
        extremes_uv: The least and the greatest value, shape (channels, points, 2).
        spectrum: Mean power in µV²/Hz for each whole hertz, shape (channels, hertz).
        spectrogram: The same, shape (channels, columns, hertz).
    """

    channels: tuple[str, ...]
    span_s: tuple[float, float]
    raw: bool
    extremes_uv: Floats
    spectrum: Floats
    spectrogram: Floats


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
    n = len(recording.channels)
    points = min(_TRACE_POINTS, int(length_s * RATE_HZ))
    columns = min(_COLUMNS, int(length_s * RATE_HZ / _HOP))
    low, high = np.full((2, points, n), np.nan)
    power, counts = np.zeros((columns, n, _TOP_HZ + 1)), np.zeros(columns)
    iir, held = make_filter(STANDARD_FILTER, n), np.empty((n, 0))
    for at_s, chunk in elapsed(recording.clocked_chunks()):
        if at_s >= start_s + length_s:
            break
        if chunk.gap:
            iir.reset()
            held = held[:, :0]
        # Each sample's place in the picture, from 0 to 1.
        place = (at_s - start_s + (np.arange(chunk.uv.shape[1]) + 0.5) / RATE_HZ) / length_s
        shown = (place >= 0) & (place < 1)
        trace = (chunk.uv if raw else iir.process(chunk.uv)).T[shown]
        np.fmin.at(low, (place[shown] * points).astype(int), trace)
        np.fmax.at(high, (place[shown] * points).astype(int), trace)
        held = np.hstack([held, chunk.uv[:, shown]])
        if held.shape[1] >= RATE_HZ:
            segments = sliding_window_view(held, RATE_HZ, axis=1)[:, ::_HOP].swapaxes(0, 1)
            behind = held.shape[1] - np.arange(len(segments)) * _HOP - RATE_HZ // 2
            column = ((place[shown][-1] - behind / RATE_HZ / length_s) * columns).astype(int)
            np.add.at(power, column, periodogram(segments, RATE_HZ, "hann")[1][..., : _TOP_HZ + 1])
            np.add.at(counts, column, 1)
            held = held[:, len(segments) * _HOP :]
    if not counts.any():
        raise too_short
    return Survey(
        channels=recording.channels,
        span_s=(start_s, start_s + length_s),
        raw=raw,
        extremes_uv=np.stack([low.T, high.T], axis=-1),
        spectrum=power.sum(axis=0) / counts.sum(),
        spectrogram=power.swapaxes(0, 1) / np.where(counts, counts, np.nan)[:, None],
    )


def draw(survey: Survey, title: str) -> Figure:
    """For each channel a trace beside a spectrogram, and all the spectra below."""
    n = len(survey.channels)
    figure = Figure(figsize=(14, 3.6 + 1.5 * n), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode()[:150], parse_math=False)
    grid = figure.add_gridspec(n + 1, 2, height_ratios=[*[1.0] * n, 2.0])
    spectra = figure.add_subplot(grid[n, :])
    spectra.set(title="Spectrum, unfiltered", xlabel="Hz", ylabel="dB re 1 µV²/Hz")
    spectra.set_xlim(1, _TOP_HZ)
    spectra.grid(alpha=0.3)
    times_s = np.repeat(np.linspace(*survey.span_s, survey.extremes_uv.shape[1]), 2)
    decibels = _decibels(survey.spectrogram)
    least, most = np.nanpercentile(decibels, [2, 99])
    maps = []
    for row, name in enumerate(survey.channels):
        trace, colours = figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1])
        trace.plot(times_s, survey.extremes_uv[row].ravel(), color=f"C{row}", linewidth=0.5)
        trace.set(xlim=survey.span_s, ylabel=f"{name}, µV")
        extent = (*survey.span_s, -0.5, _TOP_HZ + 0.5)
        image = colours.imshow(
            decibels[row].T, origin="lower", aspect="auto", extent=extent, vmin=least, vmax=most
        )
        colours.set_ylabel(f"{name}, Hz")
        maps.append(colours)
        spectra.plot(_decibels(survey.spectrum[row]), color=f"C{row}", label=name)
        if row == 0:
            trace.set_title("Traces, unfiltered" if survey.raw else "Traces, 1–45 Hz")
            colours.set_title("Spectrogram, unfiltered")
        if row == n - 1:
            trace.set_xlabel("seconds")
            colours.set_xlabel("seconds")
    figure.colorbar(image, ax=maps, label="dB re 1 µV²/Hz", aspect=10 * n)
    spectra.legend(ncols=n)
    return figure


def _decibels(power: Floats) -> Floats:
    decibels: Floats = 10 * np.log10(power + 1e-3)
    return decibels
