"""Faults that interrupt a stream, each with its cure and with what the daemon should say."""

import time
from collections.abc import Callable
from typing import NamedTuple

from muse_agent.protocol.packets import CLASSIC_EEG


class Fault(NamedTuple):
    """`inject` and `mend` take the rig and the headband. `problem` is part of the status."""

    problem: str
    inject: Callable
    mend: Callable = lambda rig, band: None


def _from_next_link(problem, **broken):
    """The link drops, and the headband has these attributes until it is mended."""
    healthy = {}

    def inject(rig, band):
        healthy.update({name: getattr(band, name) for name in broken})
        vars(band).update(broken)
        rig.bluez.drop(band)

    return Fault(problem, inject, lambda rig, band: vars(band).update(healthy))


def _adapter(problem, state):
    return Fault(
        problem,
        lambda rig, band: rig.bluez.set_adapter(state),
        lambda rig, band: rig.bluez.set_adapter("on"),
    )


def _hanging(problem, method):
    return Fault(
        problem,
        lambda rig, band: (rig.bluez.hanging.add(method), rig.bluez.drop(band)),
        lambda rig, band: rig.bluez.hanging.clear(),
    )


def _failing(problem, method, error):
    return Fault(
        problem,
        lambda rig, band: (rig.bluez.failing.update({method: error}), rig.bluez.drop(band)),
        lambda rig, band: rig.bluez.failing.clear(),
    )


def _bluez(crash):
    return Fault(
        "BlueZ is not running",
        lambda rig, band: rig.bluez.stop(crash),
        lambda rig, band: rig.bluez.start(),
    )


FAULTS = {
    "drop": Fault("the link was lost", lambda rig, band: rig.bluez.drop(band)),
    "switched_off": Fault(
        "was not found",
        lambda rig, band: rig.bluez.switch_off(band),
        lambda rig, band: setattr(band, "on", True),
    ),
    "stall": Fault("EEG stopped", lambda rig, band: setattr(band, "stalled", True)),
    "one_channel_stops": Fault(
        "EEG stopped",
        lambda rig, band: setattr(band, "tamper", lambda u, d: None if u == CLASSIC_EEG[0] else d),
        lambda rig, band: setattr(band, "tamper", lambda u, d: d),
    ),
    "drop_in_discovery": _from_next_link("failed to discover services", drops_in_discovery=999),
    "device_vanishes": _from_next_link("connecting failed", vanishes=999),
    "no_first_data": _from_next_link("sent no EEG", ignored={"d"}),
    "bootloader": Fault(
        "woke in its bootloader",
        lambda rig, band: (setattr(band, "bootloader", 1), rig.bluez.drop(band)),
    ),
    "connect_fails": _failing("connecting failed", "Connect", "org.bluez.Error.Failed"),
    "scan_is_stuck": _failing("restart bluetooth", "StartDiscovery", "org.bluez.Error.InProgress"),
    "scan_hears_nothing": Fault(
        "scan is stuck",
        lambda rig, band: (setattr(rig.bluez, "scan_stuck", True), rig.bluez.drop(band)),
        lambda rig, band: setattr(rig.bluez, "scan_stuck", False),
    ),
    "no_permission": _failing(
        "group 'bluetooth'", "GetManagedObjects", "org.freedesktop.DBus.Error.AccessDenied"
    ),
    "adapter_missing": _adapter("no Bluetooth adapter", "missing"),
    "adapter_blocked": _adapter("rfkill unblock", "off-blocked"),
    "adapter_off": _adapter("powered off", "off"),
    "bluez_crashes": _bluez(crash=True),
    "bluez_restarts": _bluez(crash=False),
    "dbus_restarts": Fault(
        "D-Bus cannot be reached",
        lambda rig, band: (rig.stop_bus(), rig.bluez.stop()),
        lambda rig, band: (rig.start_bus(), rig.bluez.start()),
    ),
    "bluez_hangs": _hanging("BlueZ does not answer", "GetManagedObjects"),
    "scan_hangs": _hanging("scanning timed out", "StartDiscovery"),
    "connect_hangs": _hanging("connecting timed out", "Connect"),
    "subscribe_hangs": _hanging("subscribing timed out", "StartNotify"),
    "write_hangs": _hanging("sending a command timed out", "WriteValue"),
    "disconnect_hangs": Fault(
        "EEG stopped",
        lambda rig, band: (rig.bluez.hanging.add("Disconnect"), setattr(band, "stalled", True)),
        lambda rig, band: (time.sleep(0.5), rig.bluez.hanging.clear()),
    ),
}
