"""The set-up in Chromium at a phone's size, against the real daemon and a simulated wearer."""

import re

from playwright.sync_api import expect

from muse_agent.sound import SET_UP_HZ
from muse_agent.viewers.web import serving
from tests.rig.mosquitto import HOST, wait_until
from tests.viewers.browser import LAN_NAME, PHONE

TOKEN = "a-token-of-some-length"
# Keeps the pitch of each note that the page starts while it is allowed to make sound.
LISTEN = """
window.notes = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (...when) {
  if (this.context.state === "running") notes.push(this.frequency.value);
  start.apply(this, when);
};
"""


def within_reach(page, name):
    """A button that is large enough for a thumb, in the lowest quarter of the screen."""
    button = page.get_by_role("button", name=name, exact=True)
    box = button.bounding_box()
    assert box["height"] >= 44
    assert 0.75 * PHONE["height"] < box["y"] <= PHONE["height"] - box["height"]
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    return button


def test_from_the_qr_code_to_the_verdicts(rig, watch, band, page):
    band.top_speed = 4
    rig.run("--device", band.name, remote={"control": True})
    page.add_init_script(LISTEN)
    step = page.locator("#step")
    with serving(rig.broker.settings(), token=TOKEN, control=True) as url:
        page.goto(f"{url.replace(HOST, LAN_NAME)}?token={TOKEN}")
        page.get_by_role("link", name=re.compile("set.up", re.I)).first.click()
        expect(page.locator(".verdict")).to_have_text(["Not set up"] * 4)
        band.wearer.activity = "unworn"
        within_reach(page, "Start the set-up").click()
        expect(page.locator("#waiting")).to_contain_text("put it on")
        expect(page.locator("#dial")).to_have_text("Paused")
        band.wearer.activity = "eyes_open"
        expect(step).to_have_text("Eyes closed")
        expect(step).to_have_text("Clench")
        expect(page.locator("#dial")).to_have_text("Now2 of 5")
        for title in ("Bite", "Eyebrow raise"):
            expect(step).to_have_text(title)
            within_reach(page, "Skip").click()
        expect(step).to_have_text("Ordinary activity")
        expect(page.locator("#title")).to_have_text("Set-up finished")
        expect(page.locator(".verdict")).to_have_text(["Dependable"] * 2 + ["Not set up"] * 2)
        notes = " ".join(str(round(hz)) for hz in page.evaluate("notes"))
        tone = {name: " ".join(map(str, hz)) for name, hz in SET_UP_HZ.items()}
        expected = "trouble", "step", "step", "step", "end", *["act"] * 5, "step"
        assert " ".join(tone[name] for name in expected) in notes
        assert notes.endswith(tone["end"])

        band.wearer.follow = lambda *_: None
        page.get_by_role("button", name="Set up bite").click()
        expect(step).to_have_text("Ordinary activity")
        within_reach(page, "Skip").click()
        expect(page.locator(".verdict").nth(2)).to_have_text("Try again")
        expect(page.locator("#verdicts p").nth(2)).not_to_be_empty()
        page.get_by_role("button", name="Forget my set-up").click()
        page.get_by_role("button", name="Forget it").click()
        expect(page.locator(".verdict")).to_have_text(["Not set up"] * 4)


def test_the_switches_follow_the_agent_both_ways(rig, watch, band, page):
    daemon = rig.run("--device", band.name, remote={"control": True})
    watch.label()
    with serving(rig.broker.settings(), control=True) as url:
        page.goto(f"{url}setup")
        expect(page.get_by_role("switch")).to_have_count(2)
        page.get_by_role("switch", name="Connection").uncheck()
        wait_until(lambda: band.link is None)
        page.get_by_role("button", name="Start the set-up").click()
        expect(page.get_by_role("alert")).to_contain_text("Turn it on first")
        watch.subscriber.publish("muse/rig/set/gestures", "off")
        expect(page.get_by_role("switch", name="Gestures")).not_to_be_checked()
        daemon.stop()
        expect(page.get_by_role("alert")).to_contain_text("not running")
        expect(page.get_by_role("switch", name="Gestures")).to_be_disabled()
    with serving(rig.broker.settings()) as url:
        page.goto(f"{url}setup")
        expect(page.get_by_role("alert")).to_contain_text("read-only")
        expect(page.locator("#start")).to_be_hidden()
