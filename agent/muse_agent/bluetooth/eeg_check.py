"""Checks that EEG really comes from a headband, since advertising alone proves little."""

import asyncio
import sys
from time import monotonic

from muse_agent.bluetooth import advice, bluetooth
from muse_agent.bluetooth.link import LinkRequest, Timeouts
from muse_agent.bluetooth.stream import PacketStream
from muse_agent.errors import MuseError
from muse_agent.protocol.decoder import Decoder
from muse_agent.samples import RATE_HZ

_POLL_S = 0.1
# A failed first attempt is normal.
_ATTEMPTS = 3
_ENOUGH_SAMPLES = 2 * RATE_HZ
# The check is too short to measure a small loss of packets, so it reports only a heavy one.
_HEAVY_LOSS = 0.2


async def check_eeg(name: str, target: LinkRequest, timeouts: Timeouts, connected: bool) -> None:
    """Return once enough EEG has come, or raise MuseError with the cause and the fix.

    Args:
        target: Its `device` is the headband's address.
        connected: Another process holds the link, so only listen.
    """
    own, overheard = Decoder(), Decoder()
    stream = PacketStream(
        bluetooth(timeouts),
        target,
        timeouts,
        name="doctor",
        on_packet=own.feed,
        samples=lambda: own.timeline.samples,
        on_change=lambda: None,
        quiet_until_streaming=True,
    )
    tasks = [] if connected else [asyncio.create_task(stream.run())]
    if sys.platform == "linux" and target.device:
        from muse_agent.bluetooth.bluez import overhear

        # A running agent may also get to a free headband before we do.
        listening = overhear(target.device, overheard.feed, timeouts.call_timeout_s)
        tasks.append(asyncio.create_task(listening))
    start_s = 2 * timeouts.first_data_timeout_s + timeouts.call_timeout_s
    earliest_s = monotonic() + start_s
    latest_s = earliest_s + (0 if connected else 2 * timeouts.connect_timeout_s)
    try:
        while not (full := [d for d in (own, overheard) if d.timeline.samples >= _ENOUGH_SAMPLES]):
            await asyncio.sleep(_POLL_S)
            hopeless = stream.failures >= _ATTEMPTS and monotonic() > earliest_s
            if hopeless or monotonic() > latest_s:
                raise MuseError(stream.problem or _silence(name, connected))
        silent = full[0].silent_channels
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    if silent:
        raise MuseError(f"{name}: {advice.silent_channels(silent)}")
    lost, sent = full[0].timeline.loss_counts
    if lost > _HEAVY_LOSS * sent:
        raise MuseError(f"{lost / sent:.0%} of the packets of {name} are lost. {advice.LOSS}")


def _silence(name: str, connected: bool) -> str:
    if connected:
        return (
            f"{name} is connected here, but no EEG comes. A running agent's log says why; "
            "if none runs, start one, which ends that link."
        )
    return f"{name} sent no EEG in time. 'muse-agent run --verbose' shows each step."
