import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import muse_training as mt
from muse_agent.errors import MuseError
from muse_agent.model.runner import load_model
from muse_training.recipes import BUILT_IN
from tests.support import ROOT, run
from tests.training.simulated import everyone, simulate, write_folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("data"), everyone("abc"), 8)


@pytest.mark.slow
def test_the_example_runs_with_no_data(tmp_path):
    command = [sys.executable, ROOT / "examples/train_in_python.py"]
    said = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "simulated" in said
    assert "example.onnx on d: 1.0" in said
    assert load_model(tmp_path / "example.onnx").manifest.labels == ("fast", "slow")
    assert (tmp_path / "example-report/report.html").exists()


def test_the_package_imports_nothing_heavy_until_asked():
    code = "import sys, muse_training; print({'sklearn', 'scipy', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_is_documented_and_no_module_hides_it():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for name in set(mt.__all__) - {"__version__"}:
        assert callable(getattr(mt, name))
        assert name in dir(mt)
        assert f"`{name}`" in page
        assert not list((ROOT / "training/muse_training").glob(f"{name}*"))
    assert not hasattr(mt, "nothing")


def test_features_come_with_labels_and_groups(folder):
    found = mt.load_features("ar-mlp", mt.open_dataset(folder), people="a,c")
    assert found.X.shape == (len(found.y), len(found.names)) == (len(found.groups), 24)
    assert set(zip(found.subject, found.y, strict=True)) == set(everyone("ac"))
    assert found.held_out == "subject"
    assert len({*zip(found.groups, found.subject, strict=True)}) == len(set(found.groups)) == 2


def test_one_wearer_s_groups_are_days(tmp_path):
    trials = [("a", label, day) for day in "12" for label in ("calm", "busy")]
    found = mt.load_features("eyes", write_folder(tmp_path, trials, 6))
    assert (found.held_out, len(set(found.groups))) == ("day", 2)
    assert set(found.channel) == {"TP9", "TP10"}


def test_an_opened_data_set_is_used_as_it_was_changed(folder):
    dataset = mt.open_dataset(folder, target=mt.Target("subject", ("first=a", "rest=*")))
    found = mt.load_features("ar-mlp", replace(dataset, trials=dataset.trials[:3]))
    assert set(zip(found.subject, found.y, strict=True)) == {("a", "first"), ("b", "rest")}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_the_transformer_gives_what_the_classifier_gets(name, folder):
    windows, features = (f(name, folder, people="a") for f in (mt.load_windows, mt.load_features))
    found = mt.FeatureTransformer(name).fit_transform(windows.X)
    assert len(found) == len(windows.y)
    np.testing.assert_allclose(found.reshape(features.X.shape), features.X, 1e-3, 1e-3)


def test_the_transformer_is_cloned_searched_and_split_by_groups(folder):
    windows = mt.load_windows("personal", folder)
    transformer = mt.FeatureTransformer(mt.load_recipe("personal"))
    assert clone(transformer).get_params() == transformer.get_params()
    pipeline = make_pipeline(transformer, StandardScaler(), LogisticRegression())
    grid = {"featuretransformer__recipe": ["potential-bayes", "band-bayes"]}
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(3))
    search.fit(windows.X, windows.y, groups=windows.groups)
    assert search.best_params_ == {"featuretransformer__recipe": "band-bayes"}
    best = search.best_estimator_[0].set_params(channels=windows.names).fit(windows.X)
    table = best.set_output(transform="default").transform(windows.X[:1])
    assert table.shape == (1, len(best.get_feature_names_out()))
    assert best.get_feature_names_out()[0].startswith("TP9_")


def test_raw_epochs_are_filtered_as_scipy_would():
    epochs = np.stack([simulate(seed, "calm", 3)[:3] + 800 for seed in range(2)])
    sos = mt.load_recipe("potential-bayes").filter.sos()
    expected = signal.sosfilt(sos, epochs - 800)
    found = mt.FeatureTransformer("potential-bayes", raw=True).fit_transform(epochs)
    found = found.reshape(epochs.shape)
    np.testing.assert_allclose(found[..., 512:], expected[..., 512:], atol=0.01)
    assert np.abs(found).max() < 100, "the offset must not ring"


def test_the_transformer_names_what_is_wrong_with_its_input():
    uv, transformer = simulate(0, "calm", 2)[None], mt.FeatureTransformer()
    with pytest.raises(NotFittedError):
        transformer.transform(uv)
    transformer.fit(uv)
    wrong = {"Give .windows": uv[0], "fit had": uv[:, :2], "volts": uv / 1e6, "NaN": uv * np.nan}
    for words, X in wrong.items():
        with pytest.raises(ValueError, match=words):
            transformer.transform(X)


@pytest.mark.slow
def test_the_functions_give_what_the_commands_do(folder, tmp_path):
    trained = mt.fit("band-bayes", folder, people=["a", "b"])
    assert len(repr(trained)) < 200
    path = mt.export_model(trained, tmp_path / "api.onnx")
    run("muse-train", "fit", "band-bayes", folder, "--people", "a,b", "-o", tmp_path / "m.onnx")
    assert path.read_bytes() == (tmp_path / "m.onnx").read_bytes()
    printed = run("muse-train", "evaluate", path, folder, "--people", "c", "--json").stdout
    scores = mt.evaluate(trained, str(folder), people="c")
    assert scores.answers == json.loads(printed)["answers"]
    with pytest.raises(MuseError, match="Check the folder"):
        mt.export_model(trained, tmp_path / "absent/m.onnx")


@pytest.mark.parametrize(
    ("options", "words"),
    [({"split": "subjects"}, "Did you mean"), ({"people": []}, "empty"), ({"name": ""}, "letters")],
)
def test_a_wrong_argument_is_named(folder, options, words):
    with pytest.raises(MuseError, match=words):
        mt.fit("personal", folder, **options)
