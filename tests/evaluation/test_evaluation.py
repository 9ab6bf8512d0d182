import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs
from scipy import stats
from sklearn import metrics as reference

from muse_agent.errors import MuseError
from muse_training.classifiers import Forest
from muse_training.datasets.selection import Source
from muse_training.evaluation import cross_validation as evaluation
from muse_training.evaluation import held_out, splits
from muse_training.evaluation import metrics as scores
from muse_training.evaluation.cross_validation import cross_validate
from muse_training.recipes import load_recipe
from muse_training.windows.continuity import NO_DELAY
from muse_training.windows.examples import prepare
from tests.training.simulated import everyone, simulate, write_folder, write_recording

PERSONAL = load_recipe("personal")
FULL = structs.replace(PERSONAL, candidates=())


def score(data, recipe=FULL, **options):
    return cross_validate(recipe, *prepare(recipe, data), **options).metrics


def said(metrics, words):
    return any(words in warning for warning in metrics.warnings)


@pytest.mark.slow
def test_personal_carries_over_to_the_same_person_s_other_run(data):
    metrics = score(data / "muse/mental-state", PERSONAL, per_person=True)
    assert (metrics.split, list(metrics.people)) == ("recording", ["a", "b", "c", "d"])
    assert metrics.balanced_accuracy >= 0.78
    alone = score(Source(data / "muse/mental-state", people=("b",)), PERSONAL)
    assert alone.balanced_accuracy == pytest.approx(metrics.people["b"])


@pytest.mark.slow
def test_personal_carries_over_to_new_people(data):
    metrics = score(data / "muse/mental-state", PERSONAL)
    assert (metrics.split, metrics.groups, metrics.better_than_chance) == ("subject", 4, True)
    assert metrics.shuffled.balanced_accuracy > metrics.balanced_accuracy >= 0.78
    assert metrics.balanced_accuracy == pytest.approx(np.mean(list(metrics.people.values())))


