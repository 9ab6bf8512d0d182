"""Every flag, setting, Python name, entity and payload of each release still holds."""

import json
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from muse_agent.daemon.settings import Settings
from muse_agent.outputs.home_assistant import discovery
from tests import schemas
from tests.release import live, surface
from tests.release.frozen import RELEASES, changes, each_case, each_release, without


@pytest.fixture(scope="module")
def flags():
    return surface.flags()


@each_case(lambda release: release.interface["flags"])
def test_a_released_command_line_still_parses(flags, release, case):
    released = release.interface["flags"][case]
    assert set(released) <= set(flags[case])
    for spelling, new in flags[case].items():
        old = released.get(spelling, new | {"required": False})
        assert new["required"] <= old["required"], spelling
        assert new["takes_value"] == old["takes_value"], spelling
        assert not new["choices"] or set() < set(old["choices"]) <= set(new["choices"]), spelling
        assert old["environment"] in (None, new["environment"]), spelling


@each_release
def test_settings_keep_their_defaults(release):
    defaults = surface.plain(Settings(state_directory=Path("state")))
    assert not changes(release.interface["default_settings"], defaults)


@each_case(lambda r: [f"{m}:{n}" for m, names in r.interface["python"].items() for n in names])
def test_a_documented_name_takes_the_same_arguments(release, case):
    module, name = case.split(":")
    old, new = release.interface["python"][module][name], surface.arguments(module, name)
    if old is None:
        # A constant or an exception has no signature, so it is enough that it was found.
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


@each_case(lambda release: release.results["estimators"])
def test_an_estimator_gives_the_same_probabilities(release, case):
    for disturbance in (0, 1e-12):
        new = surface.estimator_results(case, disturbance)
        assert not changes(release.results["estimators"][case], new, 1e-3)


@each_release
def test_home_assistant_keeps_its_device_and_entities(release):
    old = release.interface["home_assistant"]
    new = discovery("muse", "rig", ["eyes_closed", "eyes_open"], True, True)
    assert new["device"]["identifiers"] == old["device"]["identifiers"]
    assert new["availability_topic"] == old["availability_topic"]
    entities = {entity.get("unique_id"): entity for entity in new["components"].values()}
    for key, before in old["components"].items():
        after = new["components"][key]
        assert after.get("unique_id") == before.get("unique_id")
        assert "unique_id" not in before or entities[before["unique_id"]] is after
        triggers = "topic", "type", "subtype", "payload"
        for field in ("platform", "state_topic", "device_class", "unit_of_measurement", *triggers):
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


@each_case(lambda release: release.schemas)
def test_a_payload_keeps_its_fields_and_sets_of_values(release, case):
    old, new = release.schemas[case], json.loads(schemas.generate()[f"{case}.json"])
    if case == "command":
        # The agent reads this topic and does not write it, so it may learn further actions.
        del new["properties"]["action"]["anyOf"][len(old["properties"]["action"]["anyOf"]) :]
    assert not changes(rules(old), rules(new))
    # A new field that is required would shut out what released programs send and have stored.
    assert set(new["required"]) == set(old["required"])


@each_release
def test_the_released_schemas_accept_todays_messages(release):
    lines = surface.output("muse-agent", "replay", release.folder / "athena.tsv.gz").splitlines()
    messages = [m for m in map(json.loads, lines) if m["type"] in release.schemas]
    assert {"prediction", "state", "bands", "quality"} <= {m["type"] for m in messages}
    for message in messages:
        Draft202012Validator(release.schemas[message["type"]]).validate(message)


def test_the_daemon_and_the_page_keep_their_topics_and_routes(rig):
    old, new = RELEASES[-1].results["live"], live.observe(rig)
    # A new topic stays silent until its feature is turned on, so an old access list still serves.
    assert new["retained"] == old["retained"]
    for topic, payload in new["payloads"].items():
        assert set(old["payloads"][topic]) <= set(payload), topic
        for release in RELEASES:
            if topic in release.schemas:
                Draft202012Validator(release.schemas[topic]).validate(payload)
    for route in ("snapshot", "history"):
        assert set(old["routes"][route]) <= set(new["routes"][route]), route
    columns = old["routes"]["history.csv"]
    assert new["routes"]["history.csv"][: len(columns)] == columns
