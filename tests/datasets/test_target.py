"""Choosing what to predict without editing labels.csv."""

import pytest

from muse_training.datasets import DatasetError, open_dataset
from muse_training.datasets.target import Target
from tests.recordings.files import noise, times, write_table

LABELS = """file,Participant,stimulus,Rating,start_s,end_s
a.csv,Ann,sweet,5,0,1
a.csv,ann,Sweet,4.0,1,2
a.csv,Bo,salt,3,2,3
a.csv,Bo,sour,1,3,4
a.csv,Bo,water,,4,5
"""


def labels(folder, *target):
    write_table(folder / "a.csv", times(1280), noise(1280))
    (folder / "labels.csv").write_text(LABELS)
    return [trial.label for trial in open_dataset(folder, target=Target(*target)).trials]


@pytest.mark.parametrize(
    ("column", "groups", "meant"),
    [
        ("stimulus", (), "sweet sweet salt sour water"),
        ("rating", (), "5 4.0 3 1"),
        ("person", (), "Ann Ann Bo Bo Bo"),
        ("rating", ("good=4,5", "bad=1,2"), "good good bad"),
        ("rating", ("good=4..", "bad=1-3"), "good good bad bad"),
        ("stimulus", ("other=*", "sweet=SWEET"), "sweet sweet other other other"),
    ],
)
def test_any_column_is_the_label(tmp_path, column, groups, meant):
    assert labels(tmp_path, column, groups) == meant.split()


def test_what_is_left_out_is_said(tmp_path, caplog):
    labels(tmp_path, "rating", ("good=4,5", "bad=1,2"))
    assert "line 6, where the Rating is missing" in caplog.text
    assert "Left out 1 trials in no group: 3" in caplog.text


@pytest.mark.parametrize(
    ("column", "groups", "cause"),
    [
        ("label", (), "no column called label.*--target"),
        ("ratng", (), "Did you mean 'Rating'"),
        ("rating", ("good",), "is not understood"),
        ("rating", ("good=3..5", "bad=..3"), "'3' is in both good and bad"),
        ("rating", ("good=7..9",), "no trial is in the group good"),
        ("stimulus", ("good=sweat",), "Did you mean 'sweet'"),
    ],
)
def test_a_mistake_is_named(tmp_path, column, groups, cause):
    with pytest.raises(DatasetError, match=cause):
        labels(tmp_path, column, groups)


def test_a_public_data_set_has_its_people(data):
    found = open_dataset(data / "physionet/eegmat", target=Target("subject")).trials
    assert {trial.label for trial in found} == {f"Subject0{n}" for n in range(8)}
    with pytest.raises(DatasetError, match="has no column 'rating'"):
        open_dataset(data / "physionet/eegmat", target=Target("rating"))
