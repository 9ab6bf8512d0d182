"""Collects EEG payloads, in order, into timed chunks with their holes and gaps marked."""

from collections.abc import Callable, Sequence

import numpy as np

from muse_agent.protocol.clock import Clock
from muse_agent.samples import CHANNELS, MAX_HOLE_S, RATE_HZ, Chunk, Floats

Unpack = Callable[[bytes], Floats]


class Timeline:
    """Keeps payloads as bytes until they are taken, so that NumPy decodes many in one call.

    docs/performance.md has what that saves.

    Attributes:
        available: Samples that `take` would return.
        samples: Samples in all, holes included.
        missing: For each of `CHANNELS` and then `AUX`, how many of those were lost in a hole.
        gaps: Places where more is missing than a hole can stand for.
        lost_samples: Samples in those gaps whose length the counters tell.
    """

    def __init__(self) -> None:
        self.available = self.samples = self.gaps = self.lost_samples = 0
        self.missing = [0] * (len(CHANNELS) + 1)
        self._n_rows = len(CHANNELS)
        self.clock = Clock()
        self._chunks: list[Chunk] = []
        self._payloads: list[bytes] = []
        self._holes: list[tuple[int, int, int]] = []
        self._unpack: Unpack | None = None
        self._arrival_s: float | None = None
        self._gap = False

    @property
    def loss_counts(self) -> tuple[float, int]:
        """How many samples were lost, in holes and gaps, and how many were sent, per channel."""
        lost = self.lost_samples + sum(self.missing[: len(CHANNELS)]) / len(CHANNELS)
        return lost, self.samples + self.lost_samples

    def set_rows(self, n_rows: int) -> None:
        """Give later chunks this many channels. One that the payloads lack is NaN."""
        self._close()
        self._n_rows = n_rows

    def append(
        self,
        unpack: Unpack,
        payload: bytes,
        n: int,
        arrival_s: float | None,
        lost: Sequence[int] = (),
        silent: Sequence[int] = (),
    ) -> None:
        """Add `n` samples, which `unpack` turns into (channels, n).

        Args:
            lost, silent: Channels that become NaN here: those whose packet was lost, and those
                that have sent none at all, which is no fault of the link.
        """
        if unpack is not self._unpack:
            self._close()
            self._unpack = unpack
        for channel in (*lost, *silent):
            self._holes.append((channel, self.samples, n))
        for channel in lost:
            self.missing[channel] += n
        self._payloads.append(payload)
        self._arrival_s = arrival_s
        self.available += n
        self.samples += n

    def mark_loss(self, n: int | None) -> None:
        """Note that `n` samples of every channel are missing here; None if that is unknown."""
        self._close()
        if n is not None and n <= MAX_HOLE_S * RATE_HZ:
            self.available += n
            self.samples += n
            self.missing = [count + n for count in self.missing]
            self._add(np.full((len(CHANNELS), n), np.nan))
            return
        self._gap = self.samples > 0
        if n is None:
            self.clock.reset()
        else:
            self.lost_samples += n

    def take(self) -> list[Chunk]:
        """Hand over everything received since the last call."""
        self._close()
        chunks, self._chunks, self.available = self._chunks, [], 0
        return chunks

    def _close(self) -> None:
        if not self._payloads or not self._unpack:
            return
        uv = self._unpack(b"".join(self._payloads))
        first = self.samples - uv.shape[1]
        for channel, start, n in self._holes:
            uv[channel, start - first : start - first + n] = np.nan
        self._payloads.clear()
        self._holes.clear()
        if self._arrival_s is not None:
            self.clock.observe(self.samples + self.lost_samples - 1, self._arrival_s)
        self._add(uv)

    def _add(self, uv: Floats) -> None:
        """Make a chunk of the newest samples."""
        if absent := self._n_rows - len(uv):
            uv = np.vstack([uv, np.full((absent, uv.shape[1]), np.nan)])
        position = self.samples + self.lost_samples - uv.shape[1]
        time_s = None if self._arrival_s is None else self.clock.time_s(position)
        self._chunks.append(Chunk(uv, time_s, self._gap))
        self.gaps += self._gap
        self._gap = False
