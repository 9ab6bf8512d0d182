"""Tries discovery and the example automations on the real `homeassistant` package.

`make home-assistant` runs this; `make test` does not collect it. Home Assistant needs a newer
Python than we do, so Debian's is unpacked under build/home-assistant.
"""

import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from typing import get_args

import pytest

from muse_agent.messages import Enrolment, GestureType
from muse_agent.messages.control import Verdict
from muse_agent.model.runner import BUNDLED_MODEL
from muse_agent.outputs.home_assistant.summary import PERIOD, state_names
from muse_agent.simulator.wearer import Wearer
from tests.arm64.emulate import output, unpack
from tests.outputs.agent import (
    HOSTILE,
    ID,
    Agent,
    bands,
    controls,
    event,
    feedback,
    further_state,
    gesture,
    model,
    motion,
    pulse,
    quality,
    sitting,
    state,
    status,
    wearing,
)
from tests.rig.daemon import toml
from tests.rig.mosquitto import wait_until
from tests.support import BIN, ROOT, run

VERSION = "2026.12.2"
SUITE, PYTHON = "forky", "python3.14"
WORK = ROOT / "build" / "home-assistant"
# What the MQTT integration imports beyond the core's own requirements.
INTEGRATIONS = ("mqtt", "hassio", "http")
STATE, GESTURE = f"sensor.muse_{ID}_state", f"event.muse_{ID}_gesture"
SENSOR, BINARY = f"sensor.muse_{ID}", f"binary_sensor.muse_{ID}"
GESTURES = list(get_args(GestureType))


@pytest.fixture(scope="module")
def python():
    """The command of a Python that has Home Assistant."""
    root, site = WORK / "python", WORK / f"site-{VERSION}"
    WORK.mkdir(parents=True, exist_ok=True)
    unpack(SUITE, output("dpkg", "--print-architecture").strip(), [PYTHON, "libstdc++6"], root)
    # It needs its own C library, and so its own loader.
    (loader,) = root.glob("usr/lib/*-linux-gnu/ld-linux-*.so.?")
    command = [loader, "--library-path", loader.parent, root / "usr/bin" / PYTHON]
    command = ["env", f"PYTHONHOME={root}/usr", f"PYTHONPATH={site}", *command]
    version = output(*command, "--version").split()[1]
    pip = [BIN / "uv", "pip", "install", "--quiet", "--native-tls", "--python", sys.executable]
    pip += ["--target", site, "--python-version", version, f"homeassistant=={VERSION}"]
    output(*pip)
    manifests = (site / f"homeassistant/components/{name}/manifest.json" for name in INTEGRATIONS)
    output(*pip, *(r for m in manifests for r in json.loads(m.read_text()).get("requirements", [])))
    return command


@pytest.fixture
def mosquitto(rig):
    return rig.broker


@pytest.fixture
def home_assistant(python, mosquitto, tmp_path):
    """Starts it, on the same folder each time. What that yields asks it for all it knows."""
    automations = (ROOT / "examples/automations.yaml").read_text()
    shutil.copytree(ROOT / "examples/blueprints", tmp_path / "blueprints/automation")
    inputs = {"level": f"{SENSOR}_alpha_level", "lamp": {"entity_id": "light.bedside"}}
    automations += (
        f"- {json.dumps({'use_blueprint': {'path': 'alpha_lamp.yaml', 'input': inputs}})}"
    )
    (tmp_path / "automations.yaml").write_text(automations.replace("seconds: 60", "seconds: 1"))
    (tmp_path / "configuration.yaml").touch()
    command = [*python, "-P", ROOT / "tests/home_assistant/instance.py", tmp_path, mosquitto.port]

    @contextmanager
    def running():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(list(map(str, command)), **pipes) as process:

            def ask(**request):
                print(json.dumps(request), file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())

            assert ask()["version"] == VERSION
            assert not ask()["complaints"], "\n".join(ask()["complaints"])
            yield ask
            assert ask()["complaints"] == []

    return running


def shows(ask, entity, value):
    with suppress(AssertionError):  # The line after it fails with a better message.
        wait_until(lambda: ask()["states"].get(entity) == value)
    assert ask()["states"].get(entity) == value, json.dumps(ask(), indent=1)