@pytest.mark.slow
@pytest.mark.parametrize("one_person", [False, True])
def test_real_recordings_with_random_labels_score_chance(data, tmp_path, one_person):
    files = sorted((data / "muse/mental-state").glob("*.gz"))
    recipe = structs.replace(FULL, hop_s=1.0, classifier=Forest(trees=10))
    results = []
    for seed in range(4):
        labels = np.random.default_rng(seed).permutation(["heads", "tails"] * (len(files) // 2))
        people = ["me" if one_person else file.name[7] for file in files]
        rows = [",".join(map(str, row)) for row in zip(files, people, labels, strict=True)]
        (tmp_path / "labels.csv").write_text("\n".join(["file,subject,label", *rows]))
        results.append(score(tmp_path, recipe))
    assert np.mean([m.balanced_accuracy for m in results]) == pytest.approx(0.5, abs=0.1)
    assert all(said(m, "no better than chance") and not m.better_than_chance for m in results)
    assert min(m.shuffled.balanced_accuracy for m in results) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trials", "split", "unit", "warning"),
    [
        (everyone("abc"), "subject", "subject", None),
        (everyone("a") * 3, "recording", "recording", None),
        ([(*trial, day) for day in "112" for trial in everyone("a")], "recording", "day", None),
        ([("a", "calm"), ("b", "busy")] * 3, "recording", "recording", "not people"),
        (everyone("a"), "block", "block", "blocks of it were held out"),
    ],
)
def test_the_strictest_split_is_chosen(tmp_path, trials, split, unit, warning):
    metrics = score(write_folder(tmp_path, trials, 30 if split == "block" else 8))
    assert (metrics.split, metrics.held_out) == (split, unit)
    assert said(metrics, warning) if warning else metrics.warnings == [NO_DELAY]
    assert metrics.balanced_accuracy > 0.9


def test_trials_of_one_recording_are_held_out_whole(tmp_path):
    labels = ["calm", "busy"] * 3
    uv = np.hstack([simulate(i, label, 6) for i, label in enumerate(labels)])
    write_recording(tmp_path / "r.csv", uv)
    rows = [f"r.csv,me,{label},{6 * i},{6 * i + 6}" for i, label in enumerate(labels)]
    (tmp_path / "labels.csv").write_text("\n".join(["file,subject,label,start_s,end_s", *rows]))
    metrics = score(tmp_path)
    assert (metrics.split, metrics.groups) == ("trial", 6)
    assert said(metrics, "both sides")


def test_blocks_of_time_are_two_seconds_apart(tmp_path):
    _, examples = prepare(PERSONAL, write_folder(tmp_path, everyone("a"), 40))
    split = splits.hold_out(examples)
    for fold in range(4):
        own = examples.trial == 1
        tested, learnt = (
            examples.sample[own & m] for m in (split.fold == fold, split.training(fold))
        )
        assert np.abs(tested[:, None] - learnt).min() >= 512 + 512


def test_no_model_sees_the_person_whom_it_judges(tmp_path, monkeypatch):
    seen, fit = [], held_out.fit

    def watched(settings, examples, chosen, seed):
        model = fit(settings, examples, chosen, seed)
        seen.append(set(examples.person[chosen].tolist()))
        rows = examples.inputs[chosen, 0].astype(float)
        np.testing.assert_allclose(model[0].mean_, rows.mean(axis=0))
        return model

    monkeypatch.setattr(held_out, "fit", watched)
    score(write_folder(tmp_path, everyone("abc"), 6))
    assert seen[:3] == [{1, 2}, {0, 2}, {0, 1}]


@given(st.lists(st.tuples(*[st.booleans()] * 3).filter(any), min_size=2, max_size=30))
def test_every_fold_leaves_every_label_to_learn_from(groups):
    holds = np.array([*groups, *np.eye(3, dtype=bool), *np.eye(3, dtype=bool)])
    folds = splits._deal(holds)
    assert all(holds[folds != fold].any(axis=0).all() for fold in folds)


@pytest.mark.parametrize(
    ("trials", "options", "words"),
    [
        (everyone("a"), {}, "nothing can be held out"),
        (everyone("a") * 2, {"unit": "subject"}, "two people"),
        (everyone("a") * 2, {"unit": "fit"}, "'fit' column"),
        (everyone("a") * 2, {"unit": "day"}, "'day' column"),
        (everyone("ab", ["calm"]), {}, "Add a second label"),
        (everyone("ab"), {"per_person": True}, "no person has enough"),
    ],
)
def test_too_little_data_is_refused(tmp_path, trials, options, words):
    with pytest.raises(MuseError, match=words):
        score(write_folder(tmp_path, trials, 5), **options)


def test_bad_recordings_are_named_and_skipped(tmp_path):
    write_folder(tmp_path, everyone("abcde"), 6)
    (tmp_path / "0.csv").write_bytes(b"\x00\x01 not EEG")
    (tmp_path / "1.csv").unlink()
    write_recording(tmp_path / "2.csv", simulate(2, "calm", 1))
    write_recording(tmp_path / "3.csv", simulate(3, "calm", 6) * [[1], [0], [1], [1]])
    shutil.copy(tmp_path / "4.csv", tmp_path / "6.csv")
    metrics = score(tmp_path)
    skipped = [w.split()[1] for w in metrics.warnings if w.startswith("Skipped")]
    assert skipped == ["0.csv:", "1.csv:", "2.csv:", "3.csv:", "6.csv:"]
    assert list(metrics.people) == ["c", "e"]
    assert said(metrics, "With one label, and so no balanced accuracy: d.")


def test_the_scores_match_scikit_learn_and_scipy():
    rng = np.random.default_rng(0)
    person, truth = rng.integers(0, 5, 900), rng.choice(3, 900, p=[0.6, 0.3, 0.1])
    probabilities = rng.dirichlet([1, 1, 1], 900) + 0.08 * person[:, None] * np.eye(3)[truth]
    answer = probabilities.argmax(axis=1)
    each = [
        reference.balanced_accuracy_score(truth[person == p], answer[person == p]) for p in range(5)
    ]
    found = scores.balanced_accuracy(scores.tally(person, truth, answer, 3))
    assert found == pytest.approx(np.mean(each))
    expected = stats.ttest_1samp(each, 0).confidence_interval()
    assert scores.interval(scores.Estimate.of(person, person, truth, answer), 15) == pytest.approx(
        expected
    )
    for code in range(3):
        s, actual = scores.label_scores(code, truth, probabilities), truth == code
        expected = reference.precision_recall_fscore_support(actual, answer == code)
        assert [s.precision, s.sensitivity, s.f_score, s.windows] == pytest.approx(
            [values[1] for values in expected]
        )
        assert s.specificity == pytest.approx(expected[1][0])
        assert s.roc_auc == pytest.approx(reference.roc_auc_score(actual, probabilities[:, code]))
        assert np.mean(s.roc) == pytest.approx(s.roc_auc, abs=0.02)


def test_a_constant_answer_scores_chance_even_if_people_lack_a_label():
    person, truth = np.array([0, 0, 1, 2]), np.array([0, 1, 0, 0])
    assert scores.balanced_accuracy(scores.tally(person, truth, np.zeros(4, int), 2)) == 0.5


def test_four_recordings_all_right_do_not_prove_a_model():
    group = np.arange(4).repeat(100)
    low, high = scores.interval(scores.Estimate.of(0 * group, group, group % 2, group % 2), 4)
    assert (low, high) == pytest.approx(stats.binomtest(4, 4).proportion_ci())


def test_a_trial_s_answer_is_its_windows_majority_not_their_mean():
    trial = np.array([0, 0, 0, 1, 1])
    second = np.array([0.4, 0.4, 1.0, 0.45, 0.9])
    probabilities = np.column_stack([1 - second, second])
    assert evaluation._vote_accuracy(trial, 0 * trial, trial, probabilities) == 1
