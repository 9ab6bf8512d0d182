"""The report's plots, each an SVG in a data URL."""

import base64
import io
import warnings
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from muse_agent.errors import printable
from muse_agent.samples import Floats
from muse_training.evaluation.cross_validation import Metrics
from muse_training.reports.responses import Mean

_BLUE, _PALE, _GREY, _INK = "#1f6feb", "#9dc0f7", "#b4bac4", "#1c2430"
_MAX_NAME = 24
_MAX_LEGEND = 10
_MAX_PANELS = 6


def scores(metrics: Metrics) -> str:
    """The held-out score with its interval, beside the other ways to count."""
    names = ["Held out", "Single windows", "Majority vote", "Shuffled (inflated)"]
    score, (low, high) = metrics.balanced_accuracy, metrics.interval
    values = [score, metrics.window_accuracy, metrics.vote_accuracy]
    values.append(metrics.shuffled.balanced_accuracy)
    # A trial model gives one answer a trial, so there is no other way to count.
    shown = 1 if metrics.epoch else len(names)
    axes = _bars(names[:shown], values[:shown], metrics.chance)
    for bar, colour in zip(axes.patches, (_BLUE, _PALE, _PALE, _GREY), strict=False):
        bar.set_color(colour)
    axes.errorbar(score, 0, xerr=[[score - low], [high - score]], color=_INK, capsize=4)
    return _url(axes)


def people(metrics: Metrics) -> str:
    """Each person's balanced accuracy."""
    return _url(_bars(list(metrics.people), list(metrics.people.values()), metrics.chance))


def roc(metrics: Metrics) -> str:
    """Each label's curve against the rest."""
    axes = _axes(6.4, 4)
    lines = [
        axes.plot([0, *np.linspace(0, 1, len(s.roc))], [0, *s.roc], clip_on=False)[0]
        for s in metrics.by_label.values()
    ]
    axes.plot([0, 1], [0, 1], "--", color=_GREY)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="1 − specificity", ylabel="Sensitivity")
    if len(lines) <= _MAX_LEGEND:
        names = [f"{axis_text(label)} ({s.roc_auc:.2f})" for label, s in metrics.by_label.items()]
        axes.legend(lines, names, title="ROC area", frameon=False, loc="lower right")
    return _url(axes)


def spectra(by_label: dict[str, Floats], channels: Sequence[str], top_hz: int) -> str:
    """A line for each label, from dB of shape (channels, hertz), and a panel for each channel."""
    lines = {label: Mean(levels, np.zeros_like(levels)) for label, levels in by_label.items()}
    return mean_spectra(lines, channels, top_hz)


def mean_spectra(by_label: dict[str, Mean], channels: Sequence[str], top_hz: int) -> str:
    """As `spectra`, with each label's interval shaded."""
    shown = {name: Mean(*(a[:, 1 : top_hz + 1] for a in mean)) for name, mean in by_label.items()}
    return _panels(shown, channels, np.arange(1.0, top_hz + 1), "Hz", "dB re 1 µV²/Hz")


def responses(by_label: dict[str, Mean], channels: Sequence[str], times_s: Floats) -> str:
    """Each label's mean response in µV with its interval shaded, and a panel for each channel."""
    return _panels(by_label, channels, times_s, "Seconds after the marker", "µV")


def _panels(
    by_label: dict[str, Mean], channels: Sequence[str], x: Floats, x_name: str, y_name: str
) -> str:
    if len(channels) > _MAX_PANELS:
        by_label = {
            label: Mean(*(np.ma.masked_invalid(a).mean(axis=0, keepdims=True) for a in mean))
            for label, mean in by_label.items()
        }
        channels = [f"Mean of {len(channels)} channels"]
    n_columns = min(2, len(channels))
    n_rows = -(-len(channels) // n_columns)
    figure = Figure((8, 0.8 + 2.3 * n_rows), layout="constrained")
    for index, name in enumerate(channels):
        first = figure.axes[0] if index else None
        axes = figure.add_subplot(n_rows, n_columns, index + 1, sharey=first)
        lines = []
        for values, margin in by_label.values():
            lines += axes.plot(x, values[index])
            if margin.any():
                low, high = values[index] - margin[index], values[index] + margin[index]
                axes.fill_between(x, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
        axes.set(title=axis_text(name), xlim=(x[0], x[-1]), xlabel=x_name, ylabel=y_name)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.3)
    if len(lines) <= _MAX_LEGEND:
        names = list(map(axis_text, by_label))
        figure.legend(lines, names, frameon=False, loc="outside upper center", ncols=3)
    return _url(axes)


def _bars(names: list[str], values: list[float], chance: float) -> Axes:
    axes = _axes(7.5, 0.9 + 0.28 * len(names))
    axes.barh(range(len(names)), values, 0.65, color=_BLUE)
    axes.set_yticks(range(len(names)), map(axis_text, names))
    axes.axvline(chance, color=_INK, linestyle="--", linewidth=1)
    axes.annotate("chance", (chance, 1.02), xycoords=("data", "axes fraction"), ha="center")
    axes.set(xlim=(0, 1.005), ylim=(len(names) - 0.4, -0.6), xlabel="Balanced accuracy")
    return axes


def _axes(width_in: float, height_in: float) -> Axes:
    axes = Figure((width_in, height_in), layout="constrained").add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def axis_text(text: str) -> str:
    """Shorten a user's text for an axis, and escape the dollars that Matplotlib reads as maths."""
    short = text if len(text) <= _MAX_NAME else f"{text[: _MAX_NAME - 1]}…"
    return printable(short).replace("$", r"\$")


def _url(axes: Axes) -> str:
    svg = io.BytesIO()
    # The browser draws the letters, so it does not matter which ones Matplotlib's font lacks.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        axes.figure.canvas.print_figure(svg, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
