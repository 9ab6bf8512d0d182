import json
import shutil

import numpy as np
import pytest
from msgspec import structs

from muse_agent.errors import MuseError
from muse_agent.model.runner import Model
from muse_agent.remote.vetting import vet
from muse_training.datasets.selection import Source
from muse_training.evaluation.fitting import fit
from muse_training.evaluation.replay import score_by_replay
from muse_training.export.neighbours_file import read_neighbours
from muse_training.recipes import load_recipe
from muse_training.teaching import teach
from muse_training.teaching.reading import recipe_of
from muse_training.trained_model import train
from muse_training.windows.examples import prepare
from tests.release.frozen import FOLDER
from tests.support import refusal, run
from tests.training.marked import simulated_folder
from tests.training.simulated import everyone, simulate, write_folder, write_recording

RECIPE = """
hop_s = 0.5
features = [{kind = "band_power", scale = "relative"}]
classifier = {kind = "wdnn"}
"""


def folder_of(folder, trials, first_seed=100, seconds=8):
    """`trials` are (subject, label, the label whose rhythm it has)."""
    folder.mkdir(exist_ok=True)
    lines = ["file,subject,label"]
    for seed, (subject, label, rhythm) in enumerate(trials, first_seed):
        write_recording(folder / f"{seed}.csv", simulate(seed, rhythm, seconds))
        lines.append(f"{seed}.csv,{subject},{label}")
    (folder / "labels.csv").write_text("\n".join(lines))
    return folder


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = write_folder(tmp_path_factory.mktemp("old"), everyone("abc"), 8)
    (folder / "recipe.toml").write_text(RECIPE)
    return folder


@pytest.fixture(scope="module")
def model(old):
    return train(load_recipe(old / "recipe.toml"), old).model


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    """A wearer whose "calm" has a rhythm that the model never met."""
    trials = [("d", "calm", "sleepy"), ("d", "busy", "busy")] * 4
    return folder_of(tmp_path_factory.mktemp("new"), trials)


def test_the_file_gives_back_the_classifier_that_was_fitted(old, model):
    recipe = load_recipe(old / "recipe.toml")
    _, examples = prepare(recipe, old)
    fitted = fit(recipe.classifier, examples, np.ones(len(examples.trial), bool), 0)[-1]
    found = read_neighbours(model, Model(model).manifest)[-1]
    order = np.argsort(fitted.codes_, kind="stable")
    for name in ("examples_", "codes_", "weights_"):
        np.testing.assert_allclose(getattr(found, name), getattr(fitted, name)[order], atol=1e-9)


def test_teaching_helps_on_held_out_trials_and_keeps_what_was_known(old, model, new):
    taught, update = teach(model, Source(new))
    assert update.scores.held_out == "recording"
    assert update.scores.before.balanced_accuracy < 0.8 < update.scores.after.balanced_accuracy
    assert vet(taught).format_version == 1
    assert score_by_replay(taught, Source(old)).balanced_accuracy > 0.95
    replayed = score_by_replay(taught, Source(new))
    assert replayed.balanced_accuracy > 0.95
    assert any("inflated" in warning for warning in replayed.warnings)

    again = teach(taught, Source(new)).update
    assert again.stored_before == update.stored_after > update.stored_before
    assert any("already learnt" in warning for warning in again.warnings)
    assert not any("already learnt" in warning for warning in update.warnings)


@pytest.mark.slow
def test_labels_that_mean_nothing_gain_nothing(model, tmp_path):
    trials = [("d", label, "none") for label in ("calm", "busy") * 10]
    taught, update = teach(model, Source(folder_of(tmp_path, trials, seconds=5)))
    assert update.scores.after.balanced_accuracy < 0.7
    assert score_by_replay(taught, Source(tmp_path)).balanced_accuracy > 0.8


def test_other_data_can_be_the_test_but_not_the_same(old, model, new, tmp_path):
    test = folder_of(tmp_path / "test", [("d", "calm", "sleepy"), ("d", "busy", "busy")] * 2, 200)
    scores = teach(model, Source(new), test=Source(test)).update.scores
    assert (scores.held_out, scores.groups) == ("test", 4)
    assert scores.gain > 0.2
    with pytest.raises(MuseError, match="also being taught"):
        teach(model, Source(new), test=Source(shutil.copytree(new, tmp_path / "copy")))


