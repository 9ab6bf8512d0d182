import json
import subprocess
import sys

import numpy as np
import pytest
from msgspec import structs

from muse_agent.errors import MuseError
from muse_agent.remote.vetting import vet
from muse_agent.samples import CHANNELS
from muse_training.datasets.selection import Source, select
from muse_training.evaluation.fitting import fit, predict
from muse_training.evaluation.held_out import smooth
from muse_training.recipes import BUILT_IN, load_recipe
from muse_training.trained_model import train
from muse_training.windows.examples import prepare
from tests.training.simulated import everyone, write_folder

# `muse-agent` as the base install has it: the training libraries cannot be imported.
BASE_AGENT = """
import sys
sys.modules.update(dict.fromkeys(["muse_training", "sklearn", "skl2onnx", "onnx", "matplotlib"]))
from muse_agent.cli import main
main()
"""
SLIDING = [name for name in BUILT_IN if not load_recipe(name).trial]


@pytest.mark.slow
@pytest.mark.parametrize("name", SLIDING)
def test_replay_gives_the_probabilities_that_training_computed(name, data, tmp_path):
    folder, recipe = data / "muse/mental-state", load_recipe(name)
    rows = [
        f"{folder}/subject{person}-{state}-1.csv.gz,{person},{state},0,20"
        for person in "ac"
        for state in ("neutral", "relaxed")
    ]
    (tmp_path / "labels.csv").write_text("\n".join(["file,subject,label,start_s,end_s", *rows]))
    model, metrics, *_ = train(recipe, tmp_path)
    if metrics.choice:
        recipe = recipe.simpler(CHANNELS).get(metrics.choice.name, recipe)
    vet(model)
    (tmp_path / "m.onnx").write_bytes(model)
    _, learnt = prepare(recipe, tmp_path)
    fitted = fit(recipe.classifier, learnt, np.ones(len(learnt.trial), bool), seed=0)

    # Another person, with nine gaps.
    unseen = folder / "subjectb-relaxed-2.csv.gz"
    (tmp_path / "labels.csv").write_text(f"file,subject,label\n{unseen},b,relaxed")
    _, examples = prepare(structs.replace(recipe, trim_s=0), tmp_path)
    by_row = predict(fitted, examples, np.ones(len(examples.trial), bool))
    windows = examples.trial, examples.sample, by_row, examples.usable, examples.after_long_gap
    _, smoothed = smooth(recipe.smoothing, examples, *windows)
    expected = dict(zip(examples.sample.tolist(), smoothed, strict=True))

    command = [sys.executable, "-c", BASE_AGENT, "replay", unseen, "--model", tmp_path / "m.onnx"]
    messages = map(json.loads, subprocess.check_output(command).splitlines())
    found = {m["sample"]: list(p.values()) for m in messages if (p := m.get("probabilities"))}
    assert list(found) == list(expected)
    assert len(found) > 10
    np.testing.assert_allclose(list(found.values()), list(expected.values()), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", SLIDING)
def test_every_recipe_trains_on_trials_of_one_second(name, tmp_path):
    model, metrics, *_ = train(load_recipe(name), write_folder(tmp_path, everyone("abcd"), 1))
    assert metrics.windows == 8
    assert vet(model).window_samples <= 192


def test_the_study_s_channels_are_used_where_they_exist(data):
    eegmat = data / "physionet/eegmat"
    own = select(Source(eegmat), load_recipe("ar-mlp").channels, None)
    assert (own.channels, own.notes) == (("C3", "C4", "P3", "P4", "O1", "O2"), ())
    assert len(select(Source(eegmat), "all", None).channels) >= 19


@pytest.mark.parametrize(
    ("name", "muse_montage"), [("fft-stats-rbf", False), ("dct-ib1", False), ("ar-mlp", True)]
)
def test_elsewhere_the_muse_s_four_are_used_and_named(data, name, muse_montage):
    source = Source(data / "physionet/eegmat", muse_montage=muse_montage)
    chosen = select(source, load_recipe(name).channels, None)
    assert chosen.channels == CHANNELS
    assert "using the Muse's four" in chosen.notes[0]
    assert "Muse-like montage" in chosen.notes[1]


def test_a_muse_s_channel_name_asks_for_the_montage_even_if_a_cap_has_it(data):
    chosen = select(Source(data / "physionet/eegmmidb"), ("af7",), "imagery")
    assert (chosen.channels, chosen.task) == (("AF7",), "imagery")
    assert "minus Fpz" in chosen.notes[0]


def test_trimming_drops_both_ends_of_a_trial(tmp_path):
    _, examples = prepare(load_recipe("ar-hfd-wdnn"), write_folder(tmp_path, everyone("a"), 10))
    assert (examples.sample.min() - 256, examples.sample.max()) == (2 * 256, 8 * 256)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("window_s", "windows_s", "Did you mean 'window_s'"),
        ('"logistic"', '"logistik"', "Did you mean 'logistic'"),
        ("C = 0.1", "c = 0.1", "Did you mean 'C'"),
        ("C = 0.1", "C = nan", "classifier.C"),
        ("window_s = 2.0", "window_s = 0", "window_s"),
        ('name = "ears"', 'name = "shape"', "a name of its own"),
        ("each_channel", "each_chanel", "Did you mean 'each_channel'"),
        ("version = 2", "version = 3", "Upgrade muse-edge"),
        ('"AF7"', '"tp9"', "named twice"),
        ('kind = "burg_ar"\norder = 6', 'kind = "wavelet_energy"\nlevels = 10', "need a window"),
        ("[1, 4]", "[4, 1]", "each band"),
        ("[classifier]", "[filter]\nlow_hz = 50\n[classifier]", "below high_hz"),
    ],
)
def test_a_mistake_in_a_recipe_is_named(tmp_path, old, new, words):
    path = tmp_path / "mine.toml"
    path.write_text(BUILT_IN["personal"].read_text().replace(old, new))
    with pytest.raises(MuseError, match=words):
        load_recipe(path)


def test_a_recipe_saved_by_powershell_reads_like_a_clean_one(tmp_path):
    path = tmp_path / "personal.toml"
    path.write_text(BUILT_IN["personal"].read_text(), "utf-16", newline="\r\n")
    assert load_recipe(path) == load_recipe("personal")


def test_a_recipe_too_large_for_its_data_is_refused_before_the_work(tmp_path):
    recipe = structs.replace(load_recipe("potential-bayes"), window_s=30, hop_s=0.0625)
    with pytest.raises(MuseError, match="million values"):
        prepare(recipe, write_folder(tmp_path, [("a", "calm")], 900))


def test_faint_averaged_potentials_train_on_all_their_numbered_electrodes(tmp_path):
    rng = np.random.default_rng(0)
    for person, label in everyone("1234", ["flower", "grey"]):
        np.savetxt(tmp_path / f"{person}_{label}.txt", rng.normal(0, 0.3, (256, 25)))
    for name in ("band-bayes", "potential-bayes"):
        metrics = train(load_recipe(name), tmp_path).metrics
        assert (len(metrics.channels), metrics.windows) == (25, 8)
    with pytest.raises(MuseError, match="lower min_rms_uv"):
        train(load_recipe("personal"), tmp_path)
