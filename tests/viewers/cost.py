"""What the page costs with 12 hours loaded, beside one minute. Prints a line for each."""

import statistics
import tempfile
import time
from http.client import HTTPConnection
from urllib.parse import urlsplit

from muse_agent.viewers.history import LENGTH_S, ROW
from tests.outputs.agent import ID, Agent, bands, prediction, quality, status
from tests.rig.daemon import Rig
from tests.viewers.browser import DESKTOP, chromium
from tests.viewers.made_up import day, motion, pulse, serving_after

WATCHED_S = 30
CASES = {"1 min": [("eyes_open", 1)], "12 h": [("eyes_open", 50), ("eyes_closed", 10)] * 12}


def request(url, path):
    """The median CPU time of this process, server included, and the size of the answer."""
    connection, times_s = HTTPConnection(urlsplit(url).netloc), []
    for _ in range(5):
        start_s = time.process_time()
        connection.request("GET", path)
        size = len(connection.getresponse().read())
        times_s.append(time.process_time() - start_s)
    connection.close()
    return f"{1000 * statistics.median(times_s):.0f} ms, {size / 1000:.0f} kB"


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
    print(f"History: {LENGTH_S * ROW.itemsize / 1e6:.2f} MB a headband")
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig, chromium() as browser:
        settings = rig.broker.settings()
        for name, spells in CASES.items():
            with serving_after(settings, day(spells)) as url, Agent(settings) as agent:
                chart, csv = (request(url, f"/history{end}?id={ID}") for end in ("", ".csv"))
                agent.send(status())
                agent.repeat(prediction("eyes_open"), quality(), bands(), pulse(60.0), motion())
                print(f"{name}: chart {chart}; CSV {csv}; main thread {in_browser(browser, url)}")


if __name__ == "__main__":
    main()
