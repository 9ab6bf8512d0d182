"""What each of the daemon's three shortcuts saves. One stays only while that is a tenth of the CPU.

With a shortcut's name as its first argument, this is `muse-agent` without that shortcut.
"""

import sys
import tempfile
from statistics import median

import numpy as np

from muse_agent import cli
from muse_agent.daemon.batching import Forecast
from muse_agent.dsp.iir import FloatFilter
from muse_agent.packet_pipeline import PacketPipeline

ROUNDS, ROUND_S = 5, 20


def without_batching():
    Forecast.update = lambda *_: None


def without_unpacking():
    """Every packet is unpacked and passed on as soon as it is in order."""
    start = PacketPipeline.__init__

    def unbatched(self, *arguments):
        start(self, *arguments)
        self.batch_samples = 1

    PacketPipeline.__init__ = unbatched


def without_matrix():
    """The filter as a textbook has it: the transposed direct form II, sample by sample."""

    def clear(self):
        self.sos = self._cascade.sos().tolist()
        self.states = [[[0.0, 0.0] for _ in self.sos] for _ in range(self._n_channels)]

    def run(self, uv):
        rows = uv.tolist()
        for row, states in zip(rows, self.states, strict=True):
            for (b0, b1, b2, _, a1, a2), state in zip(self.sos, states, strict=True):
                z1, z2 = state
                for i, x in enumerate(row):
                    row[i] = y = b0 * x + z1
                    z1, z2 = b1 * x - a1 * y + z2, b2 * x - a2 * y
                state[:] = z1, z2
        return np.array(rows)

    FloatFilter._clear, FloatFilter._run = clear, run


WITHOUT = {
    "none": lambda: None,
    "batching": without_batching,
    "unpacking": without_unpacking,
    "matrix": without_matrix,
}


def main():
    # Not in the daemon, which would then carry the rig.
    from tests.benchmarks.daemon import cpu_share
    from tests.rig.daemon import Rig

    def share(name):
        with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
            rig.bluez.add("classic")
            subscriber = rig.broker.subscriber()
            command = sys.executable, "-P", __file__, name, "run", "--config", rig.settings_file()
            daemon = rig.spawn(*command)
            subscriber.wait("muse/rig/prediction")
            return cpu_share(daemon, ROUND_S)

    rounds = [{name: share(name) for name in WITHOUT} for _ in range(ROUNDS)]
    print(f"with all three: {median(shares['none'] for shares in rounds):.2%} of a core")
    for name in list(WITHOUT)[1:]:
        saved = [1 - shares["none"] / shares[name] for shares in rounds]
        print(f"{name} saves {median(saved):.0%} ({min(saved):.0%} to {max(saved):.0%})")


if __name__ == "__main__":
    if sys.argv[1:]:
        WITHOUT[sys.argv.pop(1)]()
        cli.main()
    else:
        main()
