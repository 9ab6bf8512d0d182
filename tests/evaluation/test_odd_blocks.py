"""Blocks that disagree with their label. The signal is simulated, unless a test takes `data`."""

import numpy as np
import pytest
from msgspec import structs

from muse_agent.dsp.features.potential import Potential
from muse_agent.model.runner import Model
from muse_training.evaluation.choice import choose
from muse_training.evaluation.odd_blocks import find_odd_blocks
from muse_training.trained_model import train
from muse_training.windows.examples import prepare
from tests.evaluation.few_runs import PERSONAL, blocks_of, draw, tasks
from tests.training.simulated import everyone, simulate, write_folder, write_recording


def spoilt(folder, trials, rhythms):
    """`rhythms` gives some files, by their number, the rhythm of another label."""
    write_folder(folder, trials, 8)
    for index, rhythm in rhythms.items():
        write_recording(folder / f"{index}.csv", simulate(index, rhythm, 8))
    return folder


def odd_names(folder, recipe=PERSONAL):
    return sorted(block.trial for block in find_odd_blocks(prepare(recipe, folder)[1]).values())


def test_fit_names_the_block_and_still_counts_it_in_the_score(tmp_path):
    model, metrics, *_ = train(PERSONAL, spoilt(tmp_path, everyone("a") * 4, {2: "calm"}))
    (block,) = metrics.odd_blocks
    assert (block.trial, block.label, block.resembles) == ("2.csv", "busy", "calm")
    assert any("2.csv disagrees" in text and "record it again" in text for text in metrics.warnings)
    assert metrics.balanced_accuracy <= 0.875

    labels = tmp_path / "labels.csv"
    labels.write_text(labels.read_text().replace("2.csv", "# 2.csv"))
    without = Model(train(PERSONAL, tmp_path).model)
    for vector in Model(model).manifest.test_vectors:
        rows = np.array([vector.inputs], np.float32)
        np.testing.assert_allclose(without.predict(rows), Model(model).predict(rows), atol=1e-5)


@pytest.mark.parametrize(
    ("trials", "rhythms", "named"),
    [
        (everyone("a") * 4, {}, []),
        (everyone("a") * 7, {2: "calm", 5: "busy"}, ["2.csv", "5.csv"]),
        (everyone("a", ("busy", "calm", "sleepy")) * 4, {4: "sleepy"}, ["4.csv"]),
        (everyone("ab") * 4, {7: "busy"}, ["7.csv"]),
        (everyone("a") * 2, {2: "calm"}, []),
        (everyone("a", ("x", "y")) * 6, {}, []),
    ],
    ids=["none", "two", "three labels", "two people", "too few to tell", "labels without meaning"],
)
def test_only_the_blocks_that_disagree_are_named(tmp_path, trials, rhythms, named):
    assert odd_names(spoilt(tmp_path, trials, rhythms)) == named


def test_a_thousand_columns_accuse_no_block(tmp_path):
    wide = structs.replace(PERSONAL, features=(Potential(),), candidates=(), window_s=1.0)
    assert odd_names(write_folder(tmp_path, everyone("a") * 3, 8), wide) == []


def test_windows_outside_the_training_data_play_no_part(tmp_path):
    _, examples = prepare(PERSONAL, spoilt(tmp_path, everyone("a") * 5, {2: "calm"}))
    assert list(find_odd_blocks(examples, examples.trial != 0)) == [2]
    assert not find_odd_blocks(examples, examples.trial != 2)


@pytest.mark.slow
def test_a_real_block_under_the_wrong_label_is_named_and_leaves_the_choice_alone(data):
    name = "mental-state c concentrating/relaxed"
    blocks = blocks_of(next(task for task in tasks(data) if task.name == name))
    examples, learnt, _, odd = draw(blocks, 3, np.random.default_rng(0), spoil=True)
    assert list(find_odd_blocks(examples, learnt)) == [odd]
    without = learnt & (examples.trial != odd)
    assert not find_odd_blocks(examples, without)
    clean = choose(PERSONAL, examples, without, 0)
    left_out = (examples.trials[odd].name,)
    assert choose(PERSONAL, examples, learnt, 0) == structs.replace(clean, left_out=left_out)
