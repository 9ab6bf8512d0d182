"""`inspect` and `convert` on a simulated night, beside gzip only unpacking it.

Run with `python -m tests.benchmarks.export [HOURS]`; a night is 8. Needs 700 MB of temporary
space. Times are CPU time of the whole process. Exits with 1 if memory grows with the recording.
"""

import gzip
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from muse_agent.recordings.formats.capture import format_line
from tests.recordings.recorder import stream, worn
from tests.support import BIN

# Every sensor sends a whole number of packets in this time, so the same packets can be repeated.
PERIOD_S = 48
MOST_GROWTH = 1.25
COMMANDS = {
    "inspect": ["inspect", "night"],
    "convert to CSV with --streams": ["convert", "night", "out.csv", "--streams"],
    "convert to EDF with --wearing": ["convert", "night", "out.edf", "--wearing", "1", "--markers"],
}


def write_night(folder, hours):
    folder.mkdir()
    period = [p for p in stream(worn(PERIOD_S), pulse_bpm=60) if len(p.data) > 1]
    counters = Counter()
    for repeat in range(round(hours * 3600 / PERIOD_S)):
        lines = []
        for time_s, uuid, data in period:
            data = (counters[uuid] % 2**16).to_bytes(2) + data[2:]
            counters[uuid] += 1
            packet = period[0]._make((time_s + repeat * PERIOD_S, uuid, data))
            lines.append(format_line(packet))
        with (folder / f"{repeat // 75}.tsv.gz").open("ab") as file:
            for start in range(0, len(lines), 250):
                file.write(gzip.compress("".join(lines[start : start + 250]).encode(), 1))


def cost(command, folder):
    """CPU seconds and peak megabytes."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, **quiet).pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    longest, peaks_mb = float(sys.argv[1]) if sys.argv[1:] else 8, {}
    for hours in (longest / 8, longest):
        with tempfile.TemporaryDirectory() as name:
            write_night(Path(name) / "night", hours)
            print(f"{hours:g} h, gzip alone: {cost(['gzip', '-rt', 'night'], name)[0]:.1f} s")
            for title, args in COMMANDS.items():
                cpu_s, peak_mb = cost([BIN / "muse-agent", *args], name)
                peaks_mb.setdefault(title, []).append(peak_mb)
                print(f"{hours:g} h, {title}: {cpu_s:.1f} s, {peak_mb:.0f} MB", flush=True)
    return any(long > MOST_GROWTH * short for short, long in peaks_mb.values())


if __name__ == "__main__":
    sys.exit(main())