def test_the_real_daemon_drives_the_example_automations(home_assistant, rig):
    wearer = Wearer()
    headband = rig.bluez.add(eeg=wearer)
    with home_assistant() as ask:
        daemon = rig.run(headband=[{"id": ID, "pulse": True, "motion": True}])
        shows(ask, STATE, "eyes_open")
        shows(ask, f"binary_sensor.muse_{ID}_worn", "on")
        wearer.make("jaw_clench")
        wait_until(lambda: ask()["calls"] == ["toggle"])
        shows(ask, f"{BINARY}_problem", "off")
        shows(ask, f"{BINARY}_moving", "off")
        wait_until(lambda: ask()["states"][f"{SENSOR}_pulse"].isdigit(), 120)
        wearer.activity = "eyes_closed"
        wait_until(lambda: ask()["calls"] == ["toggle", "turn_off"])
        rig.bluez.switch_off(headband)
        shows(ask, STATE, "no_signal")
        shows(ask, f"{BINARY}_problem", "on")
        wait_until(lambda: ask()["states"][f"{SENSOR}_last_wearing"] != "unknown", 120)
        assert ask()["attributes"][f"{SENSOR}_last_wearing"]["label_s"]["eyes_closed"] > 0
        daemon.stop(signal.SIGKILL)
        shows(ask, STATE, "unavailable")


def test_the_real_daemon_obeys_the_switches_and_buttons(home_assistant, rig):
    headband, switch = rig.bluez.add(eeg=Wearer("eyes_closed"), speed=3), f"switch.muse_{ID}"
    further = {"name": "second", "path": str(BUNDLED_MODEL)}
    config = rig.settings_file(headband=[{"id": ID}], remote={"control": True})
    config.write_text(config.read_text() + toml({"headband.models": [further]}))
    with home_assistant() as ask:
        rig.spawn(BIN / "muse-agent", "run", "--config", config)
        shows(ask, f"{SENSOR}_model_second", "eyes_closed")
        shows(ask, f"{BINARY}_set_up", "off")
        ask(call="turn_off", on=f"{switch}_run_second")
        shows(ask, f"{SENSOR}_model_second", "switched_off")
        shows(ask, f"{switch}_run_second", "off")

        ask(call="press", on=f"button.muse_{ID}_start_sitting")
        shows(ask, f"{BINARY}_sitting", "on")
        wait_until(lambda: len(ask()["data"]) >= 2, 120)
        ask(call="press", on=f"button.muse_{ID}_stop_sitting")
        shows(ask, f"{SENSOR}_alpha_level", "unknown")
        wait_until(lambda: ask()["attributes"][f"{SENSOR}_last_sitting"].get("outcome"))

        ask(call="turn_off", on=f"{switch}_connection")
        shows(ask, f"{SENSOR}_link", "stopped")
        wait_until(lambda: headband.link is None)
        wait_until(lambda: float(ask()["states"][f"{SENSOR}_time_worn"]) > 1)
        shows(ask, f"{BINARY}_problem", "off")
        ask(call="turn_on", on=f"{switch}_connection")
        shows(ask, f"{SENSOR}_link", "streaming")


def test_each_gesture_is_a_device_trigger(home_assistant, mosquitto):
    with Agent(mosquitto.settings()) as agent, home_assistant() as ask:
        agent.send(status(), state("eyes_open"))
        shows(ask, STATE, "eyes_open")
        assert sorted(ask(automate=True)["triggers"]) == sorted(GESTURES)
        time.sleep(2)  # It subscribes in the background.
        agent.send(event("double_blink"), event("jaw_clench"))
        for count, name in enumerate(GESTURES * 2, 1):
            agent.send(gesture(name))
            wait_until(lambda count=count: len(ask()["calls"]) >= count)
        assert ask()["calls"] == GESTURES * 2


def test_problem_pulse_motion_blink_rate_and_wearing(home_assistant, mosquitto):
    with home_assistant() as ask:
        with Agent(mosquitto.settings(), pulse=True, motion=True) as agent:
            problem = f"Bluetooth is off. {HOSTILE}" + " Turn it on." * 30
            agent.send(status(link="unavailable", problem=problem))
            shows(ask, f"{SENSOR}_link", "no_bluetooth")
            shows(ask, f"{BINARY}_problem", "on")
            assert ask()["attributes"][f"{BINARY}_problem"]["text"] == problem
            assert ask()["states"][f"{SENSOR}_problem_text"].startswith(problem[:200])
            for entity in (f"{SENSOR}_pulse", f"{BINARY}_moving", f"{SENSOR}_last_wearing"):
                shows(ask, entity, "unknown")

            second = [quality(), pulse(61.2), motion(False, -20, 7)]
            agent.send(status(), *[*second * 5, event("blink")] * PERIOD, wearing(), motion(True))
            shows(ask, f"{BINARY}_problem", "off")
            shows(ask, f"{BINARY}_moving", "on")
            expected = {"problem_text": "OK", "pulse": "61", "head_pitch": "-20", "head_roll": "7"}
            expected |= {"blink_rate": "12", "last_wearing": "25.5"}
            for name, value in (expected | {"last_worn": "2026-03-01T21:25:30+00:00"}).items():
                shows(ask, f"{SENSOR}_{name}", value)
            assert ask()["attributes"][f"{SENSOR}_last_wearing"]["label_s"] == wearing().label_s
            agent.send(wearing(time=None, start=None))
            shows(ask, f"{SENSOR}_last_worn", "unknown")

        with Agent(mosquitto.settings(), motion=True) as agent:
            agent.send(status(), motion())
            shows(ask, f"{SENSOR}_pulse", None)
            shows(ask, f"{BINARY}_moving", "off")


