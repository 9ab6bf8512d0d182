"""`muse-agent demo --web`, with the real daemon behind the page."""

import json
import re
import signal

from tests.rig.mosquitto import wait_until
from tests.support import BIN, ROOT
from tests.viewers.test_web import get


def start(rig, *arguments):
    demo = rig.spawn(BIN / "muse-agent", "demo", "--web", "--speed", 10, *arguments)
    demo.wait_log("Live page")
    return demo, re.search(r"http://127\.0\.0\.1:\d+/", demo.log)[0]


def summaries(url):
    return [
        one
        for view in json.loads(get(url, "/snapshot").body)["headbands"]
        for one in view["wearings"]
    ]


def test_the_page_outlasts_the_recording_and_shows_its_summary(rig):
    demo, url = start(rig, ROOT / "tests/fixtures/simulated_athena.tsv.gz")
    demo.wait_log("The recording has ended")
    assert wait_until(lambda: summaries(url))
    assert len(json.loads(get(url, "/wearings?id=demo").body)["wearings"]) == 1
    assert demo.stop(signal.SIGINT) == 0


def test_the_simulated_wearer_ends_a_wearing_now_and_then(rig):
    demo, url = start(rig)
    demo.wait_log("A wearing has ended")
    (summary,) = wait_until(lambda: summaries(url))
    assert {"eyes_open", "eyes_closed"} <= {label for label, _ in summary["label_s"]}
    assert demo.stop(signal.SIGINT) == 0
