"""A simulated wearer who does what the set-up asks."""

import math
import threading

import pytest

from muse_agent.samples import RATE_HZ
from muse_agent.simulator.wearer import Wearer

_GESTURES = {"clench": "jaw_clench", "bite": "bite", "eyebrow_raise": "eyebrow_raise"}


class ObedientWearer(Wearer):
    def __init__(self, **options):
        super().__init__(**options)
        self.n_samples = 0
        self._cue = None

    def __next__(self):
        chunk = super().__next__()
        self.n_samples += chunk.uv.shape[1]
        return chunk

    def follow(self, step, tone, cue):
        """Take the fields of a set-up's progress."""
        if cue == self._cue:
            return
        self._cue = cue
        if self.activity != "unworn":
            self.activity = "eyes_closed" if step == "eyes_closed" else "eyes_open"
        if tone == "act":
            self.make(_GESTURES[step])


def _obey(band, subscriber, stop):
    """Has the wearer follow the topic `enrolment`.

    On a busy machine the daemon falls behind a fast headband, and each cue would reach the wearer
    too late. So the headband slows down whenever it has gained a second on the predictions.
    """
    connections, least_lead = 0, math.inf
    while not stop.wait(0.01):
        if band.connections != connections:
            connections, least_lead = band.connections, math.inf
        for message in subscriber.take():
            if message.topic.endswith("/prediction"):
                reported = message.json["sample"]
                least_lead = min(least_lead, band.wearer.n_samples - reported)
            elif message.topic.endswith("/enrolment") and message.payload:
                progress = message.json["progress"] or dict.fromkeys(("step", "tone", "cue"))
                band.wearer.follow(progress["step"], progress["tone"], progress["cue"])
        ahead = least_lead < math.inf and band.wearer.n_samples - reported > least_lead + RATE_HZ
        band.speed = 0.5 if ahead else band.top_speed


@pytest.fixture
def band(rig):
    """A simulated headband, up to `top_speed` times real time, whose `wearer` follows a set-up."""
    wearer, stop = ObedientWearer(), threading.Event()
    band = rig.bluez.add(eeg=wearer)
    band.wearer, band.top_speed = wearer, 8
    thread = threading.Thread(target=_obey, args=(band, rig.broker.subscriber("muse/#"), stop))
    thread.start()
    yield band
    stop.set()
    thread.join()
