"""The trial recipes on other people's marked runs."""

import json
import re

import numpy as np
import pytest

import muse_training as mt
from muse_agent.recordings import open_recording
from tests.support import ROOT, run
from tests.training.marked import parsed_once, real_folder, real_runs

pytestmark = pytest.mark.slow


def test_the_p300_is_found_and_still_there_five_days_later(data, tmp_path):
    trained = mt.fit("evoked", real_folder(data, "p300", tmp_path / "first"))
    assert (trained.metrics.groups, trained.metrics.better_than_chance) == (6, True)
    assert trained.metrics.auc >= 0.75
    later = mt.evaluate(trained, real_folder(data, "p300-later", tmp_path / "later"))
    assert (later.predictions, later.answered) == (387, 1)
    assert later.auc >= 0.72


@pytest.fixture(scope="module")
def faces(data, tmp_path_factory):
    return parsed_once(real_folder(data, "n170", tmp_path_factory.mktemp("faces")))


def test_faces_are_told_from_houses(faces):
    assert mt.fit("evoked", faces).metrics.auc >= 0.70


@pytest.mark.parametrize("name", ["band-bayes", "potential-bayes"])
def test_a_picture_recipe_scores_what_the_studies_page_says(name, faces):
    page = (ROOT / "docs/studies.md").read_text("utf-8")
    row = re.search(rf"(?m)^\| `{name} --per-trial` \| (\d\.\d\d).*?\| (\d\.\d\d)", page)
    metrics = mt.fit(name, faces, per_trial=True).metrics
    expected = list(map(float, row.groups()))
    assert [metrics.balanced_accuracy, metrics.auc] == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(("aux", "least"), [(False, 0.90), (True, 0.97)])
def test_flicker_is_found_without_its_frequencies(data, tmp_path, aux, least):
    metrics = mt.fit("flicker", real_folder(data, "flicker", tmp_path), aux=aux).metrics
    assert ("AUX" in metrics.channels, metrics.better_than_chance) == (aux, True)
    assert metrics.auc >= least


@pytest.mark.parametrize("aux", [False, True])
def test_a_wearer_with_no_response_is_told_so(data, tmp_path, aux):
    metrics = mt.fit("flicker", real_folder(data, "flicker-none", tmp_path), aux=aux).metrics
    assert not metrics.better_than_chance
    assert any(text.startswith("No response was found for s4") for text in metrics.warnings)


@pytest.mark.parametrize(
    ("name", "runs", "options", "end_s"),
    [
        ("evoked", "p300", {}, ""),
        ("flicker", "flicker", {"aux": True}, ""),
        ("ar-hfd-wdnn", "flicker", {"per_trial": True}, 3),
    ],
)
def test_replay_gives_the_answers_that_training_gave(name, runs, options, end_s, data, tmp_path):
    """The model of the second and third runs is the one that answered the first in training."""
    three = real_folder(data, runs, tmp_path / "three", slice(3), end_s)
    held, path = mt.fit(name, three, **options).held_out, real_runs(data, runs)[0]
    expected = {
        round(held.trials[trial].onset_s * 256): shares
        for trial, shares in zip(held.trial, held.smoothed, strict=True)
        if held.trials[trial].recording == str(path)
    }
    two = real_folder(data, runs, tmp_path / "two", slice(1, 3), end_s)
    model = mt.export_model(mt.fit(name, two, **options), tmp_path / "m.onnx")
    printed = run("muse-agent", "replay", path, "--model", model).stdout.splitlines()
    trials = [message for message in map(json.loads, printed) if message["type"] == "trial"]
    assert len(trials) == len(open_recording(path).markers())
    found = {t["sample"]: list(t["probabilities"].values()) for t in trials if t["label"]}
    assert sorted(found) == sorted(expected)
    assert len(found) > 30
    np.testing.assert_allclose([found[at] for at in expected], [*expected.values()], atol=1e-4)
