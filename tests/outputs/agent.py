"""Messages made to order, and a stand-in for the daemon that publishes them."""

import asyncio
import threading

from muse_agent.messages import (
    Bands,
    Controls,
    Event,
    Feedback,
    FurtherState,
    Gesture,
    ModelStatus,
    Motion,
    Prediction,
    Pulse,
    Quality,
    Sitting,
    State,
    Status,
    Wearing,
    encode,
    topics,
)
from muse_agent.mqtt.client import Broker
from muse_agent.outputs.home_assistant import HomeAssistant
from muse_agent.samples import CHANNELS

ID = "bedroom"
STAMP = {"id": ID, "time": None, "sample": 512}
SHARES = {"delta": 0.3, "theta": 0.15, "alpha": 0.4, "beta": 0.1, "gamma": 0.05}
# Markup for a page, for rich, for a template and for a terminal.
HOSTILE = "<img src=x onerror=alert(1)>[/b]{{7*7}}\x1b]0;x\x07\n\u202e"


def status(**changes):
    fields = {"id": ID, "link": "streaming", "problem": None, "headband": "Muse-1A2B"}
    fields |= {"firmware": "1.2.13", "battery_percent": 81.6, "loss_percent": 0.25, "gaps": 0}
    fields |= {"damaged_packets": 0, "dropped_messages": 0, "reconnects": 0, "version": "0.1.0"}
    return Status(**fields | {"model": "eyes", "labels": ["eyes_open", "eyes_closed"]} | changes)


def state(label=None, reason=None):
    return State(**STAMP, model="eyes", label=label, reason=reason)


def model(*labels, **changes):
    return ModelStatus(**{"model": "personal", "labels": list(labels), "channels": []} | changes)


def further_state(name, label=None, reason=None):
    return FurtherState(**STAMP, model=name, label=label, reason=reason)


def controls(**changes):
    fields = {"connected": True, "gestures": True, "recording": True, "can_record": True}
    return Controls(id=ID, **fields | changes)


def sitting(**changes):
    fields = {"start": None, "length_s": 600, "usable_share": 0.9, "baseline": None}
    return Sitting(**STAMP, **fields | {"median_level": 62.0, "median_db": 3.5} | changes)


def prediction(label=None, reason=None):
    confidence, probabilities = label and 0.9, label and {label: 0.9}
    return Prediction(
        **STAMP,
        model="eyes",
        label=label,
        reason=reason,
        confidence=confidence,
        probabilities=probabilities,
    )


def quality(worn=True, **contact):
    return Quality(**STAMP, worn=worn, contact=dict.fromkeys(CHANNELS, "good") | contact)


def bands(**shares):
    relative = {band: dict.fromkeys(CHANNELS, share) for band, share in (SHARES | shares).items()}
    absolute = {
        band: {c: 200 * share for c, share in row.items()} for band, row in relative.items()
    }
    return Bands(**STAMP, absolute=absolute, relative=relative)


def event(event_type, sample=512):
    return Event(**STAMP | {"sample": sample}, event_type=event_type)


def gesture(name):
    return Gesture(**STAMP, gesture=name)


def pulse(bpm=None):
    return Pulse(**STAMP, bpm=bpm, reason=None if bpm else "moving")


def motion(moving=False, pitch_deg=0.0, roll_deg=0.0):
    return Motion(**STAMP, moving=moving, pitch_deg=pitch_deg, roll_deg=roll_deg)


def feedback(level, **changes):
    fields = {"db": None, "reason": "artifact"} if level is None else {"db": 3.5, "reason": None}
    return Feedback(**STAMP, level=level, **fields | changes)


def wearing(**changes):
    fields = {"start": "2026-03-01T21:00:00.000+00:00", "time": "2026-03-01T21:25:30.000+00:00"}
    fields |= {"length_s": 1530, "label_s": {"eyes_open": 900, "eyes_closed": 600}}
    fields |= {"unlabelled_s": 30, "bands": SHARES, "blinks_per_min": 11.5, "mean_bpm": None}
    return Wearing(**STAMP | fields | changes)


class Agent:
    """A broker connection and the Home Assistant output, on a loop in another thread."""

    def __init__(self, settings, id=ID, discovery_prefix="homeassistant", **sensors):
        self._base = f"{settings.prefix}/{id}"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self.broker = Broker(settings, id, f"{self._base}/availability", loop=self._loop)
        self._repeated = ()
        self._build = lambda: HomeAssistant(self.broker, id, discovery_prefix, **sensors)

    def __enter__(self):
        self._thread.start()
        self._output = self._call(self._build)
        self.broker.on_change = lambda: self.broker.connected and self._output.on_connect()
        self.broker.start()
        self.broker.wait_connected()
        self._call(self._tick)
        self._task = self._call(lambda: asyncio.create_task(self._output.run()))
        return self

    def __exit__(self, *_):
        self.repeat()
        self._call(self._output.close)
        self._call(self._task.cancel)
        self.broker.stop()
        asyncio.run_coroutine_threadsafe(self._output.wait_closed(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def send(self, *messages):
        """Returns once the broker has them."""
        self._call(lambda: self._publish(messages))
        self.broker.flush()

    def repeat(self, *messages):
        """From now on send these four times a second, as a live signal would."""
        self._repeated = messages

    def _tick(self):
        self._publish(self._repeated)
        self._loop.call_later(0.25, self._tick)

    def _publish(self, messages):
        for message in messages:
            retain = topics.topic_of(message).retain
            self.broker.publish(f"{self._base}/{message.topic_name}", encode(message), retain, 1)
            self._output.on_message(message)

    def _call(self, function):
        async def call():
            return function()

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result()
