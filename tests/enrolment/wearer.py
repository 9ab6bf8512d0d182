"""A simulated wearer who does what the set-up asks."""

import threading
from contextlib import contextmanager

import pytest

from muse_agent.simulator.wearer import Wearer

_GESTURES = {"clench": "jaw_clench", "bite": "bite", "eyebrow_raise": "eyebrow_raise"}


class ObedientWearer(Wearer):
    def __init__(self, **options):
        super().__init__(**options)
        self._cue = None

    def follow(self, step, tone, cue):
        """Take the fields of a set-up's progress."""
        if cue == self._cue:
            return
        self._cue = cue
        if self.activity != "unworn":
            self.activity = "eyes_closed" if step == "eyes_closed" else "eyes_open"
        if tone == "act":
            self.make(_GESTURES[step])


@contextmanager
def obeying(subscriber, wearer):
    """Has `wearer` follow the topic `enrolment` for as long as the block lasts."""
    stop = threading.Event()

    def follow():
        while not stop.wait(0.005):
            for message in subscriber.messages()[-1:]:
                progress = message.json["progress"] or dict.fromkeys(("step", "tone", "cue"))
                wearer.follow(progress["step"], progress["tone"], progress["cue"])

    thread = threading.Thread(target=follow)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.fixture
def band(rig):
    """A simulated headband, at eight times real time, whose `wearer` follows any set-up."""
    wearer = ObedientWearer()
    band = rig.bluez.add(eeg=wearer, speed=8)
    band.wearer = wearer
    with obeying(rig.broker.subscriber("muse/+/enrolment"), wearer):
        yield band
