"""The bundled model keeps the figures of docs/model-card.md, on real recordings."""

import json
from collections import Counter

import numpy as np
import pytest

from muse_agent.model.runner import load_model
from tests.model import eyes_scores as scores
from tests.support import run

pytestmark = pytest.mark.slow


def test_the_state_is_seldom_closed_at_a_desk(data):
    runs = scores.runs(data, "muse/desk")
    assert scores.closings(runs) <= 1.5 * scores.hours(runs)
    assert scores.state_share(runs, scores.OPEN) >= 0.9


def test_the_state_finds_closed_spells(data):
    delays_s = scores.state_delays_s(data, scores.CLOSED).values()
    assert len(delays_s) == 7
    assert sum(delay_s <= 20 for delay_s in delays_s) >= 6


def test_people_kept_out_get_the_accuracy_that_confidence_claims(data):
    runs = scores.kept_out(scores.runs(data, scores.BASELINES))
    assert scores.accuracy(runs) >= 0.80
    assert scores.answered(runs) >= 0.70
    assert scores.confidence(runs) == pytest.approx(scores.accuracy(runs), abs=0.05)


@pytest.mark.parametrize(
    ("name", "least"), [("muse/rest-language", 0.95), ("muse/days-a", 0.90), ("muse/eyes", 0.80)]
)
def test_accuracy_on_muse_wearers(data, name, least):
    runs = scores.runs(data, name)
    assert scores.accuracy(runs) >= least
    assert scores.answered(runs) >= 0.70


@pytest.mark.parametrize("alteration", ["50 Hz mains", "gain 0.8", "TP10 loose"])
def test_mains_gain_and_one_bad_ear_cost_little(data, alteration):
    runs = scores.runs(data, "muse/days-a", alteration)
    assert scores.accuracy(runs) >= 0.90
    assert scores.answered(runs) >= 0.70


@pytest.mark.parametrize(("name", "label"), [("EC", "eyes_closed"), ("EO", "eyes_open")])
def test_replay_gives_mostly_the_right_label(data, name, label):
    lines = run("muse-agent", "replay", data / f"muse/eyes/B_01_{name}.csv.gz").stdout.splitlines()
    labels = Counter(m["label"] for m in map(json.loads, lines) if m["type"] == "prediction")
    assert labels[label] > 0.8 * (labels.total() - labels[None]) > 300


def test_the_recipe_and_physionet_alone_give_the_bundled_model(data, tmp_path):
    run("muse-train", "fit", "eyes", data / scores.BASELINES, "-o", tmp_path / "eyes.onnx")
    fitted, bundled = load_model(tmp_path / "eyes.onnx"), load_model()
    fields = ("features", "smoothing", "filter", "max_rms_uv", "max_steady_uv", "labels", "credit")
    for field in fields:
        assert getattr(fitted.manifest, field) == getattr(bundled.manifest, field)
    inputs = np.random.default_rng(0).normal(0, 0.5, (100, 3))
    np.testing.assert_allclose(fitted.predict(inputs), bundled.predict(inputs), atol=1e-3)
