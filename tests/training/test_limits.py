import gzip
import logging
import resource

import pytest

from muse_agent.samples import CHANNELS
from muse_training.datasets import open_dataset
from muse_training.datasets.limits import check_recordings
from tests.support import refusal

pytestmark = pytest.mark.slow


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))


@pytest.mark.parametrize(("hours", "words"), [(30, "the limit is 24"), (16, "GB of memory")])
def test_a_recording_too_large_is_refused_before_it_is_loaded(tmp_path, hours, words):
    an_hour = gzip.compress(b"10.5,-3.5,7.5,1.5\n-2.5,4.5,0.5,-8.5\n" * (128 * 3600))
    header = gzip.compress(",".join(CHANNELS).encode() + b"\n")
    (tmp_path / "long.csv.gz").write_bytes(header + an_hour * hours)
    (tmp_path / "labels.csv").write_text("file,subject,label\nlong.csv.gz,me,calm\n")
    command = "fit", "personal", tmp_path, "-o", tmp_path / "m.onnx"
    line = refusal("muse-train", *command, preexec_fn=cap_memory)
    assert "long.csv.gz is too large" in line
    assert words in line


@pytest.mark.parametrize("level", [logging.NOTSET, logging.INFO, logging.CRITICAL])
def test_the_callers_logging_is_left_as_it_was(tmp_path, level):
    rows = "10.5,-3.5,7.5,1.5\n-2.5,4.5,0.5,-8.5\n" * 250_000
    (tmp_path / "long.csv").write_text(",".join(CHANNELS) + "\n" + rows)
    (tmp_path / "labels.csv").write_text("file,subject,label\nlong.csv,me,calm\n")
    trials = open_dataset(tmp_path).trials
    logging.disable(level)
    try:
        check_recordings(trials, len(CHANNELS))
        assert logging.root.manager.disable == level
    finally:
        logging.disable(logging.NOTSET)
