"""The choice among a recipe's candidates. The signal is simulated, unless a test takes `data`."""

import numpy as np
import pytest

from muse_agent.model.runner import Model
from muse_training.evaluation import held_out
from muse_training.recipes import load_recipe
from muse_training.trained_model import train
from tests.evaluation.personal_scores import other_days
from tests.training.simulated import everyone, simulate, write_folder, write_recording

PERSONAL = load_recipe("personal")


def louder_when_busy(folder, trials):
    """Only the size of the signal tells the labels apart, and only the full model reads that."""
    write_folder(folder, trials, 1)
    for index, trial in enumerate(trials):
        noise = np.random.default_rng(index).normal(size=(4, 256 * 24))
        write_recording(folder / f"{index}.csv", noise * (30 if trial[1] == "busy" else 10))
    return folder


def test_the_drift_proof_candidate_wins_a_tie(tmp_path):
    model, metrics, *_ = train(PERSONAL, write_folder(tmp_path, everyone("a") * 3, 8))
    assert min(metrics.choice.scores.values()) > 0.95
    assert (metrics.choice.name, metrics.choice.held_out) == ("ears", "recording")
    assert Model(model).manifest.channels == metrics.channels == ("TP9", "TP10")


@pytest.mark.slow
def test_the_full_model_wins_where_recordings_held_out_show_that_it_is_needed(tmp_path):
    _, metrics, *_ = train(PERSONAL, louder_when_busy(tmp_path, everyone("a") * 4))
    assert (metrics.choice.name, metrics.chosen_in_folds) == ("full", {"full": 4})
    assert metrics.balanced_accuracy == 1


def test_one_recording_of_each_label_never_earns_the_full_model(tmp_path):
    _, metrics, *_ = train(PERSONAL, louder_when_busy(tmp_path, everyone("a")))
    assert list(metrics.choice.scores) == ["ears", "shape"]


def test_a_difference_that_the_ears_miss_is_found_at_the_forehead(tmp_path):
    write_folder(tmp_path, everyone("a"), 1)
    for index, label in enumerate(("busy", "calm")):
        ears = np.random.default_rng(index).normal(0, 10, (4, 256 * 30))
        uv = np.where([[True], [False], [False], [True]], ears, simulate(index, label, 30))
        write_recording(tmp_path / f"{index}.csv", uv)
    assert train(PERSONAL, tmp_path).metrics.choice.name == "shape"


def test_no_fold_s_choice_sees_the_person_whom_it_judges(tmp_path, monkeypatch):
    seen, predict = [], held_out.predict
    fit = held_out.fit

    def learning(settings, examples, chosen, seed):
        seen.append(set(examples.person[chosen].tolist()))
        return fit(settings, examples, chosen, seed)

    def judging(model, examples, chosen):
        seen[-1] = seen[-1], set(examples.person[chosen].tolist())
        return predict(model, examples, chosen)

    monkeypatch.setattr(held_out, "fit", learning)
    monkeypatch.setattr(held_out, "predict", judging)
    train(PERSONAL, write_folder(tmp_path, everyone("abc"), 5))
    assert seen[:7] == [({2}, {1}), ({1}, {2})] * 3 + [({1, 2}, {0})]


@pytest.mark.slow
def test_one_day_carries_over_to_the_others(data):
    metrics, replayed = other_days(data)
    assert metrics.choice.scores["full"] < 0.6
    assert replayed.balanced_accuracy >= 0.8
    assert replayed.answered >= 0.7
