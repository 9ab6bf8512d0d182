"""`scan`, `record` and `demo`, as a user runs them."""

import json
import re
import signal
import subprocess
import sys
from urllib.request import urlopen

import pytest

from muse_agent.protocol import packets
from muse_agent.recordings.formats.capture import Capture, read_note
from tests.rig.mosquitto import wait_until
from tests.support import BIN, ROOT, refusal, run

pytestmark = pytest.mark.slow


def test_scan_lists_the_nearest_first_and_stops_scanning(rig):
    rig.bluez.add(rssi_dbm=-80, name="Muse-\x1b[2J")
    rig.bluez.add("athena", rssi_dbm=-45, name="MuseS-0002")
    rig.bluez.add(on=False)
    rig.bluez.add(rssi_dbm=127)  # From an adapter that does not measure it.
    lines = run("muse-agent", "scan", "--seconds", 2, env=rig.env).stdout.splitlines()
    assert [line.split() for line in lines] == [
        ["MuseS-0002", "00:55:DA:B0:00:02", "-45", "dBm"],
        ["Muse-", "[2J", "00:55:DA:B0:00:01", "-80", "dBm"],
        ["Muse-0004", "00:55:DA:B0:00:04", "-127", "dBm"],
    ]
    assert rig.bluez.calls["StopDiscovery"] == rig.bluez.calls["StartDiscovery"]
    lines = run("muse-agent", "scan", "--seconds", 2, "--json", env=rig.env).stdout.splitlines()
    assert json.loads(lines[0])["rssi_dbm"] == -45


def test_scan_tells_the_causes_apart(rig):
    def cause(*options):
        return refusal("muse-agent", "scan", "--seconds", 1, *options, env=rig.env)

    assert "no headband was found" in cause()
    assert "no adapter hci3, only hci0" in cause("--adapter", "hci3")
    rig.bluez.set_adapter("off")
    assert "powered off" in cause()


def test_record_saves_every_packet_and_marker_over_a_drop(rig, tmp_path):
    band, path = rig.bluez.add(speed=4), tmp_path / "take.tsv"
    recorder = rig.spawn(BIN / "muse-agent", "record", path, "--device", band.name)
    recorder.wait_log("streaming from")
    print("eyes shut", file=recorder.popen.stdin, flush=True)
    rig.bluez.drop(band)
    recorder.wait_log("streaming from", count=2)
    wait_until(lambda: len(band.sent) > 600)
    assert recorder.stop(signal.SIGINT) == 0
    assert band.link is None and "gaps: 1" in recorder.log

    line = r"\d{4}-\S+\+00:00\t[0-9a-f-]{36}\t[0-9a-f]+"
    assert all(re.fullmatch(line, text) for text in path.read_text().splitlines())
    saved = list(Capture(path))
    received = [(p.uuid, p.data) for p in saved if p.uuid not in (packets.NOTE, packets.BREAK)]
    assert len(received) > 500 and packets.CLASSIC_ACCEL in dict(received)
    assert received == [(uuid, data) for _, uuid, data in band.sent][: len(received)]
    assert {"kind": "marker", "label": "eyes shut"} in map(read_note, saved)


def test_record_stops_by_itself(rig, tmp_path):
    band, path = rig.bluez.add("athena_new", speed=4), tmp_path / "take.tsv.gz"
    run("muse-agent", "record", path, "--seconds", 5, "--preset", "p1041", env=rig.env, input="")
    facts = json.loads(run("muse-agent", "inspect", path, "--json").stdout)
    assert facts["duration_s"] >= 5 and facts["gaps"] == 0 and band.preset == "p1041"


def test_record_outlasts_a_connection_that_hangs(rig, tmp_path):
    band, path = rig.bluez.add(speed=4), tmp_path / "take.tsv"
    rig.bluez.hanging.add("Connect")
    # The usual times, a tenth as long.
    code = "from muse_agent import cli; from muse_agent.cli.record import capturing as r;"
    code += "t = r.Timeouts(connect_timeout_s=3);"
    code += "r._SEARCH_S, r.Timeouts = 3, lambda: t; cli.main()"
    recorder = rig.spawn(sys.executable, "-c", code, "record", path, "--seconds", 1)
    wait_until(lambda: rig.bluez.calls["Connect"])
    rig.bluez.hanging.clear()
    assert recorder.wait() == 0 and band.connections == 1