def test_a_test_cut_from_the_taught_recordings_comes_with_a_warning(model, new, tmp_path):
    for name, span in (("first.csv", "0,4"), ("second.csv", "4,8")):
        rows = [f"{new}/100.csv,d,calm,{span}", f"{new}/101.csv,d,busy,{span}"]
        (tmp_path / name).write_text("\n".join(["file,subject,label,start_s,end_s", *rows]))
    first, second = Source(tmp_path / "first.csv"), Source(tmp_path / "second.csv")
    assert any("both sides" in text for text in teach(model, first, test=second).update.warnings)


def test_a_new_label_must_be_asked_for(model, tmp_path):
    source = Source(folder_of(tmp_path, [("d", "Calm", "sleepy")] * 3))
    with pytest.raises(MuseError, match=r"Did you mean 'calm'.*--new-labels"):
        teach(model, source)
    taught, update = teach(model, source, new_labels=True)
    assert Model(taught).manifest.labels == ("busy", "calm", "Calm")
    assert update.scores.before.by_label == {"Calm": 0}
    assert update.scores.after.by_label["Calm"] > 0.5
    assert any("No new trial is labelled busy, calm" in warning for warning in update.warnings)


def test_one_short_trial_is_taught_without_a_score(model, tmp_path):
    update = teach(model, Source(folder_of(tmp_path, [("d", "busy", "calm")], seconds=3))).update
    assert update.scores is None
    assert update.stored_after > update.stored_before
    assert any("Not scored" in warning for warning in update.warnings)


def test_trials_shorter_than_the_window_and_a_full_store_are_refused(
    model, new, tmp_path, monkeypatch
):
    with pytest.raises(MuseError, match="hold no window"):
        teach(model, Source(write_folder(tmp_path, everyone("ab"), 1)))
    monkeypatch.setattr("muse_training.teaching.update.MAX_STORED", 50)
    with pytest.raises(MuseError, match="the limit is 50"):
        teach(model, Source(new))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("models/*.onnx")), ids=lambda path: path.stem)
def test_of_the_released_models_only_weighted_neighbours_are_read(path):
    data = path.read_bytes()
    if path.stem == "wdnn":
        assert len(read_neighbours(data, Model(data).manifest)[-1].codes_) > 30
    else:
        with pytest.raises(MuseError, match="only a weighted-neighbour model"):
            read_neighbours(data, Model(data).manifest)


@pytest.mark.slow
def test_the_command_teaches_a_released_model(tmp_path):
    path = shutil.copy(FOLDER / "models/wdnn.onnx", tmp_path)
    first, second = Model((FOLDER / "models/wdnn.onnx").read_bytes()).manifest.labels[:2]
    data = folder_of(tmp_path / "data", [("d", first, "busy"), ("d", second, "sleepy")] * 2)
    arguments = "muse-train", "teach", path, data, "-o"
    table = run(*arguments, tmp_path / "1.onnx").stdout
    update = json.loads(run(*arguments, tmp_path / "2.onnx", "--json").stdout)
    both = [f"{update['scores'][when]['balanced_accuracy']:.3f}" for when in ("before", "after")]
    assert ["Balanced", "accuracy", *both] in map(str.split, table.splitlines())
    assert (tmp_path / "1.onnx").read_bytes() == (tmp_path / "2.onnx").read_bytes()
    assert vet((tmp_path / "1.onnx").read_bytes()).format_version == 1
    assert "another name" in refusal(*arguments, path)


def test_a_model_of_a_built_in_recipe_is_taught_with_that_recipes_trim(model):
    manifest = structs.replace(Model(model).manifest, evaluation={"recipe": "ar-hfd-wdnn"})
    assert recipe_of(manifest, None).trim_s == load_recipe("ar-hfd-wdnn").trim_s > 0
    assert recipe_of(manifest, 0).trim_s == 0


def test_a_trial_model_is_taught_from_overlapping_trials(tmp_path):
    (tmp_path / "recipe.toml").write_text("window_s = 0.75\n" + RECIPE)
    recipe = load_recipe(tmp_path / "recipe.toml").with_options(per_trial=True)
    model = train(recipe, simulated_folder(tmp_path / "old", 2, response_uv=0)).model
    taught, update = teach(model, Source(simulated_folder(tmp_path / "new", 3, times="0,0.75")))
    assert vet(taught).trial == Model(model).manifest.trial
    assert (update.trials, update.scores.windows, update.scores.held_out) == (72, 72, "recording")
    assert update.stored_after > update.stored_before
