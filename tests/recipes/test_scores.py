"""Each built-in recipe's score on real recordings, so that no change moves one unnoticed."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import muse_training as mt
from muse_training.datasets.selection import Source
from muse_training.evaluation.cross_validation import cross_validate
from muse_training.recipes import BUILT_IN
from muse_training.windows.examples import prepare
from tests.support import ROOT

# The page's rounding, and a little for an optimiser on another processor.
TOLERANCE = 0.015


def metrics(name, data, people=()):
    recipe = mt.load_recipe(name)
    return cross_validate(recipe, *prepare(recipe, Source(data, people=people))).metrics


@pytest.fixture(scope="module")
def mental_state(data):
    """With each file parsed once for all the recipes."""
    dataset = mt.open_dataset(data / "muse/mental-state")
    return replace(dataset, trials=tuple(replace(t, load=cache(t.load)) for t in dataset.trials))


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"eyes", "evoked", "flicker"}))
def test_a_recipe_scores_what_the_studies_page_says(name, mental_state):
    page = (ROOT / "docs/studies.md").read_text("utf-8")
    row = re.search(rf"(?m)^\| `{name}` \|.*?\|.*?\| (\d\.\d\d)†? \((\d\.\d\d)\) \|", page)
    found = metrics(name, mental_state)
    assert (found.held_out, found.groups) == ("subject", 4)
    scores = found.balanced_accuracy, found.shuffled.balanced_accuracy
    assert scores == pytest.approx(list(map(float, row.groups())), abs=TOLERANCE)


@pytest.mark.slow
def test_the_eyes_recipe_keeps_its_score_on_six_people(data):
    found = metrics("eyes", data / "physionet/eegmmidb", ("1-6",))
    assert (found.held_out, found.groups) == ("subject", 6)
    scores = found.balanced_accuracy, found.window_accuracy
    assert scores == pytest.approx([0.961, 0.857], abs=TOLERANCE)


@pytest.mark.parametrize("name", ["band-bayes", "potential-bayes"])
def test_the_pictures_study_s_window_is_its_whole_second(name, tmp_path):
    rng = np.random.default_rng(0)
    for file in ("1_flower", "1_grey", "2_flower", "2_grey"):
        np.savetxt(tmp_path / f"{file}.txt", rng.normal(0, 5, (256, 25)))
    assert mt.load_windows(name, tmp_path).X.shape == (4, 25, 256)
