"""What the running daemon publishes and the page serves, for a simulated wearer on the rig."""

import json
import re
from urllib.request import ProxyHandler, build_opener

from muse_agent.simulator.wearer import Wearer
from tests.rig.daemon import ID
from tests.rig.mosquitto import DEADLINE_S, wait_until
from tests.support import BIN

TOPICS = ("prediction", "state", "bands", "quality", "event", "gesture", "pulse", "motion")
TOPICS += ("status", "summary")


def observe(rig):
    """The last payload of each topic, which topics are retained, and the page's answers."""
    wearer, subscriber = Wearer("eyes_open", seed=5), rig.broker.subscriber()
    web = rig.spawn(BIN / "muse-agent", "web", "--port=0", *rig.broker.options())
    web.wait_log("http://")
    band = rig.bluez.add(eeg=wearer, speed=8)
    daemon = rig.run("--device", band.name, headband=[{"id": ID, "pulse": True, "motion": True}])
    subscriber.wait(f"muse/{ID}/prediction", lambda m: m.json["sample"] > 30 * 256)
    wearer.make("jaw_clench")
    for topic in TOPICS:
        subscriber.wait(f"muse/{ID}/{topic}")

    def get(route):
        url = re.search(r"http://[\d.:]+/", web.log)[0] + route
        with build_opener(ProxyHandler({})).open(url, timeout=DEADLINE_S) as response:
            return response.read().decode("utf-8-sig")

    wait_until(lambda: len(get(f"history.csv?id={ID}").splitlines()) > 2)
    routes = {
        "snapshot": sorted(json.loads(get("snapshot"))),
        "history": sorted(json.loads(get(f"history?id={ID}&span_s=60"))),
        "history.csv": get(f"history.csv?id={ID}").splitlines()[0].split(","),
    }
    daemon.stop()
    subscriber.wait(f"muse/{ID}/wearing")
    late = rig.broker.subscriber()
    late.sync()
    last = {m.topic.removeprefix(f"muse/{ID}/"): m for m in subscriber.messages(f"muse/{ID}/#")}
    return {
        "payloads": {topic: last[topic].json for topic in (*TOPICS, "wearing")},
        "retained": sorted(message.topic for message in late.messages()),
        "routes": routes,
    }
