"""`muse-agent run` on the rig, in real time: CPU, memory, start, latency and waiting."""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from muse_agent.model.runner import BUNDLED_MODEL
from muse_agent.protocol import control, packets
from tests.rig.daemon import Rig
from tests.rig.mosquitto import wait_until

ROUNDS, ROUND_S, WARM_UP_S = 3, 40, 5
STARTS = 7
# The most CPU, as a multiple of the client's that only receives, and the most memory in MB.
AIMS = {"one model": (2.0, 85), "three models": (2.5, 95), "a sitting": (2.5, 85)}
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


def daemon_round(folder, sitting=False, **settings):
    with Rig(folder) as rig:
        band, subscriber = rig.bluez.add("classic"), rig.broker.subscriber()
        daemon = rig.run(**settings)
        subscriber.wait("muse/rig/prediction")
        if sitting:
            subscriber.publish("muse/rig/set/sitting", "10")
            subscriber.wait("muse/rig/feedback")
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


def one_round(folder):
    """Each case of `AIMS`, and then the client that only receives."""
    further = [{"name": name, "path": BUNDLED_MODEL} for name in ("second", "third")]
    cases = {
        "one model": daemon_round(folder),
        "three models": daemon_round(folder, headband=[{"id": "rig", "models": further}]),
        "a sitting": daemon_round(folder, sitting=True, remote={"control": True}),
    }
    return cases, bare_round(folder)


def main():
    with tempfile.TemporaryDirectory() as folder:
        rounds, bare_shares = zip(*(one_round(folder) for _ in range(ROUNDS)), strict=True)
        recording, recording_mb, _ = daemon_round(folder, recorder={"enabled": True})
        start_s, bare_start_s, bare_mb, waiting = starting_and_waiting(folder)
    bare_share, missed = median(bare_shares), []
    print(f"bare bleak: {bare_share:.2%} of a core; bare imports: {bare_mb:.1f} MB")
    for name, (most_times, most_mb) in AIMS.items():
        shares, peaks_mb, _ = zip(*(cases[name] for cases in rounds), strict=True)
        times = median(shares) / bare_share
        print(f"{name}: {median(shares):.2%} of a core, {times:.2f} times, {max(peaks_mb):.1f} MB")
        if times > most_times or max(peaks_mb) > most_mb:
            missed.append(f"{name} at {most_times} times in {most_mb} MB")
    delays_ms = 1e3 * np.concatenate([cases["one model"][2] for cases in rounds])
    p50, p99 = np.percentile(delays_ms, [50, 99])
    print(
        f"with the recorder: {recording:.2%}, {recording / bare_share:.2f} times, "
        f"{recording_mb:.1f} MB\n"
        f"start to ready: {start_s:.2f} s, bare imports {bare_start_s:.2f} s: "
        f"{start_s / bare_start_s:.2f} times\n"
        f"last packet to subscriber: median {p50:.1f} ms, p99 {p99:.1f} ms of {len(delays_ms)}\n"
        f"waiting for a headband: {waiting:.3%} of a core"
    )
    if missed:
        sys.exit(f"Missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
