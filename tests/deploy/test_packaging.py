"""The base install, in a new environment outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def wheel(checkout, tmp_path):
    # `build` makes the wheel from the source archive, so this tests that too.
    output(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", checkout)
    (path,) = (tmp_path / "dist").glob("*.whl")
    return path


def git_url(checkout, _tmp_path):
    return f"git+{checkout.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_replays_without_the_training_extra(checkout, tmp_path, source):
    venv = tmp_path / "venv"
    output(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python"]
    output(*pip, "install", "--no-compile", source(checkout, tmp_path))
    installed = {entry["name"] for entry in json.loads(output(*pip, "list", "--format=json"))}
    assert "onnxruntime" in installed
    assert not installed & {"scikit-learn", "skl2onnx", "onnx", "matplotlib"}

    capture = shutil.copy(min((checkout / "tests/fixtures").glob("*.tsv*")), tmp_path)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": ""}}
    where = output(venv / "bin/python", "-c", "import muse_agent as m; print(m.__file__)", **away)
    assert where.startswith(str(venv))
    lines = output(venv / "bin/muse-agent", "replay", capture, **away).splitlines()
    assert any(m["type"] == "prediction" and m["label"] for m in map(json.loads, lines))

    train = subprocess.run([venv / "bin/muse-train", "recipes"], capture_output=True, **away)
    assert train.returncode
    assert b"[train]" in train.stderr
    assert b"Traceback" not in train.stderr
    shutil.rmtree(venv)
