import re

import pytest

from tests.remote.models import variant
from tests.support import refusal, run

pytestmark = pytest.mark.slow


def test_bench_times_windows_that_reach_the_users_model(tmp_path):
    (tmp_path / "mine.onnx").write_bytes(variant(name="mine"))
    report = run("muse-agent", "bench", "--model", tmp_path / "mine.onnx").stdout
    assert "mine: 4 predictions a second" in report
    counts = re.findall(r"(Classic|Athena) +[1-9]\d* µs .*; (\d+) of 240 windows", report)
    assert counts == [("Classic", "232"), ("Athena", "232")]


def test_bench_refuses_a_model_for_other_channels(tmp_path):
    (tmp_path / "cap.onnx").write_bytes(variant(channels=["O1", "O2"]))
    assert "--muse-montage" in refusal("muse-agent", "bench", "--model", tmp_path / "cap.onnx")
