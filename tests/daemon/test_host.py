"""The broker, the clock and our own code fail; and the daemon's side of systemd."""

import os
import signal
import subprocess
import time
from datetime import datetime
from itertools import pairwise

import pytest

from muse_agent.model.runner import BUNDLED_MODEL
from tests.remote.models import variant
from tests.rig.mosquitto import wait_until
from tests.rig.watch import answers, replayed
from tests.support import BIN, run

# The clock of the machine is not ours to set, so the daemon gets one that a file can step.
STEPPED_CLOCK = """
import time
real = time.time
time.time = lambda: real() + float(open({path!r}).read())
"""
BROKEN_METHOD = """
import os
from muse_agent.{module} import {kind}
real = {kind}.{method}
{kind}.{method} = lambda *args: 1 / 0 if os.path.exists({path!r}) else real(*args)
"""


def preloading(directory, code):
    """The environment in which Python runs `code` first."""
    (directory / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(directory)}


def samples_sent(band):
    return sum(uuid[4:8] == "0003" for _, uuid, _ in list(band.sent)) * 12


def test_a_broker_that_is_down_at_boot_or_restarts_gets_nothing_late(rig, watch):
    band = rig.bluez.add(speed=4)
    rig.broker.stop()
    daemon = rig.run("--device", band.name)
    daemon.wait_notice("is not reachable")
    dropped = 0
    for _ in range(2):
        missed = samples_sent(band) + 8 * 256
        wait_until(lambda: samples_sent(band) > missed + 8 * 256)  # noqa: B023
        watch.clear()
        rig.broker.start()
        watch.availability(b"online")
        watch.label()
        watch.wait("state", lambda state: state["label"])
        assert watch.all("prediction")[0]["sample"] > missed
        status = watch.status(link="streaming")
        assert status["dropped_messages"] >= dropped + 32
        dropped = status["dropped_messages"]
        rig.broker.stop()
    assert band.connections == 1
    assert daemon.log.count("is not reachable") == 1


def test_the_headband_and_the_broker_go_at_the_same_moment(rig, watch):
    band = rig.bluez.add(speed=8)
    daemon = rig.run("--device", band.name)
    watch.wait("state", lambda state: state["label"])
    rig.broker.stop()
    rig.bluez.switch_off(band)
    daemon.wait_log("the link was lost")
    watch.clear()
    rig.broker.start()
    assert watch.wait("state").json["label"] is None
    band.on = True
    watch.label()


@pytest.mark.parametrize("step_s", [86400, -86400])
def test_a_step_of_the_clock_changes_only_the_times(rig, watch, tmp_path, step_s):
    offset, draft = tmp_path / "offset", tmp_path / "draft"
    offset.write_text("0")
    band = rig.bluez.add(speed=4)
    env = preloading(tmp_path, STEPPED_CLOCK.format(path=str(offset)))
    daemon = rig.run("--device", band.name, env=env, recorder={"enabled": True})
    watch.label()
    draft.write_text(str(step_s))
    draft.replace(offset)

    def follows(prediction):
        stamp_s = datetime.fromisoformat(prediction["time"]).timestamp()
        return abs(stamp_s - time.time() - step_s) < 600

    watch.wait("prediction", follows, count=12)
    daemon.stop()
    watch.availability(b"offline")
    live, again = watch.all("prediction"), replayed(tmp_path / "state/recordings/rig")
    assert all(b["sample"] - a["sample"] == 64 and b["reason"] != "gap" for a, b in pairwise(live))
    assert answers(again) == answers(live)
    assert follows(again[-1]) and not follows(again[0])
    assert daemon.log.count("clock jumped") == 1


@pytest.mark.parametrize(
    ("module", "kind", "method"),
    [
        ("model.predictor", "Predictor", "answer"),
        ("outputs.home_assistant.summary", "Summariser", "update"),
        ("protocol.control", "ReplyParser", "reset"),
    ],
)
def test_an_error_of_our_own_is_reported_and_outlived(rig, watch, tmp_path, module, kind, method):
    switch, band = tmp_path / "broken", rig.bluez.add(speed=8)
    code = BROKEN_METHOD.format(module=module, kind=kind, method=method, path=str(switch))
    daemon = rig.run("--device", band.name, env=preloading(tmp_path, code))
    watch.label()
    switch.touch()
    rig.bluez.drop(band)
    watch.problem("internal error was passed over (ZeroDivisionError")
    switch.unlink()
    watch.clear()
    watch.label()
    assert daemon.log.count("internal error") == 1


