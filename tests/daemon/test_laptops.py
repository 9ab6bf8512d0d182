"""The commands on imitations of macOS and Windows, through bleak's backend argument."""

import json
import signal
import sys

import pytest

from muse_agent.protocol import packets
from muse_agent.recordings import open_recording
from muse_agent.samples import RATE_HZ
from tests.rig.laptop import ADDRESSES, NAME
from tests.support import ROOT

each_platform = pytest.mark.parametrize("platform", ADDRESSES)


def start(rig, platform, *arguments, **laptop):
    env = {"LAPTOP": json.dumps(laptop), "PYTHONPATH": str(ROOT)}
    return rig.spawn(sys.executable, "-m", "tests.rig.laptop", platform, *arguments, env=env)


@each_platform
def test_scan_gives_an_address_that_record_takes(rig, tmp_path, platform):
    scan = start(rig, platform, "scan", "--seconds", 1)
    assert scan.wait() == 0
    name, address, *_ = scan.log.split()
    assert (name, address) == (NAME, ADDRESSES[platform])

    path = tmp_path / "take.tsv.gz"
    options = ["--seconds", 3, "--device", address.lower()]
    flawed = {"firmware": "athena", "cannot_notify": [packets.ATHENA[1]]}
    record = start(rig, platform, "record", path, *options, **flawed)
    assert record.wait() == 0 and f"streaming from {NAME}" in record.log
    assert sum(chunk.uv.shape[1] for chunk in open_recording(path).chunks()) >= 3 * RATE_HZ


@each_platform
def test_run_publishes_reconnects_and_ends_at_ctrl_c(rig, watch, platform):
    config = rig.settings_file(recorder={"enabled": True})
    daemon = start(rig, platform, "run", "--config", config, "--device", NAME, idle_limit_s=2)
    watch.label()
    watch.status(link="streaming", reconnects=1, problem=None)
    assert daemon.stop(signal.SIGINT) == 0
    watch.status(link="stopped")
    assert "internal error" not in daemon.log and not rig.bluez.calls


@each_platform
def test_doctor_passes_without_the_checks_of_linux(rig, platform):
    doctor = start(rig, platform, "doctor", "--config", rig.settings_file())
    assert doctor.wait() == 0
    checks = [line.split()[1] for line in doctor.log.splitlines()]
    assert checks[-4:] == ["broker", "adapter", "headband", "eeg"]


@pytest.mark.parametrize(
    ("platform", "arguments", "reason", "fix"),
    [
        ("darwin", ["doctor", "adapter"], "DENIED_BY_USER", "privacy settings"),
        ("darwin", ["scan", "--adapter", "hci1"], None, "only on Linux"),
        ("win32", ["scan"], "POWERED_OFF", "Switch it on in the system's settings"),
        ("win32", ["scan"], "UNKNOWN", "Bluetooth off and on"),
    ],
)
def test_advice_fits_the_system(rig, platform, arguments, reason, fix):
    command = start(rig, platform, *arguments, unavailable=reason)
    assert command.wait() == 1
    (line,) = command.log.splitlines()
    assert fix in line and "sudo" not in line
