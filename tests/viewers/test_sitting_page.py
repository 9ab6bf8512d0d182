"""The page's side of a feedback sitting, judged by the sound that Chromium really makes."""

import re

import pytest
from playwright.sync_api import expect

from muse_agent.messages.control import Refusal
from muse_agent.simulator.wearer import Wearer
from muse_agent.viewers.web import serving
from tests.outputs.agent import Agent, prediction, quality, status
from tests.rig.mosquitto import HOST, wait_until
from tests.viewers.browser import LAN_NAME
from tests.viewers.made_up import controls, feedback, serving_after, sitting
from tests.viewers.test_web import TOKEN

SIGNAL = prediction("eyes_closed"), quality()
# Whatever is connected to the loudspeaker is also measured. `pitch()` is 0 in silence.
MICROPHONE = """
let analyser = null;
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) {
    analyser ??= new AnalyserNode(this.context, { fftSize: 8192, smoothingTimeConstant: 0 });
    connect.call(this, analyser);
  }
  return connect.call(this, target);
};
window.pitch = () => {
  if (analyser?.context.state !== "running") return 0;
  const db = new Float32Array(analyser.frequencyBinCount);
  analyser.getFloatFrequencyData(db);
  const loudest = Math.max(...db);
  return loudest < -80 ? 0 : (db.indexOf(loudest) * analyser.context.sampleRate) / 8192;
};
"""


def hears(page, hz):
    for _ in range(1200):
        if abs((pitch := page.evaluate("pitch()")) - hz) < 8:
            return
        page.wait_for_timeout(50)
    pytest.fail(f"heard {pitch:.0f} Hz, not {hz}")


def test_the_tone_follows_the_level_falls_silent_and_rings_at_the_end(page, mosquitto):
    page.add_init_script(MICROPHONE)
    settings, why = mosquitto.settings(), page.locator(".why")
    with (
        serving(settings, control=True) as url,
        Agent(settings) as agent,
        mosquitto.subscriber("muse/+/set/sitting") as commands,
    ):
        agent.send(status(), controls())
        agent.repeat(*SIGNAL)
        page.goto(url)
        expect(page.locator(".baseline")).to_contain_text("measures your baseline")
        page.select_option(".minutes", "10")
        page.get_by_role("button", name="Start a sitting").click()
        assert commands.wait().payload == b"10"
        agent.send(controls(sitting=True))
        agent.repeat(*SIGNAL, feedback(phase="baseline", remaining_s=59.5))
        expect(page.locator(".phase")).to_have_text("Baseline1:00 left")
        assert page.evaluate("pitch()") == 0
        for messages, hz, text in [
            ([feedback(0)], 262, ""),
            ([feedback(100)], 524, ""),
            ([feedback(reason="artifact")], 0, "Movement or muscle"),
            ([feedback(50)], 371, ""),
            ([], 0, "No signal"),
            ([feedback(50)], 371, ""),
        ]:
            agent.repeat(*SIGNAL, *messages)
            hears(page, hz)
            expect(why).to_contain_text(text)
        mosquitto.stop()
        hears(page, 0)
        mosquitto.start()
        hears(page, 371)

        agent.send(controls(sitting=True))
        commands.sync()
        page.get_by_role("button", name="Stop").click()
        assert commands.wait(count=2).payload == b"stop"
        agent.repeat(*SIGNAL)
        agent.send(sitting(61, has_alpha=False), controls(has_baseline=True))
        hears(page, 660)
        expect(page.locator(".last-sitting")).to_contain_text("median level 61")
        expect(page.locator(".no-alpha")).to_contain_text("no alpha rhythm")
        expect(page.locator(".progress")).to_contain_text("One sitting means little")
        page.get_by_role("button", name="Take a new baseline").click()
        page.get_by_role("button", name="Replace it").click()
        assert commands.wait(count=3).payload == b"baseline"


@pytest.mark.parametrize(
    ("name", "grant", "text"),
    [(HOST, True, "The screen stays on"), (LAN_NAME, False, "may let the screen lock")],
)
def test_it_says_what_a_locked_screen_does(page, mosquitto, name, grant, text):
    """A sitting that was started elsewhere can be listened to on a read-only page."""
    if grant:
        page.context.grant_permissions(["screen-wake-lock"])
    with serving(mosquitto.settings(), token=TOKEN) as url, Agent(mosquitto.settings()) as agent:
        agent.repeat(*SIGNAL, feedback(50))
        page.goto(f"{url.replace(HOST, name)}?token={TOKEN}")
        page.get_by_role("button", name="Play the tone here").click()
        expect(page.locator(".screen")).to_contain_text(text)
        expect(page.locator(".screen")).to_contain_text("the sitting goes on")
        expect(page.get_by_role("button", name="Stop")).to_be_hidden()
        if not grant:
            expect(page.locator("video")).to_have_js_property("paused", False)
        page.get_by_role("button", name="Mute").click()
        expect(page.locator("video")).to_have_count(0)


def test_a_refusal_and_a_silence_are_both_reported(page, mosquitto):
    past = [(9000 - 1000 * n, sitting(level)) for n, level in enumerate([40, 70, 52])]
    with (
        serving_after(mosquitto.settings(), past, control=True) as url,
        Agent(mosquitto.settings()) as agent,
    ):
        agent.send(status(), controls())
        page.goto(url)
        expect(page.locator(".progress")).to_have_text(re.compile("level of 52.*from 40 to 70"))
        start, error = page.get_by_role("button", name="Start"), page.locator(".sitting .error")
        start.click()
        refusal = Refusal(what="sitting", value="5", reason="The set-up is running.", time="now")
        agent.send(controls(refused=refusal))
        expect(error).to_have_text("The set-up is running.")
        start.click()
        expect(error).to_contain_text("The agent did not answer")


def test_a_first_sitting_through_the_real_daemon_is_heard_and_kept(page, rig):
    page.add_init_script(MICROPHONE)
    wearer = Wearer()
    wearer.activity = "eyes_closed"
    band = rig.bluez.add(eeg=wearer, speed=8)
    rig.run("--device", band.name, remote={"control": True})
    with serving(rig.broker.settings(), control=True) as url:
        page.goto(url)
        expect(page.locator(".baseline")).to_contain_text("measures your baseline")
        page.select_option(".minutes", "2")
        page.get_by_role("button", name="Start a sitting").click()
        expect(page.locator(".phase b")).to_have_text("Baseline")
        expect(page.locator(".phase b")).to_have_text(re.compile(r"Alpha \d+"))
        wait_until(lambda: 250 < page.evaluate("pitch()") < 530)
        hears(page, 660)
        expect(page.locator(".last-sitting")).to_contain_text("2 min, median level")
        expect(page.locator(".baseline")).to_contain_text("Your saved baseline")
