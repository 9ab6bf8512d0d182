"""`muse-agent watch`, piped and on a terminal."""

import os
import pty
import subprocess
from contextlib import suppress

from tests.outputs.agent import HOSTILE, Agent, bands, event, prediction, quality, status
from tests.rig.mosquitto import wait_until
from tests.support import BIN, refusal
from tests.viewers.made_up import gesture, motion, pulse, wearing

WATCH = (BIN / "muse-agent", "watch")


def test_piped_it_prints_a_plain_line_for_each_change(rig):
    mosquitto = rig.broker
    env = {"PYTHONIOENCODING": "ascii", "TZ": "CET-1"}
    watch = rig.spawn(*WATCH, *mosquitto.options(), env=env)
    watch.wait_log("- broker: Nothing is published under muse/+ yet")
    with Agent(mosquitto.settings()) as agent, Agent(mosquitto.settings(), "desk") as other:
        other.send(status(link="searching", headband=HOSTILE))
        agent.send(status())
        agent.repeat(prediction("eyes_open"), quality(TP9="bad"))
        watch.wait_log("desk no label: No headband")
        watch.wait_log("bedroom contact: TP9=bad AF7=good AF8=good TP10=good. Adjust: left ear")
        agent.send(event("blink", 1), event("blink", 2), event("jaw_clench", 3))
        watch.wait_log("bedroom event: jaw clench")
        agent.send(gesture("bite", 4), pulse(61.7), motion(moving=True))
        for line in ("gesture: bite", "pulse: 62 bpm", "head: moving"):
            watch.wait_log(f"bedroom {line}")
        agent.send(wearing())
        watch.wait_log(
            "bedroom last wearing: 1 h 15 min from 2026-03-01 22:40: eyes_open 50 min, "
            "eyes_closed 20 min, no label 5 min. Mean pulse 64 bpm. Blinks 14 a minute."
        )
        agent.repeat(prediction("é" + HOSTILE))
        watch.wait_log("bedroom label: ?<img")
    watch.wait_log("bedroom no label: Offline")
    mosquitto.stop()
    watch.wait_log("- broker: The broker at")
    mosquitto.start()
    with Agent(mosquitto.settings(), "attic"):
        watch.wait_log("attic")
    assert watch.stop() == 0
    assert watch.log.count("bedroom label: eyes_open") == 1
    assert watch.log.count("bedroom event: blink") == 2
    assert watch.log.replace("\n", "").isprintable()


def test_on_a_terminal_it_draws_one_headband_and_gives_the_screen_back(mosquitto):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    seen = bytearray()

    def drawn(*texts):
        with suppress(BlockingIOError):
            while True:
                seen.extend(os.read(ours, 65536))
        return all(text.encode() in seen for text in texts)

    env = os.environ | {"TERM": "xterm", "COLUMNS": "120", "LINES": "30", "PYTHONUTF8": "1"}
    with Agent(mosquitto.settings()) as agent, Agent(mosquitto.settings(), "desk"):
        agent.send(status(headband=HOSTILE))
        agent.repeat(
            prediction(HOSTILE), quality(AF8="fair"), bands(), pulse(61.7), gesture("bite")
        )
        command = [*WATCH, "--id=bedroom", *mosquitto.options()]
        watch = subprocess.Popen(command, stdout=theirs, env=env)
        try:
            wait_until(lambda: drawn("[/b]{{7*7}}", "AF8 fair", "alpha 40 %", "82 %", "Last 60 s"))
            wait_until(lambda: drawn("62 bpm", "Gestures", "bite 0 s ago"))
            agent.send(wearing(start="soon"), motion())
            wait_until(lambda: drawn("1 h 15 min: eyes_open", "still, pitch -12°, roll 0°"))
        finally:
            watch.terminate()
    wait_until(lambda: drawn() and watch.poll() is not None)
    assert watch.returncode == 0
    assert drawn("\x1b[?1049l", "\x1b[?25h")
    assert b"\x1b]0;" not in seen
    assert b"desk" not in seen
    os.close(ours)
    os.close(theirs)


def test_without_a_broker_it_says_so(mosquitto):
    mosquitto.stop()
    assert "is not reachable" in refusal("muse-agent", "watch", *mosquitto.options())
