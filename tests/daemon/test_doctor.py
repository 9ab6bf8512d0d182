"""`muse-agent doctor` on the rig: each fault fails its own check, with its fix."""

import os
import sys

import pytest

from muse_agent.bluetooth import kernel
from muse_agent.cli.doctor import checks as doctor
from muse_agent.protocol.packets import CLASSIC_EEG
from tests.rig.daemon import ID, Rig
from tests.support import ROOT, refusal, run


def run_doctor(rig, *checks, env=None, **settings):
    """The outcome and detail of each check."""
    config = rig.settings_file(**settings)
    result = run(
        "muse-agent", "doctor", "--config", config, *checks, env=rig.env | (env or {}), check=False
    )
    assert not result.stderr
    lines = [line.split(maxsplit=2) for line in result.stdout.splitlines() if line[0] != " "]
    assert result.returncode == any(outcome != "ok" for outcome, _, _ in lines)
    return {check: (outcome, detail) for outcome, check, detail in lines}


def failures(findings):
    return {check: detail for check, (outcome, detail) in findings.items() if outcome == "FAIL"}


def examined(config, check):
    *_, finding = doctor.examine(config, [check])
    assert finding.check == check
    return finding


def test_a_healthy_machine_passes_and_a_running_agent_is_left_alone(rig):
    band, subscriber = rig.bluez.add(), rig.broker.subscriber()
    findings = run_doctor(rig)
    del findings["rfkill"]  # That one reads the real machine.
    assert len(findings) == 10
    assert {outcome for outcome, _ in findings.values()} == {"ok"}
    assert findings["headband"][1] == f"{band.name} is at -60 dBm"
    assert band.connections == 1 and band.link is None

    subscriber.clear()
    rig.run()
    subscriber.wait(f"muse/{ID}/prediction")
    findings = run_doctor(rig, "eeg", "broker")
    assert "is connected here" in findings["headband"][1] and not failures(findings)
    assert band.connections == 2
    assert {m.payload for m in subscriber.messages("muse/+/availability")} == {b"online"}


@pytest.mark.parametrize(
    ("spoil", "check", "fix"),
    [
        (lambda rig: rig.bluez.set_adapter("missing"), "adapter", "Plug one in"),
        (lambda rig: rig.bluez.set_adapter("off"), "adapter", "bluetoothctl power on"),
        (lambda rig: rig.bluez.set_adapter("off-blocked"), "adapter", "rfkill unblock"),
        (lambda rig: rig.bluez.stop(), "dbus", "systemctl start bluetooth"),
        (
            lambda rig: rig.bluez.failing.update(
                GetManagedObjects="org.freedesktop.DBus.Error.AccessDenied"
            ),
            "dbus",
            "group 'bluetooth'",
        ),
    ],
)
def test_a_fault_of_the_radio_fails_once_and_skips_what_depends_on_it(rig, spoil, check, fix):
    spoil(rig)
    findings = run_doctor(rig, "headband")
    assert list(failures(findings)) == [check]
    assert fix in findings[check][1]
    assert findings["headband"][0] == "skip"


@pytest.mark.parametrize(
    ("firmware", "flaw", "cause"),
    [
        ("athena", {"mtu": 185}, "cuts packets to 182 bytes"),
        ("classic", {"drops_in_discovery": 999}, "failed to discover services"),
        ("classic", {"tamper": lambda u, d: None if u == CLASSIC_EEG[0] else d}, "no EEG from TP9"),
        ("classic", {"tamper": lambda u, d: d if d[1] % 3 else None}, "% of the packets"),
    ],
)
def test_a_headband_that_advertises_is_not_enough(rig, firmware, flaw, cause):
    band = rig.bluez.add(firmware, speed=4)
    vars(band).update(flaw)
    impatient = {"first_data_timeout_s": 1, "call_timeout_s": 2}
    found = failures(run_doctor(rig, "eeg", bluetooth=impatient))
    assert list(found) == ["eeg"] and cause in found["eeg"]
    assert band.link is None


def test_a_link_that_carries_no_eeg_fails_and_is_left_alone(rig):
    band = rig.bluez.add()
    run("muse-agent", "scan", "--seconds", 1, env=rig.env)
    rig.bluez.meet(band)
    findings = run_doctor(rig, "eeg", bluetooth={"first_data_timeout_s": 1, "call_timeout_s": 2})
    assert "connected here, but no EEG comes" in failures(findings)["eeg"]
    assert band.link


@pytest.mark.slow
def test_a_broker_that_lets_us_in_and_drops_our_topics(tmp_path):
    with Rig(tmp_path, acl="topic readwrite muse/#\ntopic homeassistant/#") as rig:
        assert not failures(run_doctor(rig, "broker"))
        found = failures(run_doctor(rig, "broker", mqtt={"prefix": "home/muse"}))
    assert "does not pass on home/muse/" in found["broker"]


