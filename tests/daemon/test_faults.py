"""The headband and Bluetooth fail in the ways that owners report; the daemon carries on."""

import random
import signal
from itertools import pairwise

import pytest

from muse_agent.protocol import packets
from muse_agent.samples import RATE_HZ
from tests.rig.faults import FAULTS
from tests.rig.mosquitto import wait_until
from tests.rig.watch import Watch
from tests.support import refusal, run

IMPATIENT = {
    "connect_timeout_s": 2,
    "call_timeout_s": 1,
    "first_data_timeout_s": 1,
    "stall_timeout_s": 1,
}
WINDOW_SAMPLES = 2 * RATE_HZ


def assert_told_once(daemon):
    warnings = [line for line in daemon.log.splitlines() if not line.startswith("INFO")]
    assert len(warnings) == len(set(warnings))
    assert all(line.startswith("WARNING") and "internal" not in line for line in warnings)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_reported_and_outlived(rig, watch, name):
    fault, band = FAULTS[name], rig.bluez.add(speed=8)
    daemon = rig.run("--device", band.name, bluetooth=IMPATIENT)
    watch.wait("state", lambda state: state["label"])
    watch.clear()

    fault.inject(rig, band)
    assert watch.problem(fault.problem)["link"] != "streaming"
    broke_at = watch.wait("state", lambda state: state["reason"] == "gap").json["sample"]
    daemon.wait_log(fault.problem)
    fault.mend(rig, band)

    assert watch.label(broke_at).json["sample"] >= broke_at + WINDOW_SAMPLES
    watch.wait(
        "status", lambda s: s["link"] == "streaming" and s["reconnects"] and not s["problem"]
    )
    assert daemon.stop() == 0
    assert band.link is None
    assert_told_once(daemon)


@pytest.mark.parametrize("name", ["adapter_missing", "bluez_crashes", "dbus_restarts"])
def test_a_fault_at_boot(rig, watch, name):
    fault, band = FAULTS[name], rig.bluez.add(speed=8)
    fault.inject(rig, band)
    daemon = rig.run("--device", band.name)
    assert watch.problem(fault.problem)["link"] == "unavailable"
    daemon.wait_notice(fault.problem)
    fault.mend(rig, band)
    watch.label()


def test_a_headband_that_is_off_at_start_is_sought_in_bursts(rig, watch):
    band = rig.bluez.add(on=False, speed=8)
    daemon = rig.run()
    watch.problem("Switch it on")
    wait_until(lambda: rig.bluez.calls["StopDiscovery"] >= 3)
    assert not rig.bluez.calls["Connect"] and not watch.all("prediction")
    band.on = True
    watch.label()
    assert daemon.log.count("was not found") == 1


def test_a_scan_that_began_without_an_answer_is_ended(rig, watch):
    """This takes bleak's private connection to D-Bus, and fails if bleak moves it."""
    rig.bluez.add(speed=8)
    rig.bluez.unanswered.add("StartDiscovery")
    rig.run(bluetooth=IMPATIENT)
    watch.problem("scanning timed out")
    assert rig.bluez.calls["StopDiscovery"]
    rig.bluez.unanswered.clear()
    watch.label()


def test_a_failed_first_discovery_is_forgotten_and_not_blamed_on_the_battery(rig, watch):
    band = rig.bluez.add(speed=8)
    band.drops_in_discovery = 1
    rig.run()
    assert "charge" not in watch.problem("failed to discover services")["problem"]
    watch.label()
    assert rig.bluez.calls["RemoveDevice"] == 1


def test_a_headband_whose_services_bluez_has_lost_is_found_by_its_name(rig, watch):
    band = rig.bluez.add(speed=8)
    band.drops_in_discovery = 1
    run("muse-agent", "scan", "--seconds", 1, env=rig.env)
    rig.bluez.meet(band)
    assert band.name in run("muse-agent", "scan", "--seconds", 1, env=rig.env).stdout
    rig.run()
    watch.label()


def test_a_stuck_scan_is_not_taken_for_an_absent_headband(rig, watch):
    rig.bluez.add()
    rig.bluez.scan_stuck = True
    assert "scan is stuck" in refusal("muse-agent", "scan", "--seconds", 1, env=rig.env)
    daemon = rig.run("--verbose")
    assert watch.problem("restart bluetooth")["link"] == "unavailable"
    daemon.wait_log("discovery state on /org/bluez/hci0 is stuck")  # bleak's own words
    assert "not found" not in daemon.log


@pytest.mark.parametrize("how", ["cannot_notify", "drops_on"])
def test_an_athena_streams_without_its_second_characteristic(rig, watch, how):
    band = rig.bluez.add("athena", speed=8)
    getattr(band, how).add(packets.ATHENA[1])
    rig.run("--device", band.name)
    watch.label()
    assert band.connections == (1 if how == "cannot_notify" else 3)


def test_packets_cut_short_by_the_link_are_named_as_the_cause(rig, watch):
    band = rig.bluez.add("athena")
    band.mtu = 185
    rig.run("--device", band.name, bluetooth=IMPATIENT)
    assert "Bluetooth 4.2" in watch.problem("cuts packets to 182 bytes")["problem"]


def test_many_failed_attempts_make_one_line(rig, watch):
    band = rig.bluez.add(speed=8)
    band.connect_errors = ["le-connection-abort-by-local"] * 2 + ["Function not implemented"] * 5
    daemon = rig.run("--device", band.name)
    watch.label()
    assert band.connections == 8
    assert daemon.log.count("WARNING") == 1


