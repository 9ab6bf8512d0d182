"""Writes a fit's report: its figures, recipe and predictions, and a page that stands alone."""

import io
from html import escape
from pathlib import Path

import msgspec
import numpy as np

from muse_agent.atomic import write_atomically
from muse_agent.dsp.features.potential import Potential
from muse_agent.dsp.features.waveform import Waveform
from muse_agent.model.runner import Model
from muse_agent.samples import RATE_HZ
from muse_training.evaluation.splits import UNITS
from muse_training.reports import plots, responses, spectra
from muse_training.reports.prediction_table import write_predictions
from muse_training.reports.provenance import recipe_toml, versions
from muse_training.reports.text import (
    Table,
    choice_text,
    confusion_table,
    counts_text,
    headline,
    label_table,
    overview,
    people_table,
    spell,
)
from muse_training.trained_model import Trained

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 56rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { font-size: 1.2rem; margin: 2.2rem 0 .4rem }
.note, footer { color: #566070 } footer { margin-top: 3rem; font-size: .9rem }
.verdict { font-size: 1.2rem }
.warning { background: #fff4dc; border-left: 4px solid #c77700; padding: .5rem .8rem }
img { max-width: 100%; margin: .6rem 0 } .table { overflow-x: auto; overflow-wrap: normal }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .8rem; border-bottom: 1px solid #dde2ea; text-align: right }
pre { background: #f4f6f9; padding: .8rem; overflow-x: auto; font-size: .85rem }
th:first-child, td.text { text-align: left }
"""


def write_report(trained: Trained, folder: Path) -> list[Path]:
    """Write the files into `folder`, which is made if need be, and return their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    figures = msgspec.to_builtins(trained.metrics) | {"versions": versions()}
    predictions = io.StringIO()
    write_predictions(trained.held_out, predictions)
    files = {
        folder / "metrics.json": msgspec.json.format(msgspec.json.encode(figures).decode()) + "\n",
        folder / "predictions.csv": predictions.getvalue(),
        # The name is not recipe.toml, because that may well be the user's own file, with their
        # comments.
        folder / "recipe-used.toml": recipe_toml(trained.recipe),
        folder / "report.html": _page(trained),
    }
    for path, text in files.items():
        write_atomically(path, text.encode(errors="replace"))
    return list(files)


def _page(trained: Trained) -> str:
    metrics = trained.metrics
    choice = f"<p>{escape(text)}</p>" if (text := choice_text(metrics)) else ""
    verdict = (
        "Better than chance"
        if metrics.better_than_chance
        else "No better than chance, as far as this shows"
    )
    warnings = "".join(f'<p class="warning">{escape(text)}</p>' for text in metrics.warnings)
    credit = f"<p>Data: {escape(metrics.credit)}</p>" if metrics.credit else ""
    software: Table = [[name, number] for name, number in versions().items()]
    auc = "" if metrics.auc is None else f" and AUC {metrics.auc:.2f}"
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(metrics.recipe)} on {escape(metrics.data)}</title>
<style>{_STYLE}</style>
<h1>{escape(metrics.recipe)}</h1>
<p class="note">{escape(headline(metrics))}. {counts_text(metrics)}.</p>
<p class="verdict"><b>{verdict}:</b> balanced accuracy {metrics.balanced_accuracy:.2f}{auc} with
{UNITS[metrics.held_out]} held out.</p>
{warnings}
<h2>Scores</h2>
<img alt="The scores of the table below" src="{plots.scores(metrics)}">
{_table([["Measure", "Score", ""], *overview(metrics)])}
{choice}
<h2>Each person</h2>
<img alt="Each person's balanced accuracy" src="{plots.people(metrics)}">
<details><summary>As a table</summary>{_table(people_table(metrics))}</details>
<h2>Confusion matrix</h2>
<p class="note">Held-out {"trials" if metrics.epoch else "windows"} of all people.
Shading is the share of the row.</p>
{_table(confusion_table(metrics), shaded=True)}
<h2>Each label against the rest</h2>
{_table(label_table(metrics))}
<img alt="A ROC curve for each label" src="{plots.roc(metrics)}">
{_epochs(trained) if metrics.epoch else _spectra(trained)}
<h2>Recipe</h2>
<p class="note">Every setting, with the defaults spelt out.</p>
<pre>{escape(recipe_toml(trained.recipe))}</pre>
<h2>Versions</h2>
{_table([["Software", ""], *software])}
<footer>{credit}<p>A model can score well on muscle, eye movement or the fit of the electrodes
rather than on brain activity. This is not a medical device. Seed {metrics.seed}.</p></footer>
</html>
"""


def _epochs(trained: Trained) -> str:
    """What a trial model looks at: the mean response, or else the mean spectrum."""
    manifest, held = Model(trained.model).manifest, trained.held_out
    assert manifest.trial
    trials = [held.trials[index] for index in held.trial]
    if any(isinstance(feature, Potential | Waveform) for feature in manifest.features):
        title, means = "Each label's mean response", responses.mean_responses(manifest, trials)
        times_s = np.arange(manifest.trial.start_samples, manifest.trial.end_samples) / RATE_HZ
        plot = plots.responses(means, manifest.channels, times_s)
        advice = (
            "A response shows where the shaded bands part. A slow wave at the forehead is eyes."
        )
    else:
        title, means = "Each label's spectrum", responses.mean_spectra(manifest, trials)
        plot = plots.mean_spectra(means, manifest.channels, _top_hz(trained))
        advice = (
            "Flicker shows as a narrow peak at its own frequency. A broad rise is often muscle."
        )
    return f"""<h2>{title}</h2>
<p class="note">The mean of the filtered epochs, with its 95 % interval over trials. {advice}</p>
<img alt="{title}" src="{plot}">"""


def _top_hz(trained: Trained) -> int:
    return min(spectra.TOP_HZ, max(45, round(trained.recipe.filter.high_hz)))


def _spectra(trained: Trained) -> str:
    channels = trained.metrics.channels
    if not (by_label := spectra.by_label(trained.held_out.trials, channels)):
        return ""
    return f"""<h2>Each label's spectrum</h2>
<p class="note">Unfiltered: the median over each trial's seconds, then over trials. A difference
above 20 Hz is often muscle, one below 4 Hz the eyes, and one at a single electrode its fit.</p>
<img alt="Each label's spectrum" src="{plots.spectra(by_label, channels, _top_hz(trained))}">"""


def _table(rows: Table, shaded: bool = False) -> str:
    heading = "".join(f"<th>{escape(spell(cell))}</th>" for cell in rows[0])
    lines = [f"<tr>{heading}</tr>"]
    for name, *cells in rows[1:]:
        total = sum(cell for cell in cells if isinstance(cell, int))
        line = f'<th scope="row">{escape(spell(name))}</th>'
        for cell in cells:
            style = ' class="text"' if isinstance(cell, str) else ""
            if shaded and isinstance(cell, int):
                style = f' style="background: rgba(31, 111, 235, {0.55 * cell / total:.2f})"'
            line += f"<td{style}>{escape(spell(cell))}</td>"
        lines.append(f"<tr>{line}</tr>")
    return f'<div class="table"><table>{"".join(lines)}</table></div>'