@pytest.mark.parametrize(
    ("adapters", "cause"), [([], "no Bluetooth adapter"), (["hci0"], "systemctl status bluetooth")]
)
def test_bluez_that_never_starts(rig, tmp_path, monkeypatch, adapters, cause):
    for adapter in adapters:
        (tmp_path / "bluetooth" / adapter).mkdir(parents=True)
    monkeypatch.setattr(kernel, "SYSFS", tmp_path)
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", rig.env["DBUS_SYSTEM_BUS_ADDRESS"])
    rig.hang_activation()
    config = rig.settings_file(bluetooth={"call_timeout_s": 1})
    *_, finding = doctor.examine(config, ["settings", "dbus"])
    assert finding.outcome == "FAIL" and cause in finding.detail


def test_reports_every_independent_fault_in_one_run(rig, tmp_path):
    other = rig.bluez.add()
    rig.broker.stop()
    (tmp_path / "state").write_text("not a folder")
    (tmp_path / "bad.onnx").write_text("not a model")
    headband = {"id": ID, "device": "Muse-FFFF", "model": "bad.onnx"}
    found = failures(run_doctor(rig, headband=[headband], recorder={"enabled": True}))
    assert "cannot write in" in found["permissions"]
    assert "not a whole ONNX model" in found["model"]
    assert str(rig.broker.port) in found["broker"]
    assert f"In range: {other.name}" in found["headband"]


def test_bad_settings_and_a_missing_bus(rig, tmp_path):
    nowhere = {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/none"}
    findings = run_doctor(rig, "broker", "dbus", env=nowhere, remote={"raw_streem": True})
    assert "Did you mean 'raw_stream'" in failures(findings)["settings"]
    assert "D-Bus cannot be reached" in failures(findings)["dbus"]
    assert findings["broker"] == ("skip", "needs settings")
    assert "Did you mean 'broker'" in refusal("muse-agent", "doctor", "borker", env=rig.env)


def test_survives_an_onnxruntime_built_for_another_processor(rig, tmp_path):
    (tmp_path / "onnxruntime.py").write_text("import signal; signal.raise_signal(signal.SIGILL)")
    findings = run_doctor(rig, "model", "broker", env={"PYTHONPATH": f"{tmp_path}:{ROOT}/agent"})
    assert findings["broker"][0] == "ok"
    assert "Illegal instruction" in failures(findings)["onnxruntime"]
    assert findings["model"][0] == "skip"


def test_an_output_whose_library_does_not_load(rig, tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library file not found')")
    findings = run_doctor(
        rig, "settings", env={"PYTHONPATH": f"{tmp_path}:{ROOT}/agent"}, lsl={"enabled": True}
    )
    assert "needs liblsl" in failures(findings)["settings"]


def test_a_32_bit_python(monkeypatch):
    monkeypatch.setattr(sys, "maxsize", 2**31 - 1)
    assert "Install the 64-bit" in examined(None, "architecture").detail


@pytest.mark.parametrize(
    ("kind", "soft", "hard", "said"),
    [
        ("bluetooth", 1, 0, "sudo rfkill unblock bluetooth"),
        ("bluetooth", 0, 1, "a switch or the firmware"),
        ("bluetooth", 0, 0, "no adapter in use is blocked"),
        ("wlan", 1, 0, "no adapter in use is blocked"),
    ],
)
def test_rfkill(tmp_path, monkeypatch, kind, soft, hard, said):
    monkeypatch.setattr(kernel, "SYSFS", tmp_path)
    (tmp_path / "rfkill/rfkill0").mkdir(parents=True)
    for name, value in {"type": kind, "name": "hci0", "soft": soft, "hard": hard}.items():
        (tmp_path / "rfkill/rfkill0" / name).write_text(f"{value}\n")
    assert said in examined(None, "rfkill").detail


def test_permissions_of_secrets_and_of_the_sandbox(tmp_path, monkeypatch):
    config, secret = tmp_path / "settings.toml", tmp_path / "hunter2"
    config.write_text('[mqtt]\nusername = "me"\npassword_file = "hunter2"\n')
    assert "hunter2" not in (detail := examined(config, "permissions").detail)
    assert "cannot read the password_file" in detail
    secret.touch()
    secret.chmod(0o644)
    assert "chmod o-r" in examined(config, "permissions").detail
    secret.chmod(0o640)
    assert examined(config, "permissions").outcome == "ok"
    monkeypatch.setattr(doctor, "SERVICE_SETTINGS", config)
    monkeypatch.setattr(doctor, "_HIDDEN_FROM_SERVICE", [tmp_path.resolve()])
    monkeypatch.setitem(os.environ, "STATE_DIRECTORY", str(tmp_path))
    assert "sandbox hides" in examined(config, "permissions").detail
