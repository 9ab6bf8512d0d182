"""`muse-agent run` on the rig, in real time: CPU, memory, start, latency and waiting."""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from muse_agent.protocol import control, packets
from tests.rig.daemon import Rig
from tests.rig.mosquitto import wait_until

ROUNDS, ROUND_S, WARM_UP_S = 3, 40, 5
STARTS = 7
BARE_IMPORTS = """
import numpy, onnxruntime, bleak, paho.mqtt.client, os, socket, sys
socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(b"READY=1", os.environ["NOTIFY_SOCKET"])
sys.stdin.read()
"""


def cpu_share(process, seconds):
    """Of one core, from the scheduler's nanoseconds: clock ticks are too coarse."""

    def cpu_s():
        threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
        return sum(int(path.read_text().split()[0]) for path in threads) / 1e9

    time.sleep(WARM_UP_S)
    before = cpu_s()
    time.sleep(seconds)
    assert process.alive, process.log
    return (cpu_s() - before) / seconds


def peak_mb(process):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def ready_s(process):
    return process.wait_notice("READY=1") - process.started_s


def daemon_round(folder, **settings):
    with Rig(folder) as rig:
        band, subscriber = rig.bluez.add("classic"), rig.broker.subscriber()
        daemon = rig.run(**settings)
        subscriber.wait("muse/rig/prediction")
        share = cpu_share(daemon, ROUND_S)
        delays_s = band.delays_s(subscriber.messages("muse/rig/prediction"))
        return share, peak_mb(daemon), delays_s[4 * WARM_UP_S :]


def bare_round(folder):
    with Rig(folder) as rig:
        band = rig.bluez.add("classic")
        uuids = control.CLASSIC.eeg + control.CLASSIC.battery
        script = Path(__file__).with_name("bare_client.py")
        client = rig.spawn(sys.executable, "-P", script, band.address, packets.CONTROL, *uuids)
        wait_until(lambda: len(band.sent) > 100)
        return cpu_share(client, ROUND_S)


def starting_and_waiting(folder):
    with Rig(folder) as rig:
        ours_s, bare_s = [], []
        for _ in range(STARTS):
            daemon = rig.run()
            ours_s.append(ready_s(daemon))
            daemon.stop()
            bare = rig.spawn(sys.executable, "-c", BARE_IMPORTS)
            bare_s.append(ready_s(bare))
        return median(ours_s), median(bare_s), peak_mb(bare), cpu_share(rig.run(), ROUND_S)


def main():
    with tempfile.TemporaryDirectory() as folder:
        rounds = [(*daemon_round(folder), bare_round(folder)) for _ in range(ROUNDS)]
        recording, recording_mb, _ = daemon_round(folder, recorder={"enabled": True})
        start_s, bare_start_s, bare_mb, waiting = starting_and_waiting(folder)
    shares, peaks_mb, delays_s, bare_shares = zip(*rounds, strict=True)
    share, bare_share = median(shares), median(bare_shares)
    delays_ms = 1e3 * np.concatenate(delays_s)
    p50, p99 = np.percentile(delays_ms, [50, 99])
    print(
        f"streaming: {share:.2%} of a core, bare bleak {bare_share:.2%}: "
        f"{share / bare_share:.2f} times\n"
        f"with the recorder: {recording:.2%}, {recording / bare_share:.2f} times, "
        f"{recording_mb:.1f} MB\n"
        f"peak memory: {max(peaks_mb):.1f} MB, bare imports {bare_mb:.1f} MB: "
        f"{max(peaks_mb) / bare_mb:.2f} times\n"
        f"start to ready: {start_s:.2f} s, bare imports {bare_start_s:.2f} s: "
        f"{start_s / bare_start_s:.2f} times\n"
        f"last packet to subscriber: median {p50:.1f} ms, p99 {p99:.1f} ms of {len(delays_ms)}\n"
        f"waiting for a headband: {waiting:.3%} of a core"
    )


if __name__ == "__main__":
    main()
