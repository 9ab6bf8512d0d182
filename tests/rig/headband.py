"""The simulated headband with a name, an address, and the faults that owners have reported."""

import asyncio
import math
import time
from collections import deque

from muse_agent.protocol.packets import CLASSIC_EEG, CONTROL
from muse_agent.simulator.headband import SimulatedHeadband


class Headband(SimulatedHeadband):
    """Set the attributes at any time, from any thread.

    Attributes:
        on: Whether it advertises. `BlueZ.switch_off` also drops its link.
        bootloader: How many more `*1` it needs to leave its bootloader.
        connect_errors: What the next calls of Connect fail with, one each.
        connect_delay_s: How long Connect takes.
        drops_in_discovery: How many more links drop before their services are resolved.
        cannot_notify: Characteristics that lack the flag, so that subscribing fails.
        drops_on: Characteristics and commands at which it hangs up.
        mtu: Notifications are cut to three bytes less.
        vanishes: How many more times BlueZ forgets it between the scan and Connect.
        ignored: Commands that it acknowledges and does not obey.
        mute: It obeys commands and never replies.
        stalled: The link stays up, but no data is sent. A new link ends that.
        tamper: Given a data packet's characteristic and bytes, returns the bytes to send or None.
        idle_limit_s: It drops a link on which no command has come for this long.
        commands: Every command received.
        sent: The monotonic time, characteristic and bytes of the latest notifications.
    """

    def __init__(self, firmware="classic", *, name, address, rssi_dbm=-60, on=True, **options):
        super().__init__(firmware, **options)
        self.name, self.address, self.rssi_dbm, self.on = name, address, rssi_dbm, on
        self.bootloader = self.drops_in_discovery = self.vanishes = self.connections = 0
        self.connect_errors, self.connect_delay_s = [], 0
        self.ignored, self.mute, self.stalled = set(), False, False
        self.tamper = lambda uuid, data: data
        self.idle_limit_s = self._idle_timer = None
        self.only_characteristics = None
        self.cannot_notify, self.drops_on, self.mtu = set(), set(), 247
        self.commands, self.sent = [], deque(maxlen=100_000)
        self.link = None
        self.on_notify = self._notify

    @property
    def characteristics(self):
        return (
            (CONTROL,) if self.bootloader else self.only_characteristics or super().characteristics
        )

    def delays_s(self, received):
        """For each Received prediction of an unbroken classic stream: since its last packet."""
        sent_s = [time_s for time_s, uuid, _ in list(self.sent) if uuid in CLASSIC_EEG]
        # Four packets, one a channel, carry each twelve samples.
        return [r.monotonic_s - sent_s[4 * math.ceil(r.json["sample"] / 12) - 1] for r in received]

    def obey(self, command):
        self.commands.append(command)
        loop, link = asyncio.get_running_loop(), self.link
        if self._idle_timer:
            self._idle_timer.cancel()
        if self.idle_limit_s:
            self._idle_timer = loop.call_later(self.idle_limit_s, link.drop)
        if command in self.drops_on:
            return link.drop()
        if self.bootloader:
            if command == "*1":
                self.bootloader -= 1
                loop.call_later(0.05, link.drop)
            return {"ap": "bootloader", "fw": "1.0.0"} if command[0] == "v" else None
        reply = {} if command in self.ignored else super().obey(command)
        return None if self.mute else reply

    def _notify(self, uuid, data):
        if uuid != CONTROL:
            data = None if self.stalled else self.tamper(uuid, data)
        if data is not None and self.link and uuid in self.link.notifying:
            self.sent.append((time.monotonic(), uuid, data))
            self.link.notify(uuid, data[: self.mtu - 3])
