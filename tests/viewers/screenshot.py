"""Makes docs/web.png from the real daemon and a simulated headband. `make screenshot` runs it."""

import base64
import tempfile
import time

from muse_agent.simulator.wearer import Wearer
from muse_agent.viewers.web import serving
from tests.rig.daemon import Rig
from tests.support import ROOT
from tests.viewers.test_page import chromium

# What the wearer does, and for how many seconds.
STORY = [("eyes_open", 30), ("eyes_closed", 30), ("unworn", 12), ("eyes_open", 25)]
SCREENS = [("light", 1000, 600), ("dark", 360, 600)]
FRAME = """<body style="margin: 16px; font: 17px system-ui; color: #18202b">
<style>img {{ border: 1px solid #b4bcc8; border-radius: 12px; margin-right: 10px }}</style>
{}<p style="margin: 8px 0">Simulated headband and simulated signal, at desktop and phone size."""


def main():
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig, chromium() as browser:
        wearer = Wearer()
        rig.bluez.add(eeg=wearer, name="Muse-simulated")
        with serving(rig.broker.settings()) as url:
            rig.run(headband=[{"id": "simulated"}])
            for wearer.activity, seconds in STORY:
                time.sleep(seconds)
            for gesture in ("double_blink", "jaw_clench"):
                wearer.make(gesture)
                time.sleep(3)
            wearer.activity = "eyes_closed"
            time.sleep(15)
            images = ""
            for scheme, width, height in SCREENS:
                size = {"width": width, "height": height}
                page = browser.new_page(viewport=size, color_scheme=scheme)
                page.goto(url)
                page.wait_for_selector("article")
                png = base64.b64encode(page.screenshot()).decode()
                images += f'<img src="data:image/png;base64,{png}">'
        page = browser.new_page(viewport={"width": 1420, "height": 670})
        page.set_content(FRAME.format(images))
        page.screenshot(path=ROOT / "docs/web.png")


if __name__ == "__main__":
    main()
