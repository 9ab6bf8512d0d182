"""Someone on the rig who does what `muse-train calibrate` cues."""

import csv
import re
from itertools import cycle, islice

from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS, Chunk
from muse_agent.simulator.wearer import Wearer
from tests.rig.daemon import ID
from tests.rig.mosquitto import wait_until
from tests.support import BIN

OPEN_DOOR = {"raw_stream": True, "install_models": True}


class Follower:
    """A headband's source of EEG, which plays `sources[state]` from where it last left off."""

    def __init__(self, sources):
        self.sources, self.state = sources, next(iter(sources))
        self._air = iter(())

    def __iter__(self):
        return self

    def take_off(self, seconds):
        self._air = islice(Wearer("unworn"), 8 * seconds)

    def __next__(self):
        return next(self._air, None) or next(self.sources[self.state])


def played(path):
    """A recording as endless short chunks."""
    chunks = open_recording(path, CHANNELS).chunks()
    return cycle(
        [Chunk(c.uv[:, at : at + 32]) for c in chunks for at in range(0, c.uv.shape[1], 32)]
    )


def calibrate(rig, folder, *options, user=None):
    command = [BIN / "muse-train", "calibrate", "--id", ID, "--folder", folder, "--no-sound"]
    return rig.spawn(*command, *rig.broker.options(user), *options)


def cues(process):
    """Once each, though a busy machine may lose signal and have a block repeated."""
    return list(dict(re.findall(r"(?m)^(\d+) of \d+: (.*)$", process.log)).values())


def follow(process, wearer, until=lambda: False):
    """Obey each cue, until the process ends."""

    def step():
        if "Take the headband off" in process.log and "put it back on" not in process.log:
            wearer.take_off(2)
        wearer.state = [wearer.state, *cues(process)][-1]
        return until() or not process.alive

    wait_until(step, timeout_s=500)


def rows(folder, delimiter=","):
    with (folder / "labels.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter=delimiter))
