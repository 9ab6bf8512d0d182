"""What each release wrote opens today, and gives the results that it gave then."""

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
from tests.release.frozen import RELEASES, changes, each_case, each_release, without
from tests.release.surface import api_results, output, plain

since_0_2_0 = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda release: release.version)
# Their optimisers run long enough for another machine's rounding to grow.
ITERATIVE = {"mlp", "bayesian_mlp", "ar-mlp", "fft-stats-mlp", "wavelet-stats-mlp"}


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch, request):
    if "release" in request.fixturenames:
        monkeypatch.chdir(request.getfixturevalue("release").folder)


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
@each_case(lambda release: release.results["replays"])
def test_a_recording_and_a_model_give_the_same_messages(release, case):
    path, kind, *options = case.split()
    assert not replay_changes(
        release.results["replays"][case], path, f"models/{kind}.onnx", *options
    )


@each_release
def test_a_calibrated_model_gives_the_same_messages(release):
    assert not replay_changes(release.results["personal"], "classic.tsv.gz", "calibration/me.onnx")


@each_release
def test_a_capture_shows_the_same_facts(release):
    facts = json.loads(output("muse-agent", "inspect", "classic.tsv.gz", "--json"))
    assert not changes(release.results["inspect"], facts)


@each_release
def test_stored_payloads_decode_whole(release):
    for payload in release.results["replays"]["athena.tsv.gz logistic"]:
        assert not changes(payload, json.loads(encode(decode(json.dumps(payload).encode()))))


@each_release
def test_settings_mean_the_same(release):
    text = json.dumps(plain(load_settings("settings.toml")))
    assert not changes(
        release.interface["settings"], json.loads(text.replace(str(release.folder), "."))
    )


@each_release
def test_pushed_models_run_and_roll_back(release):
    store = ModelStore(Path("state/models/rig"), None)
    assert store.load().manifest.name == "logistic"
    assert store.earlier()[0].manifest.name == "lda"


@each_release
def test_a_metrics_file_opens_whole(release):
    data = Path("metrics.json").read_bytes()
    # The report adds the libraries' versions beside the figures.
    figures = without(json.loads(data), "versions")
    assert not changes(figures, plain(msgspec.json.decode(data, type=Metrics)))


@each_release
def test_a_calibration_folder_takes_more_blocks(release, tmp_path):
    path = shutil.copytree("calibration", tmp_path / "calibration")
    before = open_dataset(path).trials
    folder = Folder(path, None, Plan(("wach", "müde"), False, 3, 5, 0))
    folder.add(list(before[0].load(("TP9", "AF7", "AF8", "TP10"))), "wach", "wach")
    *old, new = ((t.name, t.subject, t.label, t.day) for t in open_dataset(path).trials)
    assert old == [(t.name, t.subject, t.label, t.day) for t in before]
    assert new[1:3] == ("me", "wach")


@each_release
def test_evaluate_prints_the_same_figures(release):
    text = output("muse-train", "evaluate", "models/logistic.onnx", "calibration", "--json")
    assert not changes(without(release.results["evaluate"], "warnings"), json.loads(text))


@pytest.mark.slow
@each_case(lambda release: release.recipes)
def test_a_recipe_trains_as_it_did(release, case, tmp_path):
    name, model = case, tmp_path / "model.onnx"
    output(
        "muse-train", "fit", release.recipes[name], "calibration", "-o", model, "--report", tmp_path
    )
    metrics = json.loads((tmp_path / "metrics.json").read_text("utf-8"))
    tolerance = 0.05 if name in ITERATIVE else 1e-4
    old = release.results["metrics"][name]
    assert {*old, *json.loads(Path("metrics.json").read_bytes())} <= set(metrics)
    # Held-out scores depend on the folds, which may be corrected. The model does not.
    same = "recipe", "channels", "labels", "split", "windows", "rejected_windows", "shuffled"
    assert not changes({key: old[key] for key in same}, metrics, tolerance)
    if Path(f"models/{name}.onnx").exists() or name == "personal":
        messages = release.results["replays"].get(
            f"classic.tsv.gz {name}", release.results["personal"]
        )
        if name in ITERATIVE:
            messages = [without(message, "confidence", "probabilities") for message in messages]
        assert not replay_changes(messages, "classic.tsv.gz", model, tolerance=tolerance)


@since_0_2_0
def test_what_the_daemon_published_decodes_whole(release):
    for topic, payload in release.results["live"]["payloads"].items():
        assert not changes(payload, json.loads(encode(decode(json.dumps(payload).encode())))), topic


@since_0_2_0
def test_a_labels_file_finds_the_same_marked_trials(release):
    found = [[t.label, t.span.start_s, t.span.end_s] for t in open_dataset("marked.csv").trials]
    assert len(found) == 2
    assert not changes(release.results["marked"], found, 1e-3)


@since_0_2_0
def test_the_python_api_gives_the_same_arrays(release):
    assert not changes(release.results["api"], api_results("calibration"), 1e-4)


@since_0_2_0
def test_a_model_is_taught_as_it_was(release, tmp_path):
    model = tmp_path / "taught.onnx"
    text = output("muse-train", "teach", "models/wdnn.onnx", "calibration", "-o", model, "--json")
    assert not changes(without(release.results["teach"], "warnings"), json.loads(text), 1e-4)
    messages = release.results["replays"]["classic.tsv.gz taught"]
    assert not replay_changes(messages, "classic.tsv.gz", model)
