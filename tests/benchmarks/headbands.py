"""Eight simulated headbands in one daemon, beside one, in real time on the rig."""

import tempfile

import numpy as np

from muse_agent.simulator.wearer import Wearer
from tests.benchmarks.daemon import WARM_UP_S, cpu_share, peak_mb
from tests.rig.daemon import Rig
from tests.rig.watch import Watch

SECONDS = 40


def measure(folder, count):
    with Rig(folder) as rig:
        bands = {f"h{n}": rig.bluez.add(eeg=Wearer(seed=n)) for n in range(count)}
        subscriber = rig.broker.subscriber()
        daemon = rig.run(headband=[{"id": id, "device": b.name} for id, b in bands.items()])
        firsts_s = [Watch(subscriber, id).wait("prediction").monotonic_s for id in bands]
        share = cpu_share(daemon, SECONDS)
        missing, delays = 0, []
        for id, band in bands.items():
            predictions = subscriber.messages(f"muse/{id}/prediction")
            missing += predictions[-1].json["sample"] // 64 - len(predictions)
            delays += band.delays_s(predictions)[4 * WARM_UP_S :]
        median_ms, p99_ms = 1000 * np.percentile(delays, [50, 99])
        print(
            f"{count:>9} {100 * share:>12.2f} {peak_mb(daemon):>8.1f} {median_ms:>10.1f} "
            f"{p99_ms:>7.1f} {missing:>8} {max(firsts_s) - daemon.started_s:>16.1f}"
        )


if __name__ == "__main__":
    print("headbands  % of a core  peak MB  median ms  p99 ms  missing  all streaming, s")
    for count in (1, 8):
        with tempfile.TemporaryDirectory() as folder:
            measure(folder, count)