def test_systemd_hears_ready_status_watchdog_and_stopping(rig):
    rig.broker.stop()
    band = rig.bluez.add(name="Muse\nREADY=0", on=False)
    daemon = rig.run(env={"WATCHDOG_USEC": "600000"})
    # With neither headband nor broker it is healthy, and says what it lacks.
    daemon.wait_notice("STATUS=rig: searching; the broker at")
    wait_until(lambda: sum(field == "WATCHDOG=1" for _, field in daemon.notices) >= 5)
    rig.broker.start()
    band.on = True
    wait_until(lambda: any(field == "STATUS=rig: streaming" for _, field in daemon.notices))
    assert daemon.stop() == 0
    daemon.wait_notice("STOPPING=1")
    assert daemon.notices[0][1] == "READY=1"


@pytest.mark.parametrize("journal", [True, False])
def test_lines_carry_their_priority_only_to_the_journal(rig, tmp_path, journal):
    rig.broker.stop()
    path = tmp_path / "log"
    with path.open("w") as log:
        stream = os.fstat(log.fileno()) if journal else tmp_path.stat()
        env = rig.env | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        command = [BIN / "muse-agent", "run", "--config"]
        with subprocess.Popen([*command, rig.settings_file()], env=env, stderr=log) as daemon:
            try:
                wait_until(lambda: "WARNING" in path.read_text())
            finally:
                daemon.terminate()
        subprocess.run([*command, tmp_path / "absent"], env=env, stderr=log, check=False)
    starts = {line.split(":")[0] for line in path.read_text().splitlines()}
    assert starts == (
        {"<6>INFO", "<4>WARNING", "<3>Error"} if journal else {"INFO", "WARNING", "Error"}
    )


def test_the_watchdog_starves_when_the_working_loop_hangs(rig, watch, tmp_path):
    switch, band = tmp_path / "hang", rig.bluez.add(speed=8)
    code = BROKEN_METHOD.format(
        module="model.predictor", kind="Predictor", method="answer", path=str(switch)
    ).replace("1 / 0", "(os.write(2, b'hanging\\n'), os.read(0, 1))")
    env = preloading(tmp_path, code) | {"WATCHDOG_USEC": "150000"}
    daemon = rig.run("--device", band.name, env=env)
    daemon.wait_notice("WATCHDOG=1")
    switch.touch()
    daemon.wait_log("hanging")
    time.sleep(0.5)
    fed = len(daemon.notices)
    time.sleep(1)
    assert len(daemon.notices) == fed and daemon.alive


def test_sighup_reloads_a_good_model_and_keeps_the_old_for_a_bad_one(rig, watch, tmp_path):
    model, band = tmp_path / "model.onnx", rig.bluez.add(speed=8)
    model.write_bytes(BUNDLED_MODEL.read_bytes())
    daemon = rig.run("--device", band.name, "--model", model)
    watch.label()

    for bad in (BUNDLED_MODEL.read_bytes()[:500], variant(channels=["O1", "O2"])):
        model.write_bytes(bad)
        watch.clear()
        daemon.send(signal.SIGHUP)
        assert watch.problem("the old model stays")["model"] == "eyes"
        watch.clear()
        assert watch.label().json["model"] == "eyes"

    model.write_bytes(variant(name="newer"))
    daemon.send(signal.SIGHUP)
    watch.status(model="newer", problem=None)
    watch.wait("state", lambda state: state["model"] == "newer" and state["label"])
    assert band.connections == 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"recorder": {"enable": True}}, "Did you mean 'enabled'?"),
        ({"headband": [{"model": "absent.onnx"}]}, "absent.onnx: No such file"),
        ({"headband": [{"model": "settings.toml"}]}, "not a whole ONNX model"),
        ({"headband": [{"model": "cap.onnx"}]}, "reads O1, O2"),
        ({"mqtt": {"username": "a", "password_file": "absent"}}, "password file cannot be read"),
    ],
)
def test_bad_settings_exit_78_with_one_line(rig, tmp_path, settings, cause):
    (tmp_path / "cap.onnx").write_bytes(variant(channels=["O1", "O2"]))
    result = run(
        "muse-agent",
        "run",
        "--config",
        rig.settings_file(**settings),
        env=rig.env,
        check=False,
        timeout=60,
    )
    assert result.returncode == 78
    (line,) = result.stderr.splitlines()
    assert cause in line
