import csv
import json
from html import unescape

import numpy as np
import pytest
import sklearn
from sklearn.metrics import confusion_matrix

from muse_agent import __version__
from muse_agent.samples import CHANNELS
from muse_training.datasets import open_dataset
from muse_training.recipes import BUILT_IN, load_recipe
from muse_training.reports import plots, spectra
from muse_training.reports.html import write_report
from muse_training.reports.provenance import recipe_toml
from muse_training.trained_model import train
from tests.training.simulated import everyone, write_folder


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    trials = everyone(["=1+1", "@b", "c"], ["-x", "+y"])
    folder = write_folder(tmp_path_factory.mktemp("data"), trials, 6)
    write_report(train(load_recipe("personal"), folder), folder / "report")
    return folder / "report"


@pytest.mark.slow
def test_the_predictions_give_the_report_s_figures_and_no_cell_is_a_formula(report):
    metrics = json.loads((report / "metrics.json").read_text("utf-8"))
    rows = list(csv.DictReader((report / "predictions.csv").read_text("utf-8").splitlines()))
    assert not [cell for row in rows for cell in (*row, *row.values()) if cell[0] in "=+-@"]
    assert len({(row["subject"], row["fold"]) for row in rows}) == 3
    truth, answer = ([row[key][1:] for row in rows] for key in ("label", "predicted"))
    assert (
        confusion_matrix(truth, answer, labels=metrics["labels"]).tolist() == metrics["confusion"]
    )
    assert all(float(row[f"p_{row['predicted'][1:]}"]) >= 0.5 for row in rows)


def test_the_report_says_how_it_was_made(report):
    page = unescape((report / "report.html").read_text("utf-8"))
    assert (report / "recipe-used.toml").read_text("utf-8") in page
    assert load_recipe(report / "recipe-used.toml") == load_recipe("personal")
    versions = json.loads((report / "metrics.json").read_text("utf-8"))["versions"]
    assert (versions["muse-edge"], versions["scikit-learn"]) == (__version__, sklearn.__version__)
    assert all(version in page for version in versions.values())
    assert "The model is the candidate" in page


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_recipe_spelt_out_is_the_same_recipe(name, tmp_path):
    (tmp_path / "r.toml").write_text(recipe_toml(load_recipe(name)), "utf-8")
    assert load_recipe(tmp_path / "r.toml") == load_recipe(name)


def test_each_label_s_spectrum_peaks_at_its_rhythm(tmp_path):
    trials = open_dataset(write_folder(tmp_path, everyone("abc"), 4)).trials
    found = spectra.by_label(trials, CHANNELS)
    peaks = {label: set(5 + levels[:, 5:].argmax(axis=1)) for label, levels in found.items()}
    assert peaks == {"busy": {20}, "calm": {10}}
    cap = {label: np.tile(levels, (8, 1)) for label, levels in found.items()}
    assert len(plots.spectra(cap, CHANNELS * 8, 45)) < len(plots.spectra(found, CHANNELS, 45))
