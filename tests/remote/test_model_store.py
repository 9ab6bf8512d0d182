import pytest

from muse_agent.errors import ModelError
from muse_agent.model.runner import load_model
from muse_agent.remote.model_store import MAX_KEPT, ModelStore, ModelStores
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


def test_a_push_that_the_settings_replaced_does_not_come_back(tmp_path):
    other = tmp_path / "other.onnx"
    other.write_bytes(variant(name="other"))
    push(ModelStore(tmp_path / "state", None), "pushed")
    with pytest.raises(ModelError):
        ModelStore(tmp_path / "state", tmp_path / "mistyped.onnx").load(settle=True)
    assert running(tmp_path / "state", other) == "other"
    assert running(tmp_path / "state") == "pushed", "only a model that really ran replaces it"
    ModelStore(tmp_path / "state", other).load(settle=True)
    assert running(tmp_path / "state") == BUNDLED


def test_each_further_model_has_its_own_history_and_a_removal_lasts(tmp_path):
    path = tmp_path / "focus.onnx"
    path.write_bytes(variant(name="configured"))
    stores = ModelStores(tmp_path / "state", None, {"focus": path})
    push(stores.main, "main")
    push(stores.get("extra"), "pushed")
    assert stores.names() == ["focus", "extra"]
    for name in stores.names():
        stores.get(name).commit(stores.get(name).removal()[1])
    assert stores.names() == [] and not (tmp_path / "state/further/extra").exists()
    assert stores.get("focus").earlier()[0].manifest.name == "configured"
    assert stores.main.load().manifest.name == "main"
    with pytest.raises(ModelError, match="no further model"):
        stores.get("extra").removal()


def test_there_is_room_for_eight_further_models_with_distinct_names(tmp_path):
    stores = ModelStores(tmp_path, None, {f"m{i}": tmp_path / "any" for i in range(8)})
    stores.check_room("m7")
    for name, cause in ("m8", "8 further models are the limit"), ("M7", "already called 'm7'"):
        with pytest.raises(ModelError, match=cause):
            stores.check_room(name)


@pytest.mark.parametrize("removed", [False, True])
def test_a_further_model_that_left_the_settings_returns_as_they_name_it(tmp_path, removed):
    (path := tmp_path / "focus.onnx").write_bytes(variant(name="configured"))
    stores = ModelStores(tmp_path / "state", None, {"focus": path})
    for name in "focus", "other":
        push(stores.get(name), "pushed")
    if removed:
        stores.get("focus").commit(stores.get("focus").removal()[1])
    stores.settle_unused()
    assert stores.names() == (["other"] if removed else ["focus", "other"])
    ModelStores(tmp_path / "state", None, {}).settle_unused()
    assert [stores.get(n).load().manifest.name for n in stores.names()] == ["configured", "pushed"]
