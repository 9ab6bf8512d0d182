"""A model carries the oldest format that can hold it."""

import json

import msgspec
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from muse_agent.errors import MuseError
from muse_agent.model.runner import Model, load_model
from muse_agent.samples import EARS
from muse_training.export.model_file import export
from muse_training.recipes import load_recipe
from tests.support import ROOT

RELEASED = ROOT / "tests/release/0.1.0"
OLD_RECIPE = (RELEASED / "recipes/eyes.toml").read_text()
PROOF = "[smoothing.proof]\nlabel = 'b'\nfeature = 'alpha_over_beta'\nlevel = 0\namount = 1\n"
RELEASE = (
    "[smoothing.proof.release]\nlevel = 0\namount = 1\nveto = 'alpha_over_theta'\nveto_weight = 1\n"
)


def manifest_of(text, tmp_path):
    (tmp_path / "recipe.toml").write_text(text)
    recipe = load_recipe(tmp_path / "recipe.toml")
    frontend = recipe.frontend(EARS)
    rows = np.random.default_rng(0).normal(size=(40, len(frontend.input_names())))
    fitted = make_pipeline(LogisticRegression()).fit(rows, np.arange(40) % 2)
    data = export(fitted, frontend, rows, name="m", labels=("a", "b"), smoothing=recipe.smoothing)
    return Model(data).manifest


def test_an_old_recipe_gives_format_1_with_no_new_key(tmp_path):
    manifest = manifest_of(OLD_RECIPE, tmp_path)
    written = json.loads(msgspec.json.encode(manifest))
    assert written["format_version"] == 1
    # The released agent refuses a key that it does not know.
    released = (RELEASED / "models/logistic.onnx").read_bytes()
    assert [
        k for k in (*written, *written["smoothing"]) if f'"{k}":'.encode() not in released
    ] == []


@pytest.mark.parametrize(
    "text",
    [
        OLD_RECIPE + PROOF,
        "max_steady_uv = 50\n" + OLD_RECIPE,
        OLD_RECIPE.replace("alpha_contrast", "alpha_and_blinks"),
    ],
    ids=["proof", "max_steady_uv", "feature"],
)
def test_each_addition_gives_format_2(text, tmp_path):
    assert manifest_of(text, tmp_path).format_version == 2


@pytest.mark.parametrize(
    "text",
    [OLD_RECIPE + PROOF + RELEASE, OLD_RECIPE.replace("alpha_contrast", "alpha_and_dips")],
    ids=["release", "feature"],
)
def test_what_the_bundled_model_needs_gives_format_3(text, tmp_path):
    assert manifest_of(text, tmp_path).format_version == load_model().manifest.format_version == 3


def test_a_proof_without_a_release_is_written_as_format_2_has_it(tmp_path):
    assert b"release" not in msgspec.json.encode(manifest_of(OLD_RECIPE + PROOF, tmp_path))


def test_a_veto_by_an_absent_feature_is_refused(tmp_path):
    with pytest.raises(MuseError, match="'wink', which no feature gives"):
        manifest_of(OLD_RECIPE + PROOF + RELEASE.replace("alpha_over_theta", "wink"), tmp_path)


def test_a_proof_of_an_absent_feature_is_refused(tmp_path):
    with pytest.raises(MuseError, match=r"'gamma', which no feature gives.*alpha_over_theta"):
        manifest_of(OLD_RECIPE + PROOF.replace("alpha_over_beta", "gamma"), tmp_path)
