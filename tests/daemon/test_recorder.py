"""The recorder, through the real daemon."""

import gzip
import random
import resource
import signal

import pytest

from muse_agent.protocol.packets import CLASSIC_EEG
from muse_agent.recordings.formats.capture import Capture, read_note
from tests.rig.mosquitto import wait_until
from tests.rig.watch import answers, replayed


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state/recordings/rig"


def files(folder):
    return sorted(folder.glob("0*.tsv.gz"))


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_replay_gives_the_live_predictions_over_loss_drops_files_and_runs(
    rig, watch, folder, firmware
):
    band, dice = rig.bluez.add(firmware, speed=8), random.Random(2)
    band.tamper = lambda uuid, data: None if dice.random() < 0.002 else data
    live = []
    for _ in range(2):
        watch.clear()
        daemon = rig.run("--device", band.name, recorder={"enabled": True, "max_file_mb": 0.01})
        watch.wait("prediction", count=80)
        rig.bluez.drop(band)
        watch.wait("prediction", count=160)
        daemon.stop()
        watch.availability(b"offline")
        live += watch.all("prediction")
    assert len(files(folder)) >= 4
    assert sum(bool(p["label"]) for p in live) > 100
    # Replay numbers the samples of the second run on from the first.
    assert [a[1:] for a in answers(replayed(folder))] == [a[1:] for a in answers(live)]


def test_after_kill_9_only_the_last_batch_is_missing(rig, watch, folder):
    band = rig.bluez.add()
    daemon = rig.run("--device", band.name, recorder={"enabled": True})
    watch.wait("prediction", count=32)
    daemon.stop(signal.SIGKILL)
    (path,) = files(folder)
    assert gzip.decompress(path.read_bytes()).endswith(b"\n")
    live, again = answers(watch.all("prediction")), answers(replayed(path))
    assert again == live[: len(again)]
    assert len(live) - len(again) <= 4 * 5


def test_markers_are_kept_in_their_place(rig, watch, folder):
    band = rig.bluez.add(speed=4)
    watch.subscriber.publish("muse/rig/marker", "retained", retain=True)
    daemon = rig.run("--device", band.name, recorder={"enabled": True})
    watch.label()
    for text in ("café\t=1+1\nsecond line", "x" * 257, " ", "last"):
        watch.subscriber.publish("muse/rig/marker", text)
    daemon.wait_log("Markers over 256 bytes")
    watch.clear()
    watch.wait("prediction", count=8)
    daemon.stop()
    packets = list(Capture(folder))
    marks = {n["label"]: i for i, n in enumerate(map(read_note, packets)) if "label" in n}
    assert list(marks) == ["café\t=1+1\nsecond line", "last"]
    eeg = [i for i, packet in enumerate(packets) if packet.uuid in CLASSIC_EEG]
    assert eeg[0] < marks["last"] < eeg[-1]


def test_the_oldest_files_make_room_and_others_are_left_alone(rig, folder):
    folder.mkdir(parents=True)
    (kept := folder / "keep-me.tsv.gz").write_bytes(gzip.compress(b""))
    band = rig.bluez.add(speed=10)
    daemon = rig.run("--device", band.name, recorder={"enabled": True, "max_total_mb": 0.15})
    wait_until(lambda: any(path.name > "000005" for path in files(folder)))
    daemon.stop()
    assert 50_000 < sum(path.stat().st_size for path in files(folder)) <= 150_000
    assert files(folder)[0].name > "000002" and kept.exists()
    assert any(p["label"] for p in replayed(files(folder)[0]))


def test_a_full_disk_costs_only_the_recording(rig, watch, folder):
    band = rig.bluez.add(speed=4)
    daemon = rig.run("--device", band.name, recorder={"enabled": True})
    watch.label()
    wait_until(lambda: files(folder) and files(folder)[0].stat().st_size)
    # The kernel then cuts writes short and refuses more, as on a full disk.
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (1000, unlimited))
    assert watch.problem("the recording cannot be written")["link"] == "streaming"
    watch.clear()
    watch.wait("prediction", lambda p: p["label"], count=70)

    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    watch.status(problem=None)
    assert daemon.stop() == 0
    assert daemon.log.count("cannot be written") == 1
    first, second = files(folder)
    assert all(gzip.decompress(path.read_bytes()).endswith(b"\n") for path in (first, second))
    assert any(p["label"] for p in replayed(second))


def test_it_leaves_the_last_free_space_alone(rig, watch, folder):
    band = rig.bluez.add(speed=4)
    rig.run("--device", band.name, recorder={"enabled": True, "min_free_mb": 1e9})
    watch.problem("min_free_mb")
    watch.label()
    assert not files(folder)
