"""What the daemon offers to everything that wants a headband's messages or samples."""

from collections.abc import Iterator

import numpy as np

from muse_agent.messages import Message
from muse_agent.samples import Chunk, Floats, Sensor


class Output:
    """Hooks that do nothing until overridden. They run on the daemon's loop and must not block."""

    def on_connect(self) -> None:
        """The broker has accepted us, for the first time or again."""

    def on_message(self, message: Message) -> None:
        """Any message of this headband, `Status` included, whether or not the broker is there."""

    def on_chunk(self, chunk: Chunk, sample: int) -> None:
        """Unfiltered EEG, NaN where lost, in Unix time; and how many samples came before it."""

    def on_motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        """Readings of shape (samples, xyz), and the Unix time of the last of them."""

    def close(self) -> None:
        """The daemon is stopping; the broker is still connected, if it was."""


def complete_runs(uv: Floats) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of samples that have every channel; `uv` is (channels, n)."""
    edges = np.flatnonzero(np.diff(np.isfinite(uv).all(axis=0), prepend=False, append=False))
    return zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