def test_a_slow_connection_is_waited_for(rig, watch):
    band = rig.bluez.add(speed=8)
    band.connect_delay_s = 11
    rig.run("--device", band.name)
    watch.label()
    assert rig.bluez.calls["Connect"] == 1


def test_a_link_left_by_a_killed_process_is_released(rig, watch):
    band = rig.bluez.add(speed=8)
    first = rig.run()
    watch.label()
    first.stop(signal.SIGKILL)
    watch.availability(b"offline")
    assert band.link
    watch.clear()
    second = rig.run()
    watch.label()
    assert band.connections == 2
    second.wait_log(f"WARNING: Bluetooth: ending a link to {band.address}")


def test_a_second_daemon_does_not_steal_the_link(rig, watch):
    band = rig.bluez.add()
    rig.run()
    watch.status(link="streaming")
    rig.run("--id", "second", "--device", band.name)
    Watch(watch.subscriber, "second").problem("in use by another")
    assert band.link and band.connections == 1


def test_after_a_drop_it_waits_for_the_same_wearer(rig, watch):
    own = rig.bluez.add(speed=8)
    rig.run()
    watch.status(link="streaming")
    neighbour = rig.bluez.add(rssi_dbm=-30)
    rig.bluez.switch_off(own)
    watch.problem("was not found")
    own.on = True
    watch.status(link="streaming", reconnects=1)
    assert not neighbour.connections


def test_a_headband_stuck_in_its_bootloader_is_not_rebooted_for_ever(rig, watch):
    band = rig.bluez.add()
    band.bootloader = 999
    rig.run("--device", band.name)
    watch.problem("stays in its bootloader")
    assert band.commands.count("*1") == 3


def test_unknown_characteristics_are_named(rig, watch):
    band = rig.bluez.add()
    band.only_characteristics = (packets.CONTROL, packets.CLASSIC_GYRO)
    rig.run("--device", band.name)
    watch.problem("characteristics: 0001 0009; firmware: 1.0.27")
    assert "streaming" not in [status["link"] for status in watch.all("status")]


def test_a_silent_headband_is_described_and_never_called_streaming(rig, watch):
    band = rig.bluez.add()
    band.tamper = lambda uuid, data: None if uuid in packets.CLASSIC_EEG else data
    daemon = rig.run("--device", band.name, bluetooth=IMPATIENT)
    watch.problem("sent no EEG")
    daemon.wait_log("packets by characteristic")
    assert "'fw': '1.0.27'" in daemon.log and "'000b': " in daemon.log
    assert "streaming" not in [status["link"] for status in watch.all("status")]


@pytest.mark.parametrize("how", ["refused", "ignored"])
def test_a_preset_that_does_not_take_is_replaced(rig, watch, how):
    band = rig.bluez.add("athena_new", speed=8)
    band.presets.discard("p21") if how == "refused" else band.ignored.add("p21")
    daemon = rig.run("--device", band.name)
    watch.label()
    assert band.preset == "p1021"
    daemon.wait_log("preset p21 did not work; using p1021")


def test_data_counts_for_more_than_replies(rig, watch):
    band = rig.bluez.add(speed=8)
    band.mute = True
    rig.run("--device", band.name)
    watch.label()
    assert watch.status(link="streaming")["firmware"] is None


def test_keep_alives_hold_a_link_that_would_time_out(rig, watch):
    band = rig.bluez.add()
    band.idle_limit_s = 7.5
    rig.run("--device", band.name)
    watch.wait("prediction", lambda p: p["sample"] > 9 * RATE_HZ)
    assert "k" in band.commands and band.connections == 1


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_the_counter_wraps_and_restarts_without_bending_time(rig, watch, firmware):
    band = rig.bluez.add(firmware)
    band.first_counter = 2**16 - 20
    daemon = rig.run("--device", band.name)
    watch.label()
    assert "gap" not in [p["reason"] for p in watch.all("prediction")]
    band.first_counter = 0
    rig.bluez.drop(band)
    watch.wait("prediction", lambda p: p["reason"] == "gap", count=2)
    daemon.stop()
    assert watch.status(link="stopped")["gaps"] == 1
    assert all(a["time"] < b["time"] for a, b in pairwise(watch.all("prediction")))


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_lost_and_damaged_packets_are_counted(rig, watch, firmware):
    band, dice = rig.bluez.add(firmware, speed=8), random.Random(1)
    band.tamper = lambda uuid, data: dice.choices([data, None, data[:7]], [98, 1, 1])[0]
    daemon = rig.run("--device", band.name)
    status = watch.wait("status", lambda s: s["damaged_packets"] > 3).json
    assert 0.5 < status["loss_percent"] < 5
    assert any(p["filled"] and p["label"] for p in watch.all("prediction"))
    assert band.connections == 1 and daemon.alive


def test_heavy_loss_is_a_problem_until_it_ends(rig, watch):
    band, dice = rig.bluez.add(speed=10), random.Random(1)
    band.tamper = lambda uuid, data: data if dice.random() > 0.1 else None
    rig.run("--device", band.name)
    assert "nearer" in watch.problem("packets are lost")["problem"]
    watch.clear()
    band.tamper = lambda uuid, data: data
    watch.status(link="streaming", problem=None, reconnects=0)


def test_sigterm_ends_it_while_bluez_hangs(rig, watch):
    band = rig.bluez.add()
    rig.bluez.hanging |= {"Connect", "Disconnect"}
    daemon = rig.run("--device", band.name, bluetooth={"connect_timeout_s": 600})
    wait_until(lambda: rig.bluez.calls["Connect"])
    assert daemon.stop() == 0
    watch.status(link="stopped")
