"""The recorder's parts, where the daemon's tests cannot reach."""

import asyncio
import threading
import time
from itertools import islice
from pathlib import Path

import pytest

from muse_agent.outputs.recorder import MAX_WAITING_PACKETS, Recorder
from muse_agent.outputs.recorder.files import RotatingFiles
from muse_agent.protocol.packets import ATHENA, BREAK, Packet
from muse_agent.recordings import open_recording
from muse_agent.recordings.formats.capture import parse_line
from muse_agent.simulator.encoders import classic_packets
from muse_agent.simulator.wearer import Wearer


class SlowDisk:
    path = Path("slow")

    def __init__(self):
        self.ready, self.lines = threading.Event(), []

    def write(self, lines, header):
        assert self.ready.wait(60)
        self.lines += lines.splitlines()

    def close(self):
        pass


def test_a_disk_that_hangs_blocks_nothing_and_fills_no_memory():
    async def record():
        recorder = Recorder(disk, dict, lambda: 0)
        for count in (1, 2 * MAX_WAITING_PACKETS):
            for _ in range(count):
                recorder.on_packet(Packet(1.0, ATHENA[0], b"x"))
            recorder.tick()
        assert "too slow" in recorder.problem
        disk.ready.set()
        await recorder.wait_closed()
        assert recorder.problem is None

    disk = SlowDisk()
    asyncio.run(record())
    uuids = [parse_line(line).uuid for line in disk.lines]
    assert uuids.count(ATHENA[0]) == 1 + MAX_WAITING_PACKETS and uuids[-1] == BREAK


def test_a_file_that_is_moved_away_is_followed_by_a_new_one(tmp_path):
    files = RotatingFiles(tmp_path, max_file_bytes=1e6, max_total_bytes=1e7, min_free_bytes=0)
    files.write("one\n", "header\n")
    (first,) = tmp_path.iterdir()
    kept = first.rename(tmp_path / "kept.tsv.gz").read_bytes()
    files.write("two\n", "header\n")
    files.close()
    assert (tmp_path / "kept.tsv.gz").read_bytes() == kept
    assert len(list(tmp_path.glob("0*.tsv.gz"))) == 1


@pytest.mark.parametrize("slept", [False, True])
def test_a_clock_set_between_two_connections_mends_the_first_but_sleep_does_not(tmp_path, slept):
    def connection(recorder, start_s):
        for packet in classic_packets(islice(Wearer(), 16)):
            recorder.on_packet(packet._replace(time_s=start_s + packet.time_s))
        recorder.on_packet(Packet(start_s + 2, BREAK, b"\0"))

    async def record():
        files = RotatingFiles(tmp_path, max_file_bytes=1e6, max_total_bytes=1e7, min_free_bytes=0)
        recorder = Recorder(files, dict, lambda: 0)
        connection(recorder, time.monotonic() - 10)
        recorder.on_clock(time.time() - time.monotonic() + month_s, 0 if slept else month_s)
        connection(recorder, time.monotonic())
        await recorder.wait_closed()

    month_s = 30 * 86400
    asyncio.run(record())
    first, *_, last = open_recording(tmp_path).chunks()
    assert last.time_s == pytest.approx(time.time() + month_s, abs=3600)
    assert first.time_s == pytest.approx(time.time() + (0 if slept else month_s), abs=3600)
