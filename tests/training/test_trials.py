"""Trial models on simulated signal, which tests the machinery and says nothing of accuracy."""

import base64
import json
import re

import numpy as np
import pytest
from msgspec import structs
from scipy import signal, stats
from sklearn.metrics import roc_auc_score

import muse_training as mt
from muse_agent.errors import MuseError
from muse_agent.model.frontend import Epoch
from muse_agent.model.runner import Model
from muse_agent.model.trial import answer_trial, combine
from muse_agent.remote.vetting import vet
from muse_agent.samples import CHANNELS, Hole
from muse_training.evaluation import splits
from muse_training.evaluation.metrics import Estimate, interval
from muse_training.evaluation.trial_scores import Answers, score_trials
from muse_training.recipes import BUILT_IN, EpochTimes
from muse_training.reports import responses
from muse_training.windows.examples import prepare
from tests.support import refusal, run
from tests.training.marked import simulated_folder, simulated_run, write_run
from tests.training.simulated import everyone, write_folder

STUDIES = sorted(set(BUILT_IN) - {"eyes", "personal", "evoked", "flicker"})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return simulated_folder(tmp_path_factory.mktemp("marked"))


@pytest.fixture(scope="module")
def trained(folder):
    return mt.fit("evoked", folder)


def test_overlapping_epochs_are_cut_from_the_recording_as_scipy_filters_it(folder):
    epochs = mt.load_epochs("evoked", folder, start_s=-0.25, length_s=1)
    uv, onsets, numbers = simulated_run(1, 24, 128, 30)
    sos = mt.load_recipe("evoked").filter.sos()
    # The offset is a running mean, which stands still after the filter's lead-in.
    offset_uv = (uv.cumsum(axis=1) / np.arange(1, uv.shape[1] + 1))[
        :, np.arange(uv.shape[1]).clip(0, 63)
    ]
    filtered = signal.sosfilt(sos, uv - offset_uv)
    own = (epochs.recording == "1.csv") & (epochs.y == "odd")
    expected = [filtered[:, at - 64 : at + 192] for at in onsets[numbers == 2]]
    np.testing.assert_allclose(epochs.X[own], expected, atol=1e-3)
    assert (epochs.times_s[64], epochs.held_out, len(set(epochs.groups))) == (0, "recording", 3)


def test_mne_gets_the_epochs_in_volts_with_their_labels(folder):
    epochs = mt.load_epochs("evoked", folder, start_s=-0.125)
    odd = epochs.to_mne()["odd"].average()
    np.testing.assert_allclose(odd.data * 1e6, epochs.X[epochs.y == "odd"].mean(axis=0))
    np.testing.assert_allclose(odd.times, epochs.times_s)
    assert tuple(odd.ch_names) == CHANNELS
    assert odd.get_peak(mode="pos")[1] == pytest.approx(80 / 256, abs=0.03)


def test_each_trial_has_one_answer_from_a_model_that_never_saw_its_run(trained):
    held, metrics = trained.held_out, trained.metrics
    assert (metrics.windows, metrics.held_out, len(set(held.trial))) == (72, "recording", 72)
    assert (
        len({(held.trials[t].recording, f) for t, f in zip(held.trial, held.fold, strict=True)})
        == 3
    )
    areas = [
        roc_auc_score(held.truth[held.fold == f], held.smoothed[held.fold == f, 1])
        for f in range(3)
    ]
    assert metrics.auc == pytest.approx(np.mean(areas))
    manifest = vet(trained.model)
    assert (manifest.format_version, manifest.trial) == (3, Epoch(0, 200))


def test_within_one_run_no_epoch_shares_signal_with_another_fold(tmp_path):
    _, examples = prepare(mt.load_recipe("evoked"), simulated_folder(tmp_path, 1, 60))
    split = splits.hold_out(examples)
    kept = split.fold >= 0
    start, fold = examples.start[examples.trial][kept], split.fold[kept]
    assert (split.unit, len(split.folds), kept.sum()) == ("trial", 10, 51)
    assert not ((abs(start - start[:, None]) < 200) & (fold != fold[:, None])).any()
    with pytest.raises(MuseError, match="whole trials"):
        splits.hold_out(examples, ["block"])


def test_trials_at_a_gap_are_left_out_in_one_warning_and_counted_by_evaluate(tmp_path, trained):
    simulated_folder(tmp_path, 1)
    uv, onsets, numbers = simulated_run(0, 24, 128, 30)
    # The gap cuts two epochs short, swallows a marker, and ends too near the next for the filter.
    write_run(tmp_path / "0.csv", uv, onsets, numbers, slice(onsets[10] + 30, onsets[12] - 30))
    _, examples = prepare(mt.load_recipe("evoked"), tmp_path)
    (warning,) = examples.warnings
    assert (examples.n_rejected, "and 2 more: the epoch is not whole" in warning) == (3, True)
    result = mt.evaluate(trained, tmp_path)
    assert (result.predictions, result.reasons) == (23, {"gap": 3})


def test_an_electrode_that_is_off_is_left_out_and_named(tmp_path):
    simulated_folder(tmp_path, 2)
    uv, onsets, numbers = simulated_run(0, 24, 128, 30)
    uv[1] = np.clip(3000 * np.sin(2 * np.pi * 60 * np.arange(uv.shape[1]) / 256), -1000, 1000)
    write_run(tmp_path / "0.csv", uv, onsets, numbers)
    trained = mt.fit("evoked", tmp_path)
    assert (vet(trained.model).channels, trained.metrics.windows) == (("TP9", "AF8", "TP10"), 48)
    assert trained.metrics.warnings[0].startswith("Left out AF7")


