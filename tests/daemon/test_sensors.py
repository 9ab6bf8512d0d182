"""Pulse and motion, from the fake BlueZ to a subscriber."""

import json

import pytest

from muse_agent.protocol import packets
from muse_agent.recordings.formats.capture import Capture
from muse_agent.simulator.wearer import Wearer
from tests.rig.daemon import ID
from tests.rig.mosquitto import wait_until
from tests.support import run, validate

BOTH = [{"id": ID, "pulse": True, "motion": True}]


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_they_reach_a_subscriber_and_come_back_after_a_drop(rig, watch, firmware):
    band = rig.bluez.add(firmware, eeg=Wearer("eyes_closed"), speed=10)
    rig.run("--device", band.name, headband=BOTH)
    validate(watch.wait("pulse", lambda p: p["bpm"] == pytest.approx(66, abs=1)).json)
    validate(watch.wait("motion", lambda motion: not motion["moving"]).json)
    band.pulse_bpm = 90
    rig.bluez.drop(band)
    watch.wait("pulse", lambda p: p["bpm"] == pytest.approx(90, abs=1))
    assert all(
        min(abs(p["bpm"] - 66), abs(p["bpm"] - 90)) < 2 for p in watch.all("pulse") if p["bpm"]
    )


@pytest.mark.parametrize("reason", ["no_sensor", "preset_refused"])
def test_a_pulse_that_cannot_be_had_gives_its_reason(rig, watch, reason):
    band = rig.bluez.add(speed=8)
    if reason == "no_sensor":
        band.only_characteristics = set(band.characteristics) - set(packets.CLASSIC_PPG)
    band.presets = {"p20", "p21"}
    rig.run("--device", band.name, headband=BOTH)
    watch.label()
    watch.wait("motion")
    watch.wait("pulse", count=3)
    assert {(p["bpm"], p["reason"]) for p in watch.all("pulse")} == {(None, reason)}
    assert band.connections == 1


def test_a_real_athena_gives_the_pulse_that_replay_gives(rig, watch, data):
    path = data / "pulse/athena_optics4.tsv.gz"
    band = rig.bluez.add("athena", capture=Capture(path), speed=40)
    rig.run("--device", band.name, headband=BOTH)
    expected = rates(path)
    wait_until(lambda: band.finished)
    watch.wait("pulse", lambda p: p["sample"] >= max(expected))
    assert {p["sample"]: p["bpm"] for p in watch.all("pulse") if p["bpm"]} == expected


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_record_saves_them_for_replay(rig, tmp_path, firmware):
    rig.bluez.add(firmware, eeg=Wearer("eyes_closed"), speed=10)
    path, options = tmp_path / "take.tsv", ["--pulse", "--motion", "--seconds", 20]
    run("muse-agent", "record", path, *options, env=rig.env, input="")
    assert list(rates(path).values())[-1] == pytest.approx(66, abs=1)


def rates(path):
    """The pulse that `replay` finds, by sample."""
    messages = map(json.loads, run("muse-agent", "replay", path).stdout.splitlines())
    return {m["sample"]: m["bpm"] for m in messages if m["type"] == "pulse" and m["bpm"]}
