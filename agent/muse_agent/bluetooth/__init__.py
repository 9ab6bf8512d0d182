"""Where packets come from: a headband through bleak, or a simulated one."""

import sys
from typing import TYPE_CHECKING

from muse_agent.errors import MuseError

if TYPE_CHECKING:
    from muse_agent.bluetooth.bleak_radio import BleakRadio
    from muse_agent.bluetooth.link import Timeouts


def bluetooth(timeouts: "Timeouts | None" = None) -> "BleakRadio":
    """This machine's radio. Only this call imports bleak."""
    if sys.platform != "linux":
        raise MuseError("a headband is reached through BlueZ, so run this command on Linux.")
    from muse_agent.bluetooth.bleak_radio import BleakRadio

    return BleakRadio(timeouts)
