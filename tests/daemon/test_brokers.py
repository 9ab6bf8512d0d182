"""The daemon and `doctor` under the access lists of earlier releases, and a broker's limits."""

import time

import pytest

from muse_agent.simulator.wearer import Wearer
from tests.rig.daemon import ID, Rig
from tests.support import ROOT, run

pytestmark = pytest.mark.slow
USERS = {"muse-agent": "a", "muse-viewer": "v"}
READING = [f"topic read muse/{ID}/marker", "topic read homeassistant/status"]


def doctor(rig, **settings):
    """Its exit status, and the lines that it says to add."""
    config = rig.settings_file("muse-agent", **settings)
    result = run("muse-agent", "doctor", "broker", "--config", config, env=rig.env, check=False)
    assert not result.stderr
    return result.returncode, [
        line.strip() for line in result.stdout.splitlines() if line[0] == " "
    ]


@pytest.mark.parametrize("protocol", [None, "3.1.1"])
def test_the_first_releases_access_list_raises_no_problem_and_doctor_mends_it(tmp_path, protocol):
    acl, wearer = (ROOT / "deploy/mosquitto-0.1.0.acl").read_text(), Wearer()
    with Rig(tmp_path, users=USERS, acl=acl) as rig:
        subscriber = rig.broker.subscriber(user="muse-viewer")
        rig.bluez.add(eeg=wearer, speed=4)
        daemon = rig.run(user="muse-agent", mqtt={"protocol": protocol})
        subscriber.wait(f"muse/{ID}/quality", lambda m: m.json["worn"], count=20)
        wearer.activity = "unworn"
        daemon.wait_log(f"does not pass on muse/{ID}/wearing")
        time.sleep(2.5)  # The status is looked at every two seconds.
        assert {status["problem"] for status in subscriber.payloads(f"muse/{ID}/status")} == {None}
        assert daemon.stop() == 0

        status, lines = doctor(rig)
        lacking = [f"topic readwrite muse/{ID}/{name}" for name in ("gesture", "wearing")]
        assert (status, lines) == (1, lacking + READING)
        rig.broker.change_acl(
            acl.replace("user muse-agent", "\n    ".join(["user muse-agent", *lines]))
        )
        assert doctor(rig) == (0, [])


def test_the_second_releases_access_list_needs_nothing_until_a_feature_is_switched_on(tmp_path):
    acl, wearer = (ROOT / "tests/release/0.2.0/mosquitto.acl").read_text(), Wearer()
    with Rig(tmp_path, users=USERS, acl=acl) as rig:
        subscriber = rig.broker.subscriber(user="muse-viewer")
        rig.bluez.add(eeg=wearer, speed=4)
        daemon = rig.run(user="muse-agent")
        subscriber.wait(f"muse/{ID}/quality", lambda m: m.json["worn"], count=20)
        wearer.activity = "unworn"
        subscriber.wait(f"muse/{ID}/wearing")
        assert doctor(rig) == (0, [])
        assert {status["problem"] for status in subscriber.payloads(f"muse/{ID}/status")} == {None}
        assert "pass on" not in daemon.log
        status, lines = doctor(rig, remote={"control": True})
    assert status == 1
    assert {f"topic readwrite muse/{ID}/controls", f"topic read muse/{ID}/set/#"} < set(lines)


def test_todays_access_list_covers_every_feature_and_one_missing_line_is_found(tmp_path):
    acl = (ROOT / "deploy/mosquitto.acl").read_text()
    remote = dict.fromkeys(["control", "raw_stream", "install_models"], True)
    settings = {"remote": remote, "headband": [{"id": ID, "pulse": True, "motion": True}]}
    with Rig(tmp_path, users=USERS, acl=acl) as rig:
        assert doctor(rig, **settings) == (0, [])
        rig.broker.change_acl(acl.replace("topic write muse/+/prediction\n", ""))
        status, lines = doctor(rig, **settings)
    assert (status, lines[0]) == (1, f"topic write muse/{ID}/prediction")
    assert all(line.startswith("topic read ") for line in lines[1:])


def test_predictions_arrive_though_discovery_is_too_large_for_the_broker(tmp_path):
    with Rig(tmp_path, config="max_packet_size 4096") as rig:
        subscriber = rig.broker.subscriber()
        rig.bluez.add()
        rig.run()
        status = subscriber.wait(f"muse/{ID}/status", lambda m: "KB" in (m.json["problem"] or ""))
        assert "max_packet_size" in status.json["problem"]
        subscriber.wait(f"muse/{ID}/prediction", count=8)
        assert [m.payload for m in subscriber.messages(f"muse/{ID}/availability")] == [b"online"]