def test_further_models_and_switches(home_assistant, mosquitto):
    switch, commands = f"switch.muse_{ID}", mosquitto.subscriber(f"muse/{ID}/set/#")
    models = {"focus": model("calm", HOSTILE), "p-300": model("face", per_trial=True)}
    with home_assistant() as ask:
        with Agent(mosquitto.settings(), control=True, recording=True) as agent:
            agent.send(status(models=models), controls(gestures=False, models={"focus": True}))
            agent.send(further_state("focus", "calm"))
            shows(ask, f"{SENSOR}_model_focus", "calm")
            shows(ask, f"{SENSOR}_model_p_300", "per_trial")
            shows(ask, f"{switch}_gestures", "off")
            for name in ("connection", "recording", "run_focus"):
                shows(ask, f"{switch}_{name}", "on")
                ask(call="turn_off", on=f"{switch}_{name}")
            ask(call="turn_on", on=f"{switch}_gestures")
            commands.wait(count=4)
            assert {m.topic.partition("set/")[2]: m.payload for m in commands.messages()} == {
                "connected": b"off",
                "recording": b"off",
                "models/focus": b"off",
                "gestures": b"on",
            }
            agent.send(status(models={"p-300": models["p-300"]}))
            shows(ask, f"{SENSOR}_model_focus", None)
            shows(ask, f"{switch}_run_focus", None)

        with Agent(mosquitto.settings()) as agent:
            agent.send(status())
            for entity in (f"{switch}_gestures", f"{SENSOR}_model_p_300", f"{BINARY}_set_up"):
                shows(ask, entity, None)
        assert ask()["attributes"][GESTURE]["friendly_name"] == f"Muse {ID} Facial activity"


def test_the_set_up_says_why_an_output_is_not_usable(home_assistant, mosquitto):
    advice, good = f"{SENSOR}_set_up_advice", Verdict(verdict="dependable", reason=None)
    with home_assistant() as ask, Agent(mosquitto.settings()) as agent:
        agent.send(status(), Enrolment(id=ID, set_up=False))
        shows(ask, f"{BINARY}_set_up", "off")
        shows(ask, advice, "Not set up. The defaults are in use.")
        agent.send(Enrolment(id=ID, set_up=True, verdicts={"eyes": good}))
        shows(ask, f"{BINARY}_set_up", "on")
        shows(ask, advice, "OK")
        weak = Verdict(verdict="try_again", reason="Raise them higher.")
        agent.send(Enrolment(id=ID, set_up=True, verdicts={"eyes": good, "eyebrow_raise": weak}))
        shows(ask, advice, "eyebrow raise: Raise them higher.")
        verdicts = ask()["attributes"][f"{BINARY}_set_up"]["verdicts"]
        assert verdicts["eyebrow_raise"]["verdict"] == "try_again"
        agent.send(Enrolment(id=ID, set_up=False, problem="The profile is damaged. " * 20))
        wait_until(lambda: ask()["states"][advice].startswith("The profile is damaged."))


def test_a_sitting_drives_the_blueprints_lamp(home_assistant, mosquitto):
    commands = mosquitto.subscriber(f"muse/{ID}/set/sitting")
    with home_assistant() as ask, Agent(mosquitto.settings(), control=True) as agent:
        agent.send(status(), controls())
        shows(ask, f"{BINARY}_sitting", "off")
        shows(ask, f"{SENSOR}_alpha_level", "unknown")
        ask(call="press", on=f"button.muse_{ID}_start_sitting")
        assert commands.wait().payload == b"10"
        agent.send(controls(sitting=True))
        for level in (20, None, 100):
            agent.send(*[feedback(level)] * 20)
            shows(ask, f"{SENSOR}_alpha_level", str(level or "unknown"))
        shows(ask, f"{BINARY}_sitting", "on")
        ask(call="press", on=f"button.muse_{ID}_stop_sitting")
        assert commands.wait(count=2).payload == b"stop"
        agent.send(sitting(), controls())
        shows(ask, f"{SENSOR}_alpha_level", "unknown")
        shows(ask, f"{SENSOR}_last_sitting", "62.0")
        assert ask()["attributes"][f"{SENSOR}_last_sitting"]["median_db"] == 3.5
        assert [call["brightness_pct"] for call in ask()["data"]] == [24, 100]
        agent.send(sitting(median_level=None))
        shows(ask, f"{SENSOR}_last_sitting", "unknown")


