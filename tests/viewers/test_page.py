"""The page in headless Chromium, fed through a real Mosquitto."""

import csv

import pytest
from playwright.sync_api import expect

from muse_agent.viewers.web import serving
from tests.outputs.agent import HOSTILE, Agent, bands, event, prediction, quality, state, status
from tests.viewers.browser import DESKTOP, PHONE
from tests.viewers.made_up import day, gesture, motion, pulse, serving_after, wearing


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
        agent.send(status(headband=text, model=text, problem=text, labels=[text, "__proto__"]))
        agent.send(wearing(start=text, label_s={text: 60.0}))
        agent.repeat(prediction(text), quality())
        page.goto(url)
        for part in (
            "article .headline",
            ".now .legend",
            ".facts",
            ".lane-prediction",
            ".wearings",
        ):
            expect(page.locator(part)).to_contain_text("<img src=x onerror=alert(1)>")
        assert page.locator("main img, main script").count() == 0
        assert "\u202e" not in page.inner_text("main")
        boxes = page.locator("html, article .card")
        assert boxes.evaluate_all("all => all.every(box => box.scrollWidth <= box.clientWidth)")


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


@pytest.mark.parametrize("size", [PHONE, DESKTOP])
def test_history_zooms_pans_and_downloads(page, mosquitto, size):
    page.set_viewport_size(size)
    spells = [("eyes_closed", 20), (None, 300), ("eyes_open", 10)]
    zoom, labels = page.locator("[aria-pressed=true]"), page.locator(".lane-state li")
    with serving_after(mosquitto.settings(), day(spells)) as url:
        page.goto(url)
        expect(zoom).to_have_text("12 h")
        expect(labels).to_have_text(["Eyes open 10 min", "Eyes closed 20 min"])
        expect(page.locator(".wearings")).to_contain_text("Eyes closed 20 min")
        boxes = page.locator("html, article .card")
        assert boxes.evaluate_all("all => all.every(box => box.scrollWidth <= box.clientWidth)")

        plot = page.locator(".lane-state .plot")
        width = page.locator(".times.above").evaluate("times => times.clientWidth")
        plot.click(position={"x": width * (1 - 320 / 720), "y": 5})
        expect(zoom).to_have_text("3 h")
        expect(labels).to_have_text(["Eyes closed 20 min"])
        page.get_by_role("button", name="Later").click()
        page.get_by_role("button", name="Now").click()
        expect(labels).to_have_text(["Eyes open 10 min"])
        page.get_by_role("button", name="15 min").click()
        expect(zoom).to_have_text("15 min")
        page.get_by_role("button", name="Earlier").click()
        expect(page.locator(".range")).not_to_contain_text("now")
        expect(labels).not_to_have_text(["Eyes open 10 min"])

        with page.expect_download() as download:
            page.get_by_text("Download CSV").click()
        assert download.value.suggested_filename == "muse-bedroom.csv"
        rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
        states = [row["state"] for row in rows if row["prediction"]]
        assert states == ["eyes_closed"] * 1200 + ["eyes_open"] * 600
