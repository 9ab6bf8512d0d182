"""Draws a recording from its survey."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from muse_agent.recordings.markers import Marker
from muse_agent.samples import Floats
from muse_training.reports.plots import axis_text
from muse_training.reports.spectra import TOP_HZ, decibels
from muse_training.reports.survey import Survey

MAX_CHANNELS = 8
_UNMEASURED = "#c4c8cf"
_SHADES = LinearSegmentedColormap.from_list("missing", ["white", _UNMEASURED])
# The scales are set to fit this percentage of the time, so that artefacts do not stretch them.
_PERCENTILE = 75
# The frequencies that set the colour scale: above drift, and below mains hum.
_EEG_HZ = slice(3, 46)
_MARKER_ROWS = 8
# More lines than this would hide the signal. The strip above it still has every marker.
_MARKER_LINES = 60


def draw(survey: Survey, title: str, range_uv: float | None = None) -> Figure:
    """For each channel a trace beside a spectrogram; markers above, and all the spectra below.

    Args:
        range_uv: How far the traces reach either side of their middle; by default as suits each.
    """
    n, strips = len(survey.channels), _marker_rows(survey.markers)
    heights = [0.12 * len(strips) + 0.05] * bool(strips) + [1.0] * n + [2.0]
    figure = Figure(figsize=(14, 0.6 + 1.5 * sum(heights)), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode()[:150], parse_math=False)
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    panels = [[figure.add_subplot(grid[r, c]) for c in (0, 1)] for r in range(len(heights) - 1)]
    panels[0][0].set_title("Traces, unfiltered" if survey.raw else "Traces, 1–45 Hz")
    panels[0][1].set_title("Spectrogram, unfiltered")
    if strips:
        for axes in panels.pop(0):
            _draw_markers(axes, strips, survey.span_s)
        axes.set_yticks([])

    levels = decibels(survey.spectrogram)
    least, most = _colour_limits(levels)
    start_s, end_s = survey.span_s
    extent, edge_s = (start_s, end_s, -0.5, TOP_HZ + 0.5), min(0.75, (end_s - start_s) / 2)
    for row, (trace, colours) in enumerate(panels):
        _draw_trace(trace, survey, row, range_uv)
        image = colours.imshow(
            levels[row].T, origin="lower", aspect="auto", extent=extent, vmin=least, vmax=most
        )
        colours.set(ylabel=f"{axis_text(survey.channels[row])}, Hz")
        # The grey that marks unmeasured time stops short of both ends. The spectrogram is blank
        # there only because no one-second window is centred so near an end.
        colours.axvspan(start_s + edge_s, end_s - edge_s, color=_UNMEASURED, zorder=-1)
        for marker in survey.markers if len(survey.markers) <= _MARKER_LINES else ():
            if marker.at_s >= start_s:
                trace.axvline(marker.at_s, color="black", linewidth=0.7, linestyle="--")
                colours.axvline(marker.at_s, color="white", linewidth=0.7, linestyle="--")
    for axes in panels[-1]:
        axes.set_xlabel("seconds")
    maps = [colours for _, colours in panels]
    figure.colorbar(image, ax=maps, label="dB re 1 µV²/Hz", aspect=10 * n, extend="both")
    _draw_spectra(figure.add_subplot(grid[-1, :]), survey)
    return figure


def _draw_trace(axes: Axes, survey: Survey, row: int, range_uv: float | None) -> None:
    extremes_uv = survey.extremes_uv[row]
    times_s = np.repeat(np.linspace(*survey.span_s, len(extremes_uv)), 2)
    low, high = _usual_range_uv(extremes_uv, survey.span_s[1] - survey.span_s[0])
    middle, reach = (low + high) / 2, range_uv or max(high - low, 1.0)
    limits = middle - reach, middle + reach
    shade = survey.missing[row, None]
    axes.imshow(shade, _SHADES, aspect="auto", vmin=0, vmax=1, extent=(*survey.span_s, *limits))
    axes.plot(times_s, extremes_uv.ravel(), color=_colour(row), linewidth=0.5)
    axes.set(xlim=survey.span_s, ylim=limits, ylabel=f"{axis_text(survey.channels[row])}, µV")


def _usual_range_uv(extremes_uv: Floats, length_s: float) -> tuple[float, float]:
    """The range in µV that the signal stays within during most seconds."""
    parts = np.array_split(extremes_uv, min(int(length_s), len(extremes_uv)))
    seconds = [(np.nanmin(p), np.nanmax(p)) for p in parts if np.isfinite(p).any()]
    lows, highs = np.array(seconds if seconds else np.zeros((1, 2))).T
    return float(np.percentile(lows, 100 - _PERCENTILE)), float(np.percentile(highs, _PERCENTILE))


def _colour_limits(levels: Floats) -> tuple[float, float]:
    """Colour limits that span the EEG's usual levels, from weakest to strongest frequency."""
    known = levels[np.isfinite(levels[..., 0])][:, _EEG_HZ]
    if not len(known):
        return 0.0, 1.0
    least = float(np.percentile(known, 10))
    return least, max(least, float(np.percentile(known, _PERCENTILE, axis=0).max())) + 3


def _draw_spectra(axes: Axes, survey: Survey) -> None:
    handles, names = list[Artist](), []
    for row, name in enumerate(survey.channels):
        hertz = np.arange(1, TOP_HZ + 1)
        handles += axes.plot(hertz, decibels(survey.spectrum[row, 1:]), color=_colour(row))
        share = survey.missing[row].mean()
        names.append(axis_text(name) + (f" ({share:.1%} not measured)" if share >= 5e-4 else ""))
    if survey.missing.any():
        handles.append(Patch(color=_UNMEASURED))
        names.append("not measured")
    axes.set(title="Spectrum, unfiltered: the median over seconds", xlim=(1, TOP_HZ))
    axes.set(xlabel="Hz", ylabel="dB re 1 µV²/Hz")
    axes.grid(alpha=0.3)
    axes.legend(handles, names, ncols=min(len(names), 5))


def _colour(row: int) -> str:
    """Matplotlib's default colours, skipping its grey."""
    return f"C{row + 2 * (row == 7)}"


def _marker_rows(markers: Sequence[Marker]) -> list[tuple[str, list[Marker]]]:
    """A name and its markers for each of the commonest labels, and one row for all the rest."""
    counts = Counter(marker.label for marker in markers)
    n_own = len(counts) if len(counts) <= _MARKER_ROWS else _MARKER_ROWS - 1
    own = sorted(label for label, _ in counts.most_common(n_own))
    # Mind Monitor's marks are OSC paths with a common start, so only the end is shown.
    rows = [
        (label.removeprefix("/muse/elements/"), [m for m in markers if m.label == label])
        for label in own
    ]
    if rest := [marker for marker in markers if marker.label not in own]:
        rows.append((f"{len(counts) - n_own} other labels", rest))
    return rows


def _draw_markers(
    axes: Axes, rows: list[tuple[str, list[Marker]]], span_s: tuple[float, float]
) -> None:
    for row, (_, markers) in enumerate(rows):
        axes.vlines([m.at_s for m in markers], row - 0.4, row + 0.4, "black", linewidth=1)
        spans = [(m.at_s, m.duration_s) for m in markers if m.duration_s]
        axes.broken_barh(spans, (row - 0.25, 0.5), color="C0", alpha=0.4)
    axes.set_yticks(range(len(rows)), [axis_text(name) for name, _ in rows], fontsize=8)
    axes.set(xlim=span_s, ylim=(len(rows) - 0.5, -0.5), xticks=[])
