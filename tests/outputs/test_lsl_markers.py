"""The marker inlet against pylsl's outlets. liblsl reads LSLAPICFG once, hence a process."""

import asyncio
import os
import subprocess
import sys
import time

import pytest

from muse_agent.outputs.lsl.markers import MAX_WAITING, MarkerInlet
from muse_agent.recordings import open_recording
from tests.outputs.test_lsl import private_lsl
from tests.rig.daemon import ID
from tests.support import ROOT


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


async def senders_come_and_go():
    import pylsl

    def outlet(format, rate_hz=0):
        return pylsl.StreamOutlet(pylsl.StreamInfo("Pictures", "Markers", 1, rate_hz, format, "p"))

    received = []
    inlet = MarkerInlet("a", "Pictures", lambda *marker: received.append(marker))
    await inlet.run()

    sender = outlet("float32", rate_hz=256)
    await until(lambda: inlet.problem)
    assert "holds a signal" in inlet.problem

    sender = outlet("string")
    await until(sender.have_consumers)
    now_s = time.time()
    sender.push_sample(["visage é"], pylsl.local_clock() - (time.time() - now_s) - 0.3)
    sender.push_sample(["stamped in Unix time"], 1_700_000_000.5)
    await until(lambda: len(received) == 2)
    assert received[0] == ("visage é", pytest.approx(now_s - 0.3, abs=0.05))
    assert received[1] == ("stamped in Unix time", 1_700_000_000.5)
    assert inlet.problem is None

    sender = outlet("float32")
    await until(sender.have_consumers)
    sender.push_sample([2])
    await until(lambda: len(received) == 3)
    assert received.pop()[0] == "2"

    # The loop stands still during this flood.
    received.clear()
    for _ in range(30):
        sender.push_chunk([[1]] * 100)
        time.sleep(0.05)
    time.sleep(1)
    await asyncio.sleep(0)
    assert MAX_WAITING // 2 < len(received) <= MAX_WAITING
    inlet.close()
    await inlet.wait_closed()


@pytest.mark.slow
def test_markers_keep_their_time_whichever_sender_comes_and_a_flood_is_bounded(tmp_path):
    script = f"from {__name__} import *; asyncio.run(senders_come_and_go())"
    environment = os.environ | private_lsl(tmp_path)
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=ROOT, check=True)


_SENDER = """
import time, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("Pictures", "Markers", 1, 0, "string", "p"))
assert outlet.wait_for_consumers(60)
time.sleep(3)
now_s = pylsl.local_clock()
outlet.push_sample(["face"], now_s - 0.5)
outlet.push_sample(["house"], now_s)
time.sleep(2)
"""


def test_the_daemon_records_each_marker_at_its_own_time(rig):
    env = private_lsl(rig.directory)
    rig.bluez.add()
    daemon = rig.run(lsl={"markers": "Pictures"}, recorder={"enabled": True}, env=env)
    daemon.wait_log("streaming from")
    assert rig.spawn(sys.executable, "-c", _SENDER, env=env).wait() == 0
    assert daemon.stop() == 0
    recording = open_recording(rig.directory / "state/recordings" / ID)
    face, house = recording.markers()
    assert (face.label, house.label) == ("face", "house")
    assert house.sample - face.sample == pytest.approx(128, abs=4)