def test_record_refuses_in_one_line_and_loses_nothing(rig, tmp_path):
    def cause(name, *options):
        return refusal("muse-agent", "record", tmp_path / name, *options, env=rig.env, input="")

    (tmp_path / "old.tsv").write_text("precious")
    assert "exists" in cause("old.tsv")
    assert "convert" in cause("new.csv")
    assert "No such file" in cause("absent/new.tsv")
    assert "preset cannot be '*0'" in cause("new.tsv", "--preset", "*0")
    assert "Switch it on" in cause("new.tsv", "--wait", 1)
    rig.bluez.set_adapter("missing")
    assert "no Bluetooth adapter" in cause("new.tsv")
    assert [path.read_text() for path in tmp_path.glob("*.?sv")] == ["precious"]


def rows(output):
    return {int(row[:4]): row[4:] for row in output.splitlines() if row[:4].strip().isdigit()}


def test_demo_shows_the_subscriber_following_the_simulator():
    result = run("muse-agent", "demo", "--speed", 8, timeout=120)
    table = rows(result.stdout)
    assert "simulated" in result.stdout.splitlines()[0] and not result.stderr
    assert max(table) >= 40
    for playing, shown in [
        ("eyes closed", r"eyes_closed \S+ +eyes_closed +4 of 4 +66"),
        ("eyes open", r"eyes_open \S+ +eyes_open"),
        ("unworn", r"\(no_contact\) +- +unworn +-"),
    ]:
        assert any(re.match(f" +{playing} +{shown}", row) for row in table.values())
    for playing, event in [("double blink", "double_blink"), ("jaw clench", "jaw_clench")]:
        second = next(second for second, row in table.items() if playing in row)
        assert event in table[second] + table[second + 1]


def test_demo_plays_a_capture_to_its_end():
    path = ROOT / "tests/fixtures/simulated_athena.tsv.gz"
    table = rows(run("muse-agent", "demo", path, "--speed", 8, timeout=120).stdout)
    assert "eyes_open" in table[8] and "eyes_closed" in table[15] and max(table) <= 20


def test_demo_plays_a_real_recording(data):
    path = data / "muse/eyes/B_01_EC.csv.gz"
    table = rows(run("muse-agent", "demo", path, "--speed", 10, timeout=120).stdout)
    replayed = map(json.loads, run("muse-agent", "replay", path).stdout.splitlines())
    labels = {m["sample"] / 256: m["label"] for m in replayed if m["type"] == "prediction"}
    agree = [f" {labels[second] or '('}" in table[second][:48] for second in table]
    assert len(agree) >= 40 and sum(agree) >= 0.9 * len(agree)
    assert sum("eyes_closed" in row for row in table.values()) > 10


def test_demo_serves_the_page_until_interrupted(rig):
    demo = rig.spawn(BIN / "muse-agent", "demo", "--web", "--speed", 4)
    demo.wait_log("eyes_open")
    with urlopen(re.search(r"http://127\.0\.0\.1:\d+/", demo.log)[0]) as page:
        assert b"<html" in page.read()
    assert demo.stop(signal.SIGINT) == 0
    assert "Traceback" not in demo.log


def test_demo_ends_when_its_reader_does():
    command = [BIN / "muse-agent", "demo", "--seconds", "0", "--speed", "8"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        try:
            while b"warming_up" not in demo.stdout.readline():
                assert demo.poll() is None
            demo.stdout.close()
            assert demo.wait(60) == 0 and not demo.stderr.read()
        finally:
            demo.kill()


@pytest.mark.parametrize("arguments", [["absent.csv"], ["--model", "absent.onnx"]])
def test_demo_refuses_in_one_line(arguments):
    assert "absent" in refusal("muse-agent", "demo", *arguments, timeout=120)
