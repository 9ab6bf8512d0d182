"""Scores must be those of the live agent, which never knows when a label changes."""

import json

import numpy as np
import pytest
from msgspec import structs
from scipy import signal

from muse_agent.model.decision import Smoothing
from muse_training.classifiers import Ib1
from muse_training.datasets.selection import Source
from muse_training.evaluation.cross_validation import cross_validate
from muse_training.evaluation.replay import score_by_replay
from muse_training.recipes import load_recipe
from muse_training.trained_model import train
from muse_training.windows.continuity import NO_DELAY
from muse_training.windows.examples import prepare
from tests.release.surface import output
from tests.training.simulated import simulate, write_recording

PERSONAL = load_recipe("personal")
PLAIN = structs.replace(PERSONAL, candidates=(), features=PERSONAL.features[:1])
SLOW = structs.replace(PLAIN, smoothing=Smoothing(time_constant_s=10))
BLOCK_S = 12


def write_blocks(folder, uv, labels, block_s=BLOCK_S, rest_s=0):
    """One recording, with a row of labels.csv for each block but for its first `rest_s`."""
    folder.mkdir(exist_ok=True)
    if uv is not None:
        write_recording(folder / "r.csv", uv)
    rows = [
        f"r.csv,me,{label},{block_s * i + rest_s},{block_s * (i + 1)}"
        for i, label in enumerate(labels)
    ]
    (folder / "labels.csv").write_text("\n".join(["file,subject,label,start_s,end_s", *rows]))
    return folder


def alternating(folder, **options):
    labels = ["calm", "busy"] * 4
    t = np.arange(256 * BLOCK_S) / 256
    rhythms = np.hstack([15 * np.sin(2 * np.pi * {"calm": 10, "busy": 20}[x] * t) for x in labels])
    uv = simulate(0, None, BLOCK_S * len(labels)) + rhythms
    return write_blocks(folder, uv, labels, **options), labels


def published(folder, model):
    (folder / "m.onnx").write_bytes(model)
    lines = output("muse-agent", "replay", folder / "r.csv", "--model", folder / "m.onnx")
    return [json.loads(line) for line in lines.splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize("rest_s", [0, 3])
def test_fit_and_evaluate_score_what_a_continuous_replay_gives(tmp_path, rest_s):
    folder, labels = alternating(tmp_path, rest_s=rest_s)
    model, metrics, held_out, _ = train(SLOW, folder)
    right, said = {"calm": [], "busy": []}, {"calm": [], "busy": []}
    for m in published(folder, model):
        block, within = divmod(m["sample"] - 1, 256 * BLOCK_S)
        if m["type"] == "prediction" and m["probabilities"] and within >= 256 * rest_s:
            truth = labels[block]
            said[truth] += [m["label"] == truth] if m["label"] else []
            # After unlabelled time, `fit` scores only the windows that lie in the block.
            if not rest_s or within >= 256 * (rest_s + 2.25) - 1:
                right[truth].append(m["probabilities"][truth] > 0.5)
    live = np.mean([np.mean(hits) for hits in right.values()])
    assert live < 0.99
    assert metrics.window_accuracy == 1
    assert metrics.balanced_accuracy == pytest.approx(live, abs=0.02)
    assert metrics.windows == len(held_out.truth) == sum(map(len, right.values()))
    result = score_by_replay(model, Source(folder))
    assert result.balanced_accuracy == pytest.approx(np.mean([np.mean(x) for x in said.values()]))
    assert NO_DELAY not in metrics.warnings + result.warnings


def test_evaluate_reports_the_false_changes_and_the_delay_of_state(tmp_path):
    folder, labels = alternating(tmp_path)
    model = train(PLAIN, folder).model
    turns = [m for m in published(folder, model) if m["type"] == "state" and m["label"]]
    assert [m["label"] for m in turns] == labels
    delays_s = [m["sample"] / 256 - BLOCK_S * i for i, m in enumerate(turns)]
    result = score_by_replay(model, Source(folder))
    assert (result.first_state_s, result.delay_s) == (delays_s[0], np.median(delays_s[1:]))
    assert (result.label_changes, result.missed_changes, result.false_changes_per_hour) == (7, 0, 0)

    result = score_by_replay(model, Source(folder), label="calm")
    assert result.false_changes == {"busy": 4, "calm": 0}
    assert result.false_changes_per_hour == pytest.approx(4 / (8 * BLOCK_S) * 3600)
    assert (result.delay_s, result.people["me"].balanced_accuracy) == (None, None)


@pytest.mark.slow
@pytest.mark.parametrize("in_rounds", [True, False])
def test_random_labels_on_a_drifting_recording_average_chance(tmp_path, in_rounds):
    rng = np.random.default_rng(0)
    noise = signal.lfilter([4], [1, -0.8], rng.normal(size=(4, 256 * 4 * 24)))
    drift = np.exp(np.linspace(-1, 1, noise.shape[1]) * [[1], [-1], [0.5], [-0.5]])
    write_blocks(tmp_path, noise * drift, [])
    # The nearest neighbour leans on drift as hard as any classifier can.
    recipe, scores = structs.replace(PLAIN, classifier=Ib1(), hop_s=0.5), []
    for _ in range(60):
        rounds = [label for _ in range(12) for label in rng.permutation(["x", "y"])]
        write_blocks(tmp_path, None, rounds if in_rounds else rng.permutation(rounds), 4)
        scores.append(cross_validate(recipe, *prepare(recipe, tmp_path)).metrics.balanced_accuracy)
    # Sixty draws have a standard error under 0.015. Folds that cut through rounds score under 0.3.
    assert np.mean(scores) == pytest.approx(0.5, abs=0.05)