@pytest.mark.slow
@pytest.mark.parametrize("name", [*STUDIES, "personal", "eyes"])
def test_any_recipe_answers_per_trial(name, folder):
    trained = mt.fit(name, folder, per_trial=True)
    assert vet(trained.model).trial == Epoch(0, round(256 * trained.recipe.window_s))
    assert trained.metrics.windows == 72
    assert mt.evaluate(trained, folder).answered == 1


def test_shorter_windows_vote_over_the_trial_that_the_labels_give(tmp_path):
    simulated_folder(tmp_path, 2, 8, 700, times="0.5,2.5")
    recipe = structs.replace(mt.load_recipe("ar-hfd-wdnn"), cleaning=())
    trained = mt.fit(recipe, tmp_path, per_trial=True)
    assert Model(trained.model).manifest.trial == Epoch(128, 512)
    assert (trained.metrics.epoch.windows, trained.metrics.windows) == (3, 16)


def test_a_file_for_each_trial_is_used_from_its_first_sample(tmp_path):
    write_folder(tmp_path, everyone("ab"), 2)
    epochs = mt.load_epochs("band-bayes", tmp_path)
    assert epochs.X.shape == (4, 4, 512)


def test_the_majority_wins_and_a_tie_goes_to_the_likelier_label():
    recipe = structs.replace(mt.load_recipe("ar-mlp"), trial=EpochTimes(0, 1.5))
    frontend, usable = recipe.frontend(CHANNELS), np.ones((3, 1), bool)
    by_row = np.array([[[0.51, 0.49]], [[0.51, 0.49]], [[0.0, 1.0]]])
    assert combine(frontend, by_row, usable).argmax() == 0
    usable[0] = False
    assert combine(frontend, by_row, usable).argmax() == 1


def test_an_unusable_epoch_gets_its_reason(trained):
    model, uv = Model(trained.model), np.random.default_rng(0).normal(0, 10, (4, 200))
    holes = np.zeros((4, 264), np.uint8)
    holes[:, 100:200] = Hole.BRIDGED

    def answer(uv, holes=None, predict=model.predict):
        return answer_trial(model.manifest, predict, uv, uv, holes)

    assert answer(uv).label
    assert answer(uv * [[1], [0], [1], [1]]).reason == "no_contact"
    assert (answer(uv, holes).reason, answer(uv, holes).filled) == ("gap", 0.5)
    assert answer(uv, predict=lambda rows: np.full((1, 2), np.nan)).reason == "artifact"


def scores_of(rng, shifts, n_trials=100):
    """Runs in which a fifth of the trials have log odds that are higher by the run's shift."""
    run = np.repeat(np.arange(len(shifts)), n_trials)
    truth = (np.arange(len(run)) % 5 == 0).astype(int)
    share = 1 / (1 + np.exp(-rng.normal((truth - 0.5) * np.array(shifts)[run])))
    return score_trials(Answers(0 * run, run, run, run, truth, np.c_[1 - share, share]))


@pytest.mark.parametrize("n_runs", [1, 2, 6])
def test_the_interval_covers_the_truth_and_noise_is_seldom_called_a_response(n_runs):
    rng = np.random.default_rng(0)
    assert sum(scores_of(rng, [0] * n_runs).response_found for _ in range(100)) <= 2
    found = [scores_of(rng, [1.5] * n_runs) for _ in range(100)]
    true_auc = stats.norm.cdf(1.5 / 2**0.5)
    assert sum(s.auc_interval[0] < true_auc < s.auc_interval[1] for s in found) >= 95
    assert sum(s.response_found for s in found) >= 85


def test_runs_that_disagree_widen_the_interval():
    rng = np.random.default_rng(0)
    alike, unlike = (scores_of(rng, shifts, 1000) for shifts in ([1, 1, 1, 1], [0, 0, 2, 2]))
    assert np.ptp(unlike.auc_interval) > 3 * np.ptp(alike.auc_interval)


def test_runs_that_agree_on_almost_nothing_are_not_better_than_chance():
    estimate = Estimate(0.51, dict(enumerate([0.5095, 0.5105] * 3)))
    assert estimate.score - estimate.margin > 0.5 > interval(estimate, 1000)[0]


def test_the_report_shows_mean_responses_with_student_s_interval(trained, folder, tmp_path):
    epochs, manifest = mt.load_epochs("evoked", folder), Model(trained.model).manifest
    mean = responses.mean_responses(manifest, trained.held_out.trials)["odd"]
    expected = stats.ttest_1samp(epochs.X[epochs.y == "odd"], 0).confidence_interval()
    np.testing.assert_allclose(mean.values - mean.margin, expected.low, atol=1e-4)
    mt.export_model(trained, tmp_path / "m.onnx", report=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    svg = base64.b64decode(re.search(r'mean response" src="[^,]*,([^"]*)', page)[1]).decode()
    assert svg.count("PolyCollection") == 8
    assert len((tmp_path / "predictions.csv").read_text().splitlines()) == 73


def test_a_flicker_report_shows_spectra(folder, tmp_path):
    mt.export_model(mt.fit("flicker", folder), tmp_path / "m.onnx", report=tmp_path)
    assert "narrow peak" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_commands_take_trial_models(folder, tmp_path):
    model = tmp_path / "m.onnx"
    assert "72 trials scored" in run("muse-train", "fit", "evoked", folder, "-o", model).stdout
    assert re.search(r"AUC +\d", run("muse-train", "evaluate", model, folder).stdout)
    ranked = run("muse-train", "compare", folder, "evoked", "band-bayes", "--per-trial", "--json")
    assert [(m["recipe"], m["windows"]) for m in json.loads(ranked.stdout)] == [
        ("evoked", 72),
        ("band-bayes", 72),
    ]
    assert "AUX" in refusal("muse-train", "fit", "evoked", folder, "--aux", "-o", model)
