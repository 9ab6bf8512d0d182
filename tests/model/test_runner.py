import json
import os

import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_agent.errors import ModelError
from muse_agent.model.manifest import METADATA_KEY
from muse_agent.model.runner import BUNDLED_MODEL, Model, load_model

GOOD = BUNDLED_MODEL.read_bytes()


def with_manifest(**changes):
    model = onnx.load_from_string(GOOD)
    (entry,) = (p for p in model.metadata_props if p.key == METADATA_KEY)
    entry.value = json.dumps(json.loads(entry.value) | changes)
    return model.SerializeToString()


def without_manifest():
    model = onnx.load_from_string(GOOD)
    del model.metadata_props[:]
    return model.SerializeToString()


def vectors(inputs, probabilities):
    return [{"inputs": inputs, "probabilities": probabilities}]


BAD = {
    "empty": (b"", "not a whole ONNX"),
    "cut short": (GOOD[: len(GOOD) // 2], "not a whole ONNX"),
    "foreign": (without_manifest(), "no muse-edge manifest"),
    "newer": (with_manifest(format_version=4, novelty=1), "Upgrade muse-edge"),
    "other rate": (with_manifest(rate_hz=220), "256 Hz"),
    "unknown feature": (with_manifest(features=[{"kind": "x"}]), "manifest is invalid"),
    "other features": (with_manifest(window_samples=640), "come out differently"),
    "other answers": (with_manifest(test_vectors=vectors([9, 0], [0.5, 0.5])), "test vectors"),
    "other labels": (
        with_manifest(labels=list("abc"), test_vectors=vectors([0, 0], [1, 0, 0])),
        "graph does not fit",
    ),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_model_is_refused_in_one_line(name, tmp_path, capfd):
    content, cause = BAD[name]
    path = tmp_path / "model.onnx"
    path.write_bytes(content)
    with pytest.raises(ModelError, match=cause) as error:
        load_model(path)
    assert str(error.value).startswith(str(path))
    assert "\n" not in str(error.value)
    assert capfd.readouterr() == ("", "")


def test_what_is_not_a_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path / "absent", tmp_path, tmp_path / "pipe"):
        with pytest.raises(ModelError, match=str(path)):
            load_model(path)


@settings(max_examples=200)
@given(at=st.integers(0, len(GOOD) - 1), bit=st.integers(0, 7))
def test_a_flipped_bit_is_refused_or_harmless_to_the_test_vectors(at, bit):
    damaged = bytearray(GOOD)
    damaged[at] ^= 1 << bit
    try:
        manifest = Model(bytes(damaged)).manifest
    except ModelError:
        return
    assert len(manifest.labels) == 2


def test_the_bundled_model_names_its_labels_and_its_source():
    manifest = load_model().manifest
    assert sorted(manifest.labels) == ["eyes_closed", "eyes_open"]
    assert "Schalk" in manifest.credit
    assert "ODC-By" in manifest.credit or "Open Data Commons" in manifest.credit
