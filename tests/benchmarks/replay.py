"""`muse-agent replay` on hours of simulated CSV, beside NumPy only reading the EEG columns.

Run with `python -m tests.benchmarks.replay`. Needs 500 MB of temporary space. Speeds are in CPU
time of the whole process, start-up included, and an hour's is the median of five runs. Exits with 1
if a limit is missed.
"""

import os
import subprocess
import sys
import tempfile
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.samples import CHANNELS, RATE_HZ
from muse_agent.simulator.wearer import Wearer
from tests.support import BIN

LEAST_SPEED = 250
MOST_MB = 300
MOST_GROWTH = 1.25
READ = "import numpy; numpy.loadtxt({!r}, delimiter=',', skiprows=1, usecols=range({}, {}))"


def signal_uv():
    """Worn and clean, so that every window is classified."""
    return np.hstack([chunk.uv for chunk in islice(Wearer(), 1000)])[:, : 30 * RATE_HZ]


def mind_monitor(path, hours):
    """Returns the first column of EEG."""
    names = [f"{band.title()}_{channel}" for band in BANDS_HZ for channel in CHANNELS]
    names += [f"RAW_{channel}" for channel in CHANNELS] + [f"Other{n}" for n in range(17)]
    rows = [",".join(f"{x / 1.21 + 825:.5f}" for x in row) for row in signal_uv().T]
    with path.open("w") as file:
        file.write(f"TimeStamp,{','.join(names)}\n")
        for n in range(hours * 3600 * RATE_HZ):
            time = datetime.fromtimestamp(1.7e9 + n // 12 * 12 / RATE_HZ)
            file.write(f"{time.isoformat(' ', 'milliseconds')},{'0.5716212,' * 20}")
            file.write(f"{rows[n % len(rows)]}{',0.0175170' * 17}\n")
    return 21


def muse_lsl(path, hours):
    """Returns the first column of EEG."""
    uv = signal_uv()
    lines = "".join("%.3f" + "".join(f",{x:.3f}" for x in row) + ",0.000\n" for row in uv.T)
    with path.open("w") as file:
        file.write("timestamps,TP9,AF7,AF8,TP10,Right AUX\n")
        for start in range(0, hours * 3600 * RATE_HZ, uv.shape[1]):
            file.write(lines % tuple(1.7e9 + (start + np.arange(uv.shape[1])) / RATE_HZ))
    return 1


def cost(*command):
    """CPU seconds, peak memory in MB, and how many answers were printed."""
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        answers = sum(b'"probabilities":{' in line for line in process.stdout)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, answers


def main():
    print("layout        hours  answers  CPU s  × real time  peak MB  |  loadtxt: CPU s  peak MB")
    speeds, peaks_mb = [], []
    for write, hours, runs in ((muse_lsl, 1, 5), (muse_lsl, 10, 1), (mind_monitor, 1, 5)):
        with tempfile.TemporaryDirectory() as folder:
            first = write(path := Path(folder, "eeg.csv"), hours)
            costs = sorted(cost(BIN / "muse-agent", "replay", path) for _ in range(runs))
            cpu_s, peak_mb, answers = costs[runs // 2]
            read_s, read_mb, _ = cost(
                sys.executable, "-c", READ.format(str(path), first, first + 4)
            )
        speeds.append(hours * 3600 / cpu_s)
        peaks_mb.append(peak_mb)
        print(
            f"{write.__name__:13} {hours:5} {answers:8} {cpu_s:6.1f} {speeds[-1]:12.0f}"
            f" {peak_mb:8.0f}  | {read_s:15.1f} {read_mb:8.0f}",
            flush=True,
        )
    if min(speeds) < LEAST_SPEED or max(peaks_mb) > MOST_MB or speeds[0] > MOST_GROWTH * speeds[1]:
        sys.exit(f"Missed: {LEAST_SPEED} times real time, linear growth and {MOST_MB} MB.")


if __name__ == "__main__":
    main()
