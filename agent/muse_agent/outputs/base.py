"""What the daemon offers to everything that wants a headband's packets, samples or messages."""

from collections.abc import Iterator

import numpy as np

from muse_agent.messages import Message
from muse_agent.processors.base import Marker
from muse_agent.protocol.packets import Packet
from muse_agent.samples import Chunk, Floats, Sensor


class Output:
    """Hooks that do nothing until overridden. They run on the daemon's loop and must not block.

    Attributes:
        problem: What is wrong with this output and how to mend it. It goes into `status`.
        wants_packets: Whether to call `on_packet`, and to do so the moment each packet comes.
    """

    problem: str | None = None
    wants_packets = False

    async def run(self) -> None:
        """Background work, which is cancelled at the end. An exception here ends the daemon."""

    def on_connect(self) -> None:
        """The broker has accepted us, for the first time or again."""

    def on_packet(self, packet: Packet) -> None:
        """A packet stamped with the monotonic clock, before it is decoded."""

    def on_chunk(self, chunk: Chunk, sample: int) -> None:
        """Unfiltered EEG, NaN where lost, in Unix time; and how many samples came before it."""

    def on_motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        """Readings of shape (samples, xyz), and the Unix time of the last of them."""

    def on_message(self, message: Message) -> None:
        """Any message of this headband, `Status` included, whether or not the broker is there."""

    def on_marker(self, marker: Marker) -> None:
        """A marker has come, and has been placed on the signal."""

    def on_clock(self, offset_s: float, set_by_s: float) -> None:
        """The wall clock is now `offset_s` ahead of the monotonic one.

        Every time that was given before is wrong until `set_by_s` is added to it.
        """

    def tick(self) -> None:
        """Called every two seconds, for slow chores."""

    def close(self) -> None:
        """The daemon is stopping; the broker is still connected, if it was."""

    async def wait_closed(self) -> None:
        """Finish what `close` began. Give up within a few seconds."""


def complete_runs(uv: Floats) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of samples that have every channel; `uv` is (channels, n)."""
    edges = np.flatnonzero(np.diff(np.isfinite(uv).all(axis=0), prepend=False, append=False))
    return zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
