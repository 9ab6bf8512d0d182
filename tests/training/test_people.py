import pytest

from muse_agent.errors import MuseError
from muse_agent.samples import CHANNELS
from muse_training.datasets.selection import Source, select
from tests.training.simulated import write_folder


def chosen(folder, everyone, people):
    write_folder(folder, [(name, "calm") for name in everyone.split()], 1)
    trials = select(Source(folder, people=tuple(people.split(","))), CHANNELS, None).trials
    return " ".join(trial.subject for trial in trials)


@pytest.mark.parametrize(
    ("everyone", "people", "expected"),
    [
        ("S001 S002 S004 S010", "1-4", "S001 S002 S004"),
        ("S001 S002 S004 S010", "s002–S004,10", "S002 S004 S010"),
        ("p1 p2 p10 q2", "p2-10", "p2 p10"),
        ("1 2 3 1-2", "1-2", "1-2"),
        ("a b c d", "b-d", "b c d"),
        ("A1-02 A1-05 B-01", "A1-02-A1-05", "A1-02 A1-05"),
    ],
)
def test_people_may_be_ranges(tmp_path, everyone, people, expected):
    assert chosen(tmp_path, everyone, people) == expected


@pytest.mark.parametrize("people", ["5-9", "2-1", "x1-2", "1-"])
def test_a_range_of_nobody_is_refused(tmp_path, people):
    with pytest.raises(MuseError, match=f"no subject '{people}'"):
        chosen(tmp_path, "S1 S2", people)
