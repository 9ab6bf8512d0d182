"""The page in headless Chromium, fed through a real Mosquitto."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from muse_agent.viewers.web import serving
from tests.outputs.agent import HOSTILE, Agent, bands, event, prediction, quality, status
from tests.rig.mosquitto import DEADLINE_S, HOST, program

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
expect.set_options(timeout=1000 * DEADLINE_S)


@contextmanager
def chromium():
    """Debian's, which can look up no name and so reaches nothing but loopback."""
    rules = f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}"
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[rules, "--no-proxy-server"])


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """Fails the test on a script error or a dialog."""
    trouble = []
    with browser.new_context(viewport=PHONE) as context:
        context.set_default_timeout(1000 * DEADLINE_S)
        page = context.new_page()
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        yield page
    assert trouble == []


def test_it_shows_everything_and_loads_nothing_from_outside(page, mosquitto):
    requests, console = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: console.append(message.text))
    with serving(mosquitto.settings()) as url, Agent(mosquitto.settings()) as agent:
        agent.send(status())
        signal = quality(TP9="bad", AF8="fair"), bands()
        page.goto(url)
        for label in ("eyes_open", "eyes_closed"):
            agent.repeat(prediction(label), *signal)
            expect(page.locator("article .headline")).to_have_text(label)
        agent.send(event("double_blink"))
        expect(page.locator(".legend li")).to_have_text(["eyes_open", "eyes_closed"])
        expect(page.locator(".grade")).to_have_text(["bad", "good", "fair", "good"])
        expect(page.locator(".hint")).to_contain_text("Adjust: left ear, right forehead.")
        expect(page.locator(".bands")).to_contain_text("alpha40 %")
        expect(page.locator(".events")).to_contain_text("double blink")
        expect(page.locator(".facts")).to_contain_text("Linkstreaming, 0.2 % lostBattery82 %")
        fills = page.locator("circle").evaluate_all("all => all.map(c => getComputedStyle(c).fill)")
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
        expect(headline).to_have_text("No headband yet")
    expect(detail).to_contain_text("cannot reach 'muse-agent web'")
    expect(headline).to_have_text("Offline")


@pytest.mark.parametrize("size", [PHONE, DESKTOP])
def test_a_hostile_name_and_label_stay_text_and_fit(page, mosquitto, size):
    text = HOSTILE + "</dd><script>alert(2)</script>" + "W" * 500
    page.set_viewport_size(size)
    with serving(mosquitto.settings()) as url, Agent(mosquitto.settings(), "W" * 64) as agent:
        agent.send(status(headband=text, model=text, problem=text, labels=[text, "__proto__"]))
        agent.repeat(prediction(text), quality())
        page.goto(url)
        for part in ("article .headline", ".legend", ".facts"):
            expect(page.locator(part)).to_contain_text("<img src=x onerror=alert(1)>")
        assert page.locator("main img, main script").count() == 0
        assert "\u202e" not in page.inner_text("main")
        boxes = page.locator("html, article .card")
        assert boxes.evaluate_all("all => all.every(box => box.scrollWidth <= box.clientWidth)")


def test_the_token_is_asked_for_once(page, mosquitto):
    token = "a token with & and ä"
    with serving(mosquitto.settings(), token=token) as url:
        page.goto(url)
        for attempt in ("wrong", token):
            with page.expect_navigation():
                page.fill("#token", attempt)
                page.click("button")
        assert page.url == url
        page.reload()
        expect(page.locator(".headline")).to_have_text("No headband yet")
