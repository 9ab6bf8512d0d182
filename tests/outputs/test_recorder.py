"""The recorder's parts, where the daemon's tests cannot reach."""

import asyncio
import threading
from pathlib import Path

from muse_agent.outputs.recorder import MAX_WAITING_PACKETS, Recorder
from muse_agent.outputs.recorder.files import RotatingFiles
from muse_agent.protocol.packets import ATHENA, BREAK, Packet
from muse_agent.recordings.formats.capture import parse_line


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
