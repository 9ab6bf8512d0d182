"""The bundled model keeps the figures of docs/model-card.md, on real recordings."""

import json
from collections import Counter
from statistics import median

import numpy as np
import pytest

from muse_agent.enrolment.eyes import fit_eyes
from muse_agent.model.runner import load_model
from tests.model import eyes_scores as scores
from tests.model.eyes_runs import BASELINES, CLOSED, OPEN, by_person, play, read_take, takes
from tests.support import run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "most"), [("muse/desk", 0), ("muse/athena-days", 2)])
def test_false_closings_at_work_are_as_few_and_short_as_stated(data, name, most):
    runs = scores.runs(data, name)
    lengths_s = scores.false_closings_s(runs)
    assert len(lengths_s) <= most
    assert max(lengths_s, default=0) <= 15
    assert scores.state_share(runs, OPEN) >= 0.95


def test_alpha_between_blinks_never_closes_the_state(data):
    state = play(read_take(data / "faults/0.2.0/alpha_while_blinking.edf", OPEN)).state
    assert CLOSED not in state
    assert state[-1] == OPEN


@pytest.mark.parametrize(("name", "least"), [("muse/days-a", 7), ("muse/eyes", 7), (BASELINES, 69)])
def test_the_state_finds_closed_spells(data, name, least):
    assert scores.spells_found(scores.runs(data, name)) >= least


def test_the_state_closes_soon(data):
    delays_s = scores.closing_delays_s(scores.runs(data, "muse/days-a"))
    assert len(delays_s) == 7
    assert sum(delay_s <= 20 for delay_s in delays_s) >= 6


@pytest.mark.parametrize("field", ["prediction", "state"])
def test_opening_is_followed_within_five_seconds(data, field):
    assert median(scores.opening_delays_s(scores.runs(data, "muse/days-a"), field)) <= 2.5
    assert median(scores.opening_delays_s(scores.alternating_runs(data, "muse/eyes"), field)) <= 5


@pytest.mark.parametrize(("name", "least"), [("muse/days-a", 0.86), ("muse/eyes", 0.70)])
def test_accuracy_when_the_eyes_alternate(data, name, least):
    assert scores.accuracy(scores.alternating_runs(data, name)) >= least


@pytest.mark.parametrize(("name", "least"), [(BASELINES, 0.81), ("muse/eyes", 0.83)])
def test_people_held_out_get_at_least_the_accuracy_that_confidence_claims(data, name, least):
    runs = scores.held_out(scores.runs(data, name))
    assert scores.accuracy(runs) >= least
    assert scores.answered(runs) >= 0.78
    assert 0.77 <= scores.confidence(runs) <= scores.accuracy(runs)


@pytest.mark.parametrize(
    ("name", "least"), [("muse/rest-language", 0.96), ("muse/days-a", 0.96), ("muse/eyes", 0.80)]
)
def test_accuracy_on_muse_wearers(data, name, least):
    runs = scores.runs(data, name)
    assert scores.accuracy(runs) >= least
    assert scores.answered(runs) >= 0.78


@pytest.mark.parametrize("alteration", ["50 Hz mains", "gain 0.8", "TP10 loose"])
def test_mains_gain_and_one_bad_ear_cost_little(data, alteration):
    runs = scores.runs(data, "muse/days-a", alteration)
    assert scores.accuracy(runs) >= 0.90
    assert scores.answered(runs) >= 0.70


def accepted_runs(data, name, with_profile):
    accepted = [set_up for set_up in scores.set_ups(data, name) if set_up.part.usable]
    return [run for set_up in accepted for run in set_up.runs(with_profile)]


@pytest.mark.parametrize("name", ["muse/eyes", "muse/days-a"])
def test_accepted_wearers_have_most_of_their_closed_time_found(data, name):
    assert sum(set_up.part.usable for set_up in scores.set_ups(data, name)) == 4
    assert scores.state_share(accepted_runs(data, name, with_profile=True), CLOSED) >= 0.80


@pytest.mark.parametrize("name", ["muse/eyes", "muse/athena-days", BASELINES])
def test_a_profile_lessens_false_closings(data, name):
    without, with_it = (
        scores.false_closings_s(accepted_runs(data, name, p)) for p in (False, True)
    )
    assert len(with_it) < len(without)


def test_a_wearer_without_alpha_is_refused_on_every_day(data):
    days = by_person(takes(data, "muse/days-b"), lambda take: take.name[:8]).values()
    pairs = [(a, b) for day in days for a in day for b in day if a.truth[0] < b.truth[0]]
    assert len(pairs) == 9
    assert not any(fit_eyes(opened.uv, closed.uv).usable for opened, closed in pairs)


@pytest.mark.parametrize(("name", "label"), [("EC", "eyes_closed"), ("EO", "eyes_open")])
def test_replay_gives_mostly_the_right_label(data, name, label):
    lines = run("muse-agent", "replay", data / f"muse/eyes/B_01_{name}.csv.gz").stdout.splitlines()
    labels = Counter(m["label"] for m in map(json.loads, lines) if m["type"] == "prediction")
    assert labels[label] > 0.8 * (labels.total() - labels[None]) > 300


def test_the_recipe_and_physionet_alone_give_the_bundled_model(data, tmp_path):
    run("muse-train", "fit", "eyes", data / BASELINES, "-o", tmp_path / "eyes.onnx")
    fitted, bundled = load_model(tmp_path / "eyes.onnx"), load_model()
    fields = ("features", "smoothing", "filter", "max_rms_uv", "max_steady_uv", "labels", "credit")
    for field in fields:
        assert getattr(fitted.manifest, field) == getattr(bundled.manifest, field)
    inputs = np.random.default_rng(0).normal(0, 0.5, (100, 2))
    np.testing.assert_allclose(fitted.predict(inputs), bundled.predict(inputs), atol=1e-3)
