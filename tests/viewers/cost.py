"""What the page costs a browser with 12 hours loaded, beside one minute."""

import tempfile
import time

from tests.outputs.agent import Agent, bands, prediction, quality, status
from tests.rig.daemon import Rig
from tests.viewers.browser import DESKTOP, chromium
from tests.viewers.made_up import day, motion, pulse, serving_after

WATCHED_S = 30
CASES = {"1 min": [("eyes_open", 1)], "12 h": [("eyes_open", 50), ("eyes_closed", 10)] * 12}


def in_browser(browser, url):
    with browser.new_context(viewport=DESKTOP) as context:
        page = context.new_page()
        tools = context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def metrics():
            return {m["name"]: m["value"] for m in tools.send("Performance.getMetrics")["metrics"]}

        page.goto(url)
        page.wait_for_selector(".lane-pulse")
        loaded_s = metrics()["TaskDuration"]
        time.sleep(WATCHED_S)
        busy = (metrics()["TaskDuration"] - loaded_s) / WATCHED_S
        tools.send("HeapProfiler.collectGarbage")
        heap_mb = metrics()["JSHeapUsedSize"] / 1e6
    return f"loads in {1000 * loaded_s:.0f} ms, then {busy:.1%} of a core, {heap_mb:.1f} MB of heap"


def main():
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig, chromium() as browser:
        settings = rig.broker.settings()
        for name, spells in CASES.items():
            with serving_after(settings, day(spells)) as url, Agent(settings) as agent:
                agent.send(status())
                agent.repeat(prediction("eyes_open"), quality(), bands(), pulse(60.0), motion())
                print(f"{name}: main thread {in_browser(browser, url)}")


if __name__ == "__main__":
    main()
