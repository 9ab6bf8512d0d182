import base64
import csv
import io
import json
import os
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from msgspec import structs
from scipy import stats

from muse_agent.dsp.features.band_power import BandPower
from muse_training.datasets.selection import Source
from muse_training.evaluation.comparison import compare
from muse_training.evaluation.replay import score_by_replay
from muse_training.recipes import load_recipe
from muse_training.reports.html import write_report
from muse_training.trained_model import train
from muse_training.windows.examples import prepare
from tests.support import refusal, run
from tests.training.simulated import everyone, simulate, write_folder, write_recording

pytestmark = pytest.mark.slow

RECIPES = """ar-hfd-wdnn ar-mlp band-bayes dct-bayes dct-ib1 evoked eyes fft-stats-mlp
fft-stats-rbf flicker personal potential-bayes wavelet-energy-pnn
wavelet-stats-mlp wavelet-stats-rbf"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_folder(tmp_path_factory.mktemp("data"), everyone("abc"))
    os.mkfifo(folder / "pipe")
    return folder


@pytest.fixture(scope="module")
def model(folder, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m.onnx"
    path.write_bytes(train(load_recipe("personal"), folder).model)
    return path


def test_a_copied_recipe_fits_and_any_number_of_jobs_gives_the_same_files(folder, tmp_path):
    listed = run("muse-train", "recipes").stdout.splitlines()
    assert [line.split()[0] for line in listed] == RECIPES.split()
    text = run("muse-train", "recipes", "fft-stats-mlp").stdout
    (tmp_path / "mine.toml").write_text(text.replace("window_s = 3.0", "window_s = 1"))
    for jobs in "12":
        out = tmp_path / jobs
        options = ["-o", out / "m.onnx", "--report", out, "--jobs", jobs]
        result = run("muse-train", "fit", tmp_path / "mine.toml", folder, *options)
    for name in ("m.onnx", "metrics.json", "report.html", "predictions.csv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()

    metrics = json.loads((out / "metrics.json").read_text())
    assert (metrics["recipe"], metrics["split"], metrics["chance"]) == ("mine", "subject", 0.5)
    assert np.sum(metrics["confusion"]) == metrics["windows"]
    assert f"Balanced accuracy  {metrics['balanced_accuracy']:.3f}" in result.stdout
    assert "inflated" in result.stdout
    assert "using the Muse's four" in result.stderr


def test_the_report_stands_alone_and_keeps_users_text_as_text(tmp_path):
    labels = ("<script>x()</script>", "$5 or $6 \\frac 静")
    folder = write_folder(tmp_path / "data", everyone(["<b>", "_b"], labels), 5)
    write_report(train(load_recipe("personal"), folder), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;x()" in page
    assert "http" not in page.replace("http-equiv", "")
    plots = [base64.b64decode(url) for url in re.findall(r'src="data:[^,]*,([^"]*)"', page)]
    assert len(plots) == page.count("src=") == 4
    drawn = "".join("".join(ElementTree.fromstring(plot).itertext()) for plot in plots)
    assert all(text in drawn for text in (*labels, "<b>", "_b"))


def test_compare_ranks_and_skips_a_recipe_that_fails(folder, tmp_path):
    strict = tmp_path / "strict.toml"
    strict.write_text(run("muse-train", "recipes", "personal").stdout.replace("250.0", "1"))
    arguments = ["compare", folder, "potential-bayes", strict, "personal"]
    result = run("muse-train", *arguments)
    rows = re.findall(r"(?m)^(\S+) +(\d\.\d{3}) ", result.stdout)
    assert [name for name, _ in rows] == ["personal", "potential-bayes"]
    assert re.search("strict: Not ranked: .*raise max_rms_uv", result.stderr)
    assert "potential-bayes (1 of 3)" in result.stderr
    assert re.search(r"(?m)^potential-bayes .* ± .* noise$", result.stdout)
    ranking = json.loads(run("muse-train", *arguments, "--json").stdout)
    assert [(m["recipe"], f"{m['balanced_accuracy']:.3f}") for m in ranking] == rows


def test_compare_says_which_differences_are_within_noise(tmp_path):
    personal = load_recipe("personal")
    twin = structs.replace(personal, name="twin", candidates=())
    deaf = structs.replace(twin, name="deaf", features=(BandPower(((60, 70),)),))
    source = Source(write_folder(tmp_path, everyone("abcdefgh"), 4))
    ranking, _ = compare([personal, twin, deaf], source, "auto", False, 0, 1)
    assert [m.behind_best and m.behind_best.within_noise for m in ranking] == [None, True, False]
    best, _, worst = (list(m.people.values()) for m in ranking)
    low, high = stats.ttest_rel(best, worst).confidence_interval()
    assert ranking[2].behind_best.margin == pytest.approx((high - low) / 2)


def test_evaluate_warns_of_inflation_only_for_people_whom_the_model_learnt_from(folder):
    model = train(load_recipe("personal"), Source(folder, people=("a", "b"))).model
    for people, expected in ((("c",), []), (("b", "c"), [True])):
        warnings = score_by_replay(model, Source(folder, people=people)).warnings
        assert ["(on b)" in text for text in warnings if "inflated" in text] == expected


def test_holes_in_a_recording_cost_no_window(tmp_path):
    whole = prepare(load_recipe("personal"), write_folder(tmp_path, everyone("ab"), 6))[1]
    for index, (_, label) in enumerate(everyone("ab")):
        uv = simulate(index, label, 6)
        uv[index, 600:612] = uv[:, 1200:1212] = np.nan
        write_recording(tmp_path / f"{index}.csv", uv)
    metrics = train(load_recipe("personal"), tmp_path).metrics
    assert (metrics.windows, metrics.balanced_accuracy) == (len(whole.trial), 1)


def test_features_are_the_classifier_s_input_and_no_label_is_a_formula(tmp_path):
    folder = write_folder(tmp_path / "data", everyone("a", ["=1+1", "-1"]), 5)
    run("muse-train", "features", "ar-mlp", folder, "-o", tmp_path / "f.csv")
    heading, *rows = csv.reader(io.StringIO((tmp_path / "f.csv").read_text()))
    assert heading[:7] == ["subject", "recording", "trial", "label", "end_s", "TP9_ar1", "TP9_ar2"]
    assert {row[3] for row in rows} == {"'=1+1", "-1"}
    _, examples = prepare(load_recipe("ar-mlp"), folder)
    np.testing.assert_array_equal(np.float32([row[5:] for row in rows]), examples.inputs[:, 0])


def test_evaluate_counts_what_replay_prints(model, folder):
    result = json.loads(
        run("muse-train", "evaluate", model, folder, "--people", "b", "--json").stdout
    )
    shares, answered, predictions = [], 0, 0
    for file, truth in (("2.csv", "busy"), ("3.csv", "calm")):
        lines = run("muse-agent", "replay", folder / file, "--model", model).stdout.splitlines()
        labels = [m["label"] for m in map(json.loads, lines) if m["type"] == "prediction"]
        answers = [label for label in labels if label]
        shares.append(answers.count(truth) / len(answers))
        answered, predictions = answered + len(answers), predictions + len(labels)
    assert list(result["people"]) == ["b"]
    assert "inflated" in result["warnings"][0]
    assert result["balanced_accuracy"] == pytest.approx(np.mean(shares))
    assert result["answered"] == answered / predictions < 1
    assert sum(result["reasons"].values()) == predictions - answered


def test_evaluate_takes_the_mean_over_people_and_leaves_out_those_with_few_answers(
    model, folder, tmp_path
):
    rows = ["0.csv,right,busy,0,12", "1.csv,right,calm,0,12"]
    rows += ["2.csv,wrong,calm,0,7", "3.csv,wrong,busy,0,7"]
    rows += ["4.csv,brief,busy,0,12", "5.csv,brief,calm,0,3", "gone.csv,brief,calm,0,9"]
    lines = ["file,subject,label,start_s,end_s", *(f"{folder}/{row}" for row in rows)]
    (tmp_path / "labels.csv").write_text("\n".join(lines))
    result = score_by_replay(model.read_bytes(), Source(tmp_path))
    assert (result.balanced_accuracy, result.left_out) == (0.5, ["brief"])
    assert result.predictions == 4 * (12 + 12 + 7 + 7 + 12 + 3)
    text = run("muse-train", "evaluate", model, tmp_path)
    assert "the mean over 2 people" in text.stdout
    assert all(words in text.stderr for words in ("for a label: brief", "gone.csv", "chance"))


def test_evaluate_takes_one_label_or_labels_that_the_model_lacks(model, tmp_path):
    source = Source(write_folder(tmp_path, everyone("ab", ["calm"])))
    result = score_by_replay(model.read_bytes(), source)
    assert (result.balanced_accuracy, result.chance, result.left_out) == (1, None, [])
    assert [(p.balanced_accuracy, p.accuracy) for p in result.people.values()] == [(None, 1)] * 2
    assert score_by_replay(model.read_bytes(), source, label="busy").balanced_accuracy == 0

    write_folder(tmp_path, everyone("ab", ["reading"]))
    result = score_by_replay(model.read_bytes(), source)
    assert result.balanced_accuracy is None
    assert sum(result.answers["reading"].values()) > 0
    assert "--label" in result.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit persnal {data} -o m.onnx", "Did you mean 'personal'?"),
        ("fit mine.toml {data} -o m.onnx", "mine.toml: No such file"),
        ("fit personal {data} -o nowhere/m.onnx", "nowhere does not exist"),
        ("features personal {data} -o {data}/pipe", "not an ordinary file"),
        ("fit personal . -o m.onnx", "labels.csv"),
        ("fit personal {data} -o m.onnx --people a,z", "no subject 'z'"),
        ("fit personal {data} -o m.onnx --labels calm", "Add a second label"),
        ("evaluate {data}/0.csv {data}", "not a whole ONNX model"),
        ("evaluate bundled {data} --label open", "no label 'open'"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(folder, tmp_path, arguments, words):
    assert words in refusal("muse-train", *arguments.format(data=folder).split(), cwd=tmp_path)
    assert not list(tmp_path.iterdir())
