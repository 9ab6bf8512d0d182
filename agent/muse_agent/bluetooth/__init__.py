"""Finding a headband, connecting to it, and keeping its packets coming."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from muse_agent.bluetooth.bleak_radio import BleakRadio
    from muse_agent.bluetooth.link import Timeouts


def bluetooth(timeouts: "Timeouts | None" = None) -> "BleakRadio":
    """This machine's radio. Only this call imports bleak."""
    if sys.platform == "linux":
        from muse_agent.bluetooth.bluez_radio import BlueZRadio as Radio
    else:
        from muse_agent.bluetooth.bleak_radio import BleakRadio as Radio

    return Radio(timeouts)
