"""Makes docs/web.png from made-up messages. `make screenshot` runs it."""

import base64
import tempfile

from muse_agent.messages import Enrolment
from tests.outputs.agent import ID, Agent, bands, event, prediction, quality, state, status
from tests.rig.daemon import Rig
from tests.support import ROOT
from tests.viewers.browser import chromium
from tests.viewers.made_up import controls, day, gesture, motion, pulse, serving_after, sitting

OPEN, CLOSED = "eyes_open", "eyes_closed"
SPELLS = [(OPEN, 70), (CLOSED, 25), (None, 2750), (OPEN, 50), (CLOSED, 30), (None, 1200)]
SPELLS += [(OPEN, 35), (CLOSED, 20), (OPEN, 15), (None, 20), (OPEN, 40), (CLOSED, 12), (OPEN, 28)]
SCREENS = [("light", 1100), ("dark", 360)]
FRAME = """<body style="margin: 16px; font: 17px system-ui; color: #18202b; width: max-content">
<style>img {{ border: 1px solid #b4bcc8; border-radius: 12px; margin-right: 10px }}</style>
<p style="margin: 0 0 10px"><b>Simulated signal</b>, at desktop and phone size.</p>{}"""


def past():
    for count, level in enumerate([40, 55, 47, 62, 51, 58, 44, 66]):
        yield 8 * 86400 - count * 80000, sitting(level)
    yield from day(SPELLS)


def main():
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig, chromium() as browser:
        settings = rig.broker.settings()
        with serving_after(settings, past(), control=True) as url, Agent(settings) as agent:
            agent.send(status(headband="Muse-simulated", channels=["TP9", "TP10"]), state(CLOSED))
            agent.send(controls(has_baseline=True), Enrolment(id=ID, set_up=True))
            agent.repeat(prediction(CLOSED), quality(AF7="fair"), bands(), pulse(64.0), motion())
            images, height = "", None
            for scheme, width in SCREENS:
                page = browser.new_page(viewport={"width": width, "height": height or 600})
                page.emulate_media(color_scheme=scheme)
                page.goto(url)
                page.wait_for_selector(".lane-pulse")
                if not height:
                    page.wait_for_timeout(20_000)
                    agent.send(event("blink"), gesture("clench"))
                    page.wait_for_selector(".fresh")
                png = base64.b64encode(page.screenshot(full_page=not height)).decode()
                height = height or page.evaluate("document.documentElement.scrollHeight")
                images += f'<img src="data:image/png;base64,{png}">'
        page = browser.new_page()
        page.set_content(FRAME.format(images))
        page.screenshot(path=ROOT / "docs/web.png", full_page=True)


if __name__ == "__main__":
    main()
