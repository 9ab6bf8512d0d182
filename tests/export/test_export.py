import shutil
import subprocess
from typing import get_args

import cmsisdsp
import numpy as np
import pytest
from msgspec import structs

from muse_agent.dsp.iir import STANDARD_FILTER, Q31Filter
from muse_agent.errors import ModelError
from muse_agent.model.runner import Model
from muse_agent.remote.vetting import vet
from muse_training.classifiers import AnyClassifier, Forest, Lda, Logistic
from muse_training.evaluation.fitting import fit
from muse_training.export import model_file as exporting
from muse_training.recipes import load_recipe
from muse_training.trained_model import train
from muse_training.windows.examples import prepare
from tests.support import run
from tests.training.simulated import everyone, write_folder

PERSONAL = structs.replace(load_recipe("personal"), candidates=())


@pytest.fixture(scope="module", params=[("x", "y"), ("x", "y", "z")], ids=["2 labels", "3 labels"])
def examples(request, tmp_path_factory):
    folder = write_folder(tmp_path_factory.mktemp("data"), everyone("abcd", request.param), 8)
    # Few columns and labels that mean nothing, so that the probabilities do not saturate.
    recipe = structs.replace(PERSONAL, channels=("TP9",), features=PERSONAL.features[:1])
    return prepare(recipe, folder)[1]


def fit_and_export(settings, examples):
    fitted = fit(settings, examples, examples.person > 0, seed=0)
    rows = examples.inputs[examples.person > 0, 0]
    return fitted, exporting.export(
        fitted, examples.frontend, rows, name="m", labels=examples.labels
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", get_args(AnyClassifier))
def test_every_classifier_runs_in_the_agent_as_in_scikit_learn(kind, examples):
    fitted, data = fit_and_export(kind(), examples)
    unseen = examples.inputs[examples.person == 0, 0].astype(float)
    np.testing.assert_allclose(Model(data).predict(unseen), fitted.predict_proba(unseen), atol=1e-4)
    assert vet(data).labels == examples.labels


def test_export_refuses_a_converter_that_is_wrong(examples, monkeypatch):
    as_logistic = exporting._as_logistic

    def doubled(lda):
        logistic = as_logistic(lda)
        logistic.coef_, logistic.intercept_ = 2 * lda.coef_, 2 * lda.intercept_
        return logistic

    monkeypatch.setattr(exporting, "_as_logistic", doubled)
    with pytest.raises(ModelError, match="does not agree with scikit-learn"):
        fit_and_export(Lda(), examples)


@pytest.mark.parametrize("kind", [Logistic, Lda, Forest])
def test_a_label_s_weight_raises_its_probability(kind, examples):
    everything = np.ones(len(examples.trial), bool)
    plain, weighted = (
        fit(kind(label_weights=weights), examples, everything, 0)
        .predict_proba(examples.inputs[:, 0])[:, 1]
        .mean()
        for weights in ({}, {"y": 5})
    )
    assert weighted > plain + 0.02


def test_the_seed_decides_the_model(tmp_path):
    folder = write_folder(tmp_path, everyone("ab"), 6)
    recipe = structs.replace(PERSONAL, classifier=Forest(trees=5))
    first, again, other = (train(recipe, folder, seed=seed).model for seed in (1, 1, 2))
    assert first == again != other


def test_the_default_filter_is_the_one_that_the_agent_runs_anyway():
    assert PERSONAL.filter.cascade() == load_recipe("eyes").filter.cascade() == STANDARD_FILTER


@pytest.mark.slow
def test_the_c_header_compiles_and_gives_cmsis_dsp_the_agent_s_filter(tmp_path):
    folder = write_folder(tmp_path / "data", everyone("ab"), 6)
    run("muse-train", "fit", "band-bayes", folder, "-o", tmp_path / "m.onnx", "--c-header")
    (tmp_path / "main.c").write_text("""
        #include <stdio.h>
        #include "m.h"
        #include "m.h"
        int main(void) {
            printf("%d %d %d", MUSE_FILTER_STAGES, MUSE_FILTER_POST_SHIFT, MUSE_FILTER_Q31_PER_UV);
            for (int i = 0; i < 5 * MUSE_FILTER_STAGES; i++)
                printf(" %ld", (long)muse_filter_coefficients[i]);
            return 0;
        }
    """)
    # Installing cmsisdsp took a C compiler too.
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run([shutil.which("cc") or "gcc", *flags, "main.c"], cwd=tmp_path, check=True)
    stages, shift, scale, *numbers = map(int, subprocess.check_output(tmp_path / "a.out").split())

    cascade = Model((tmp_path / "m.onnx").read_bytes()).manifest.filter
    samples = np.random.default_rng(0).integers(-1000 * scale, 1000 * scale, 500)
    instance = cmsisdsp.arm_biquad_casd_df1_inst_q31()
    state = np.zeros(4 * stages, "i4")
    cmsisdsp.arm_biquad_cascade_df1_init_q31(
        instance, stages, np.array(numbers, "i4"), state, shift
    )
    expected = cmsisdsp.arm_biquad_cascade_df1_q31(instance, samples.astype("i4"))
    assert Q31Filter(cascade, 1).run_q31(0, samples.tolist()) == expected.tolist()
    assert scale == cascade.q31_per_uv
