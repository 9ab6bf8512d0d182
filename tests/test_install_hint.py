"""The hint names the tool that made this installation."""

import json
import sys
from importlib import metadata

import pytest

from muse_agent.errors import install_hint


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """A folder that passes for the environment, with muse-edge's metadata in `info`."""
    root = tmp_path / "muse-edge"
    (info := root / "info").mkdir(parents=True)
    requires = ["numpy>=2.0", "pylsl>=1.17; extra == 'lsl'", "python-osc>=1.9; extra == 'osc'"]
    (info / "METADATA").write_text("".join(f"Requires-Dist: {line}\n" for line in requires))
    (info / "direct_url.json").write_text(json.dumps({"url": "file:///src/muse-edge"}))
    monkeypatch.setattr(metadata, "distribution", lambda _: metadata.PathDistribution(info))
    monkeypatch.setattr(sys, "prefix", str(root))
    monkeypatch.setattr(sys, "executable", "/my env/python")
    return root


@pytest.mark.parametrize(
    ("file", "text", "command"),
    [
        ("info/INSTALLER", "pip\n", '"/my env/python" -m pip install "pylsl>=1.17"'),
        ("info/INSTALLER", "uv", 'uv pip install --python "/my env/python" "pylsl>=1.17"'),
        ("pipx_metadata.json", "{}", 'pipx inject muse-edge "pylsl>=1.17"'),
        (
            "uv-receipt.toml",
            '[tool]\nrequirements = [{ name = "muse-edge", extras = ["train"] }]',
            'uv tool install "muse-edge[lsl,train] @ file:///src/muse-edge"',
        ),
    ],
)
def test_each_installer_gets_its_own_command(environment, file, text, command):
    (environment / file).write_text(text)
    assert install_hint("lsl") == f"To add the 'lsl' extra, muse-edge[lsl], run: {command}"


def test_the_real_metadata_gives_the_extras_packages():
    hint = install_hint("train")
    assert "scikit-learn>=" in hint
    assert "pytest" not in hint
