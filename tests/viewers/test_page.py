"""The page in headless Chromium, fed through a real Mosquitto."""

import pytest
from playwright.sync_api import expect

from muse_agent.messages import Enrolment, ModelStatus
from muse_agent.messages.control import Verdict
from muse_agent.viewers.web import serving
from tests.outputs.agent import HOSTILE, ID, Agent, bands, event, prediction, quality, state, status
from tests.viewers.browser import DESKTOP, PHONE, fits
from tests.viewers.made_up import controls, further, gesture, motion, pulse, sitting, trial, wearing


def test_it_shows_everything_and_loads_nothing_from_outside(page, mosquitto):
    requests, console = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: console.append(message.text))
    with serving(mosquitto.settings()) as url, Agent(mosquitto.settings()) as agent:
        agent.send(status())
        signal = quality(TP9="bad", AF8="fair"), bands()
        page.goto(url)
        for label, words in [("eyes_open", "Eyes open"), ("eyes_closed", "Eyes closed")]:
            agent.repeat(prediction(label), *signal)
            expect(page.locator("article .headline")).to_have_text(words)
        agent.send(event("double_blink"))
        expect(page.locator(".now li")).to_have_text(["Eyes open", "Eyes closed"])
        expect(page.locator(".grade")).to_have_text(["bad", "good", "fair", "good"])
        expect(page.locator(".hint")).to_contain_text("Adjust: left ear, right forehead.")
        expect(page.locator(".bands")).to_contain_text("Alpha40 %")
        expect(page.locator(".events")).to_contain_text("Double blink")
        expect(page.locator(".facts")).to_contain_text("Linkstreaming, 0.2 % lostBattery82 %")
        electrodes = page.locator("circle:not(.ring)")
        fills = electrodes.evaluate_all("all => all.map(c => getComputedStyle(c).fill)")
        assert len(set(fills)) == 3
        assert fills[1] == fills[3]
        assert console == []
    assert all(request.startswith(url) for request in requests)


def test_it_is_plain_about_having_no_answer(page, mosquitto):
    headline, detail = page.locator(".headline:visible"), page.locator(".detail:visible")
    with serving(mosquitto.settings()) as url:
        page.goto(url)
        expect(headline).to_have_text("No headband yet")
        with Agent(mosquitto.settings()) as agent:
            for reason, words in [("no_contact", "No contact"), ("uncertain", "Unsure")]:
                agent.repeat(prediction(reason=reason), quality())
                expect(headline).to_have_text(words)
        expect(headline).to_have_text("Offline")
        expect(page.locator(".grade")).to_have_text([""] * 4)
        mosquitto.stop()
        expect(detail).to_contain_text("The broker at")
        expect(headline).to_have_text("Offline")
        mosquitto.start()
        expect(detail).to_contain_text("The agent is not running")
        expect(page.locator(".lane-prediction")).to_contain_text("No label")
    expect(detail).to_contain_text("cannot reach 'muse-agent web'")
    expect(headline).to_have_text("Offline")


@pytest.mark.parametrize("size", [PHONE, DESKTOP])
def test_a_hostile_name_and_label_stay_text_and_fit(page, mosquitto, size):
    text = HOSTILE + "</dd><script>alert(2)</script>" + "W" * 500
    page.set_viewport_size(size)
    with serving(mosquitto.settings()) as url, Agent(mosquitto.settings(), "W" * 64) as agent:
        page.goto(url)
        page.wait_for_selector("article")
        models = {text: ModelStatus(model=None, labels=[], channels=[], problem=text)}
        about = {"headband": text, "model": text, "problem": text, "models": models}
        agent.send(status(labels=[text, "__proto__"], **about), trial(text, marker=text))
        agent.send(wearing(start=text, label_s={text: 60.0}), sitting(note=text))
        agent.send(Enrolment(id=ID, set_up=False, problem=text))
        agent.repeat(prediction(text), quality())
        for part in (
            "article .headline",
            ".now .legend",
            ".facts",
            ".lane-prediction",
            ".wearings",
            ".models",
            ".trial",
            ".unusable",
            ".results",
        ):
            expect(page.locator(part)).to_contain_text("<img src=x onerror=alert(1)>")
        assert page.locator("main img, main script").count() == 0
        assert "\u202e" not in page.inner_text("main")
        assert fits(page)