def test_the_time_worn_is_a_total_that_survives_a_restart(home_assistant, mosquitto, tmp_path):
    with home_assistant() as ask:
        for total in ("1.5", "3.0"):
            with Agent(mosquitto.settings(), worn_file=tmp_path / "worn.json") as agent:
                agent.send(status(), *[quality()] * 90, status(link="searching"))
                shows(ask, f"{SENSOR}_time_worn", total)
        assert ask()["attributes"][f"{SENSOR}_time_worn"]["state_class"] == "total_increasing"


def test_an_upgrade_from_the_first_release_keeps_every_entity(home_assistant, mosquitto):
    released = json.loads((ROOT / "tests/release/0.1.0/interface.json").read_text())
    summary = {"state": "no_signal", "worn": False, "contact": {}, "bands_percent": {}}
    summary |= {"battery_percent": 50, "link": "unavailable"}
    old = mosquitto.subscriber("none")
    old.publish("homeassistant/device/muse-edge-rig/config", released["home_assistant"], True)
    old.publish("muse/rig/summary", summary, retain=True)
    old.publish("muse/rig/availability", "online", retain=True)
    with home_assistant() as ask:
        shows(ask, "sensor.muse_rig_battery", "50")
        before = ask()["states"].keys()
        with Agent(mosquitto.settings(), "rig") as agent:
            agent.send(status(link="unavailable"))
            shows(ask, "sensor.muse_rig_link", "no_bluetooth")
            assert before < ask()["states"].keys()


def test_a_headband_from_discovery_to_removal(home_assistant, mosquitto):
    with Agent(mosquitto.settings()) as agent:
        with home_assistant() as ask:
            agent.send(status(link="searching", battery_percent=None))
            shows(ask, STATE, "no_signal")
            assert ask()["devices"] == [f"Muse {ID}"]
            assert len(ask()["disabled"]) == 6
            shows(ask, f"sensor.muse_{ID}_contact_tp9", "unknown")

            agent.send(status(), state("eyes_open"), *[quality(TP9="fair"), bands()] * 2 * PERIOD)
            shows(ask, STATE, "eyes_open")
            shows(ask, f"binary_sensor.muse_{ID}_worn", "on")
            shows(ask, f"sensor.muse_{ID}_contact_tp9", "fair")
            shows(ask, f"sensor.muse_{ID}_battery", "82")
            shows(ask, f"sensor.muse_{ID}_link", "streaming")
            ask(enable=f"sensor.muse_{ID}_alpha_power")
            shows(ask, f"sensor.muse_{ID}_alpha_power", "40")
            shows(ask, STATE, "eyes_open")

            agent.send(event("blink"), event("double_blink"))
            wait_until(lambda: ask()["attributes"][GESTURE]["event_type"] == "double_blink")
            assert "sample" not in ask()["attributes"][GESTURE]
            agent.send(event("jaw_clench"), *map(gesture, GESTURES), state("eyes_closed"))
            wait_until(lambda: ask()["calls"] == ["toggle", "turn_off"])
            agent.send(state("eyes_open"))

        # Both restart, so that nothing retained helps.
        mosquitto.restart()
        with home_assistant() as ask:
            shows(ask, STATE, "eyes_open")
            assert ask()["calls"] == []

            labels = ["None", "unavailable", "uncertain", "{{ 1 / 0 }}", " a\nb", "détendu", "1"]
            agent.send(status(model="personal", labels=labels))
            for label, name in state_names(labels).items():
                agent.send(state(label))
                shows(ask, STATE, name)
            assert "eyes_open" not in ask()["attributes"][STATE]["options"]

    with home_assistant() as ask:
        wait_until(lambda: "options" in ask()["attributes"].get(STATE, {}))
        shows(ask, STATE, "unavailable")
        with Agent(mosquitto.settings()) as agent:
            agent.send(status(), state("eyes_open"))
            shows(ask, STATE, "eyes_open")
        shows(ask, STATE, "unavailable")
        assert ask()["calls"] == []

        run("muse-agent", "forget", ID, *mosquitto.options())
        wait_until(lambda: ask()["devices"] == [])
        wait_until(lambda: not any("muse" in entity for entity in ask()["states"]))
        assert ask()["disabled"] == []
