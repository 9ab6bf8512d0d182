"""What release 0.1.0 wrote opens today, and gives the results that it gave then."""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

from muse_agent.daemon.settings import load_settings
from muse_agent.messages import decode, encode
from muse_agent.remote.model_store import ModelStore
from muse_training.calibration.folder import Folder
from muse_training.calibration.plan import Plan
from muse_training.datasets import open_dataset
from muse_training.evaluation.cross_validation import Metrics
from tests.release.frozen import FOLDER, INTERFACE, RESULTS, changes, without
from tests.release.surface import output, plain

RECIPES = {path.stem: path for path in sorted(FOLDER.glob("*/*.toml"))}
MODELS = [path.stem for path in sorted(FOLDER.glob("models/*.onnx"))]
# Their optimisers run long enough for another machine's rounding to grow.
ITERATIVE = {"mlp", "bayesian_mlp", "ar-mlp", "fft-stats-mlp", "wavelet-stats-mlp"}


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


def replay_changes(old, path, model, *options, tolerance=1e-5):
    """New kinds of message are allowed. The tolerance is for float32 on another processor."""
    lines = output("muse-agent", "replay", path, "--model", model, *options).splitlines()
    kinds = {message["type"] for message in old}
    return changes(old, [m for m in map(json.loads, lines) if m["type"] in kinds], tolerance)


def test_the_comparison_allows_only_new_keys():
    old = {"a": [1.0, None], "b": "x"}
    assert not changes(old, {"a": [1.0 + 1e-9, None], "b": "x", "c": 1})
    for new in ({"a": [1.0, None]}, old | {"a": [1.0]}, old | {"a": [1.1, None]}, old | {"b": 1}):
        assert len(changes(old, new)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("case", RESULTS["replays"])
def test_a_recording_and_a_model_give_the_same_messages(case):
    path, kind, *options = case.split()
    assert not replay_changes(RESULTS["replays"][case], path, f"models/{kind}.onnx", *options)


def test_a_calibrated_model_gives_the_same_messages():
    assert not replay_changes(RESULTS["personal"], "classic.tsv.gz", "calibration/me.onnx")


def test_a_capture_shows_the_same_facts():
    facts = json.loads(output("muse-agent", "inspect", "classic.tsv.gz", "--json"))
    assert not changes(RESULTS["inspect"], facts)


def test_stored_payloads_decode_whole():
    for payload in RESULTS["replays"]["athena.tsv.gz logistic"]:
        assert not changes(payload, json.loads(encode(decode(json.dumps(payload).encode()))))


def test_settings_mean_the_same():
    text = json.dumps(plain(load_settings("settings.toml")))
    assert not changes(INTERFACE["settings"], json.loads(text.replace(str(FOLDER), ".")))


def test_pushed_models_run_and_roll_back():
    store = ModelStore(Path("state/models/rig"), None)
    assert store.load().manifest.name == "logistic"
    assert store.earlier()[0].manifest.name == "lda"


def test_a_metrics_file_opens_whole():
    data = Path("metrics.json").read_bytes()
    assert not changes(json.loads(data), plain(msgspec.json.decode(data, type=Metrics)))


def test_a_calibration_folder_takes_more_blocks(tmp_path):
    path = shutil.copytree("calibration", tmp_path / "calibration")
    before = open_dataset(path).trials
    folder = Folder(path, None, Plan(("wach", "müde"), False, 3, 5, 0))
    folder.add(list(before[0].load(("TP9", "AF7", "AF8", "TP10"))), "wach", "wach")
    *old, new = ((t.name, t.subject, t.label, t.day) for t in open_dataset(path).trials)
    assert old == [(t.name, t.subject, t.label, t.day) for t in before]
    assert new[1:3] == ("me", "wach")


def test_evaluate_prints_the_same_figures():
    text = output("muse-train", "evaluate", "models/logistic.onnx", "calibration", "--json")
    assert not changes(without(RESULTS["evaluate"], "warnings"), json.loads(text))


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_trains_as_it_did(name, tmp_path):
    model = tmp_path / "model.onnx"
    output("muse-train", "fit", RECIPES[name], "calibration", "-o", model, "--report", tmp_path)
    metrics = json.loads((tmp_path / "metrics.json").read_text("utf-8"))
    tolerance = 0.05 if name in ITERATIVE else 1e-4
    old = RESULTS["metrics"][name]
    assert set(old) <= set(metrics)
    # Held-out scores depend on the folds, which may be corrected. The model does not.
    same = "recipe", "channels", "labels", "split", "windows", "rejected_windows", "shuffled"
    assert not changes({key: old[key] for key in same}, metrics, tolerance)
    if name in MODELS or name == "personal":
        messages = RESULTS["replays"].get(f"classic.tsv.gz {name}", RESULTS["personal"])
        if name in ITERATIVE:
            messages = [without(message, "confidence", "probabilities") for message in messages]
        assert not replay_changes(messages, "classic.tsv.gz", model, tolerance=tolerance)
