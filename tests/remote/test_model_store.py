import pytest

from muse_agent.errors import ModelError
from muse_agent.model.runner import load_model
from muse_agent.remote.model_store import MAX_KEPT, ModelStore
from tests.remote.models import variant

BUNDLED = load_model().manifest.name


def push(store, name):
    store.commit(store.stage(variant(name=name)))


def running(directory, configured=None):
    return ModelStore(directory, configured).load().manifest.name


def test_rolls_back_one_model_at_a_time_and_keeps_a_bounded_number(tmp_path):
    store = ModelStore(tmp_path, None)
    for number in range(MAX_KEPT + 2):
        push(store, f"m{number}")
    assert len(list(tmp_path.glob("*.onnx"))) == MAX_KEPT
    seen = []
    for _ in range(MAX_KEPT):
        seen.append(running(tmp_path))
        store.commit(store.earlier()[1])
    assert [*seen, running(tmp_path)] == ["m6", "m5", "m4", "m3", "m2", BUNDLED]
    with pytest.raises(ModelError, match="nothing to roll back"):
        store.earlier()


def test_a_power_cut_before_the_commit_leaves_the_old_model(tmp_path):
    store = ModelStore(tmp_path, None)
    push(store, "old")
    store.stage(variant(name="new"))
    assert running(tmp_path) == "old"


def test_a_new_model_in_the_settings_wins_over_an_earlier_push(tmp_path):
    configured = tmp_path / "configured"
    configured.write_bytes(variant(name="first"))
    push(ModelStore(tmp_path / "state", configured), "pushed")
    assert running(tmp_path / "state", configured) == "pushed"
    configured.write_bytes(variant(name="second"))
    assert running(tmp_path / "state", configured) == "second"


def test_damage_on_the_card_costs_the_pushed_model_and_not_the_start(tmp_path, caplog):
    store = ModelStore(tmp_path, None)
    push(store, "old")
    push(store, "new")
    (newest,) = (
        path for path in tmp_path.glob("*.onnx") if path.read_bytes() == variant(name="new")
    )
    newest.write_bytes(variant(name="wen"))
    assert running(tmp_path) == "old"
    assert "is damaged" in caplog.text
    (tmp_path / "index.json").write_text("{")
    assert running(tmp_path) == BUNDLED
