"""Every flag, setting, Python name, entity and payload of release 0.1.0 still holds."""

import json
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from muse_agent.daemon.settings import Settings
from muse_agent.outputs.home_assistant import discovery
from tests import schemas
from tests.release import surface
from tests.release.frozen import FOLDER, INTERFACE, RESULTS, changes, without

SCHEMAS = {p.stem: json.loads(p.read_text("utf-8")) for p in sorted(FOLDER.glob("schemas/*.json"))}
NAMES = [(module, name) for module, names in INTERFACE["python"].items() for name in names]


@pytest.fixture(scope="module")
def flags():
    return surface.flags()


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_released_command_line_still_parses(flags, command):
    released = INTERFACE["flags"][command]
    assert set(released) <= set(flags[command])
    for spelling, new in flags[command].items():
        old = released.get(spelling, new | {"required": False})
        assert new["required"] <= old["required"], spelling
        assert new["takes_value"] == old["takes_value"], spelling
        assert not new["choices"] or set() < set(old["choices"]) <= set(new["choices"]), spelling
        assert old["environment"] in (None, new["environment"]), spelling


def test_settings_keep_their_defaults():
    defaults = surface.plain(Settings(state_directory=Path("state")))
    assert not changes(INTERFACE["default_settings"], defaults)


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_documented_name_takes_the_same_arguments(module, name):
    old, new = INTERFACE["python"][module][name], surface.arguments(module, name)
    if old is None:
        return
    positional = [p["name"] for p in old if p["kind"] != "KEYWORD_ONLY"]
    assert [p["name"] for p in new if p["kind"] != "KEYWORD_ONLY"][: len(positional)] == positional
    now = {p["name"]: p for p in new}
    for before in old:
        after = now.pop(before["name"])
        assert after["required"] <= before["required"]
        assert before["required"] or after.get("default") == before.get("default")
    assert not [p for p in now.values() if p["required"] and not p["kind"].startswith("VAR")]


def test_the_released_example_of_a_feature_imports():
    from muse_agent.dsp.features.base import Feature
    from muse_agent.dsp.spectrum import Windows
    from muse_agent.samples import Floats

    class Last(Feature, tag="last", frozen=True):
        def names(self, n_samples):
            return ["last"]

        def compute(self, windows) -> Floats:
            return windows.uv[..., -1:]

    assert Last().compute(Windows(np.arange(64.0)[None])).tolist() == [[63]]


@pytest.mark.parametrize("name", RESULTS["estimators"])
def test_an_estimator_gives_the_same_probabilities(name):
    old, new = RESULTS["estimators"][name], surface.estimator_results(name)
    if name == "BayesianMlp":
        # On so few rows its fit turns on the last bits of a sum, in 0.1.0 too: 7 to 10 agree.
        assert np.shape(new) == np.shape(old)
        assert np.mean(np.argmax(new, axis=1) == np.argmax(old, axis=1)) >= 0.6
    else:
        assert old and not changes(old, new, 1e-3)


def test_home_assistant_keeps_its_device_and_entities():
    old = INTERFACE["home_assistant"]
    new = discovery("muse", "rig", ["eyes_closed", "eyes_open"])
    assert new["device"]["identifiers"] == old["device"]["identifiers"]
    assert new["availability_topic"] == old["availability_topic"]
    entities = {entity.get("unique_id"): entity for entity in new["components"].values()}
    for key, before in old["components"].items():
        after = new["components"][key]
        assert entities[before["unique_id"]] is after
        for field in ("platform", "state_topic", "device_class", "unit_of_measurement"):
            assert after.get(field) == before.get(field), (key, field)
        for field in ("options", "event_types"):
            assert set(before.get(field, [])) <= set(after.get(field, [])), (key, field)


def rules(schema):
    """A schema without its prose, and with each required field as a key, so that more may come."""
    if isinstance(schema, list):
        return [rules(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    kept = {key: rules(value) for key, value in without(schema, "description", "title").items()}
    return kept | ({"required": dict.fromkeys(kept["required"])} if "required" in kept else {})


@pytest.mark.parametrize("kind", SCHEMAS)
def test_a_payload_keeps_its_fields_and_sets_of_values(kind):
    old, new = SCHEMAS[kind], json.loads(schemas.generate()[f"{kind}.json"])
    assert not changes(rules(old), rules(new))
    # A new field that is required would shut out what released programs send and have stored.
    assert set(new["required"]) == set(old["required"])


def test_the_released_schemas_accept_todays_messages():
    lines = surface.output("muse-agent", "replay", FOLDER / "athena.tsv.gz").splitlines()
    messages = [m for m in map(json.loads, lines) if m["type"] in SCHEMAS]
    assert {"prediction", "state", "bands", "quality"} <= {m["type"] for m in messages}
    for message in messages:
        Draft202012Validator(SCHEMAS[message["type"]]).validate(message)