def test_gestures_pulse_needs_and_warnings_are_shown_and_announced(page, mosquitto):
    said = page.locator("[aria-live] p")
    with serving(mosquitto.settings()) as url, Agent(mosquitto.settings()) as agent:
        agent.send(status(channels=["TP9", "TP10"]), state("eyes_open"))
        agent.repeat(prediction("eyes_closed"), quality(), pulse(61.7), motion())
        page.goto(url)
        expect(said.last).to_have_text("Eyes open.")
        expect(page.locator(".settled b")).to_have_text("Eyes open")
        expect(page.locator(".warning")).to_be_hidden()
        expect(page.locator(".needed")).to_contain_text(["TP9", "TP10"])
        expect(page.locator(".needs")).to_contain_text("TP9 (left ear) and TP10 (right ear)")
        expect(page.locator(".body dd")).to_have_text(["62 bpm", "still", "pitch -12°, roll 0°"])
        agent.send(event("blink"), gesture("eyebrow_raise"))
        expect(page.locator(".gestures dt")).to_have_text(["Eyebrow raise"])
        expect(page.locator(".events dt")).to_have_text(["Blink"])
        agent.send(status(battery_percent=9.0))
        expect(page.locator(".warning")).to_contain_text("Battery low")
        expect(said.last).to_contain_text("Battery low")
        expect(page.locator(".needed")).to_have_count(0)
        assert said.all_text_contents().count("Eyebrow raise.") == 1
        assert "Eyes closed." not in said.all_text_contents()


def test_it_says_why_an_output_is_missing_and_gestures_need_no_scrolling(page, mosquitto):
    verdicts = {"bite": Verdict(verdict="try_again", reason="bite more firmly")}
    noisy = quality(AF7="fair")
    noisy.unheard = {"eyebrow_raise": ["AF7"]}
    with serving(mosquitto.settings(), control=True) as url, Agent(mosquitto.settings()) as agent:
        agent.send(status(), controls(), Enrolment(id=ID, set_up=False, verdicts=verdicts))
        agent.repeat(prediction("eyes_open"), noisy)
        page.goto(url)
        expect(page.locator(".unusable")).to_contain_text("again. Bite more firmly.")
        expect(page.locator(".unheard")).to_contain_text("Adjust AF7 (left forehead).")
        expect(page.locator(".pulse-hint")).to_contain_text("set pulse = true")
        expect(page.locator(".acts")).to_be_in_viewport(ratio=1)
        agent.repeat(prediction("eyes_open"), quality(), pulse(reason="no_sensor"))
        expect(page.locator(".pulse-hint")).to_have_text("This headband has no pulse sensor.")
        expect(page.locator(".unheard li")).to_have_count(0)

        agent.repeat(prediction("eyes_open"), quality(False, TP9="bad"))
        expect(page.locator("article .headline")).to_have_text("Not worn")
        expect(page.locator(".now li")).to_have_text(["Eyes open", "Not worn"])
        expect(page.locator(".grade")).to_have_text([""] * 4)
        expect(page.locator(".lane-state")).to_contain_text("Not worn")
        page.get_by_text("Set it up for you").click()
        expect(page.get_by_role("button", name="Start the set-up")).to_be_visible()


def test_each_further_model_has_a_line_and_a_failed_one_is_named(page, mosquitto):
    working = ModelStatus(model="personal", labels=["busy"], channels=[])
    failed = ModelStatus(model=None, labels=[], channels=[], problem="cannot read old.onnx")
    with serving(mosquitto.settings()) as url, Agent(mosquitto.settings()) as agent:
        answer, settled = further("focus", "busy")
        agent.send(status(models={"focus": working, "old": failed}), settled)
        agent.repeat(prediction("eyes_open"), answer, quality())
        page.goto(url)
        lines = ["focusBusySettled state: Busy.", "oldFailedcannot read old.onnx"]
        expect(page.locator(".models li")).to_have_text(lines)
        expect(page.locator("article .headline")).to_have_text("Eyes open")
        expect(page.locator(".lane-model")).to_contain_text("Model focusBusy")
        agent.send(trial("target"))
        expect(page.locator(".trial header")).to_have_text("Marker “face”Target")
        expect(page.get_by_role("link", name="Set-up")).to_be_hidden()
