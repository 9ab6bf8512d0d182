"""Raw EEG as `eeg` messages, and back. No value is invented, and `uv` holds only numbers."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from muse_agent.outputs.base import complete_runs
from muse_agent.outputs.silence import LiveChannels
from muse_agent.remote.commands import Eeg, Incomplete
from muse_agent.samples import AUX, CHANNELS, RATE_HZ, Chunk, Floats

# At most this many incomplete samples are held. Older ones are dropped, which makes a gap.
MAX_INCOMPLETE_SAMPLES = 2 * RATE_HZ


class Packer:
    """Makes a message of each run of complete samples. Incomplete ones wait for the next run."""

    def __init__(self, id: str) -> None:
        self._id = id
        self._held_uv: Floats = np.empty((len(CHANNELS), 0))
        self._gap = False
        self._live = LiveChannels()
        self._next_sample: int | None = None

    def pack(self, chunk: Chunk, sample: int) -> Iterator[Eeg]:
        """Pack a chunk that is stamped in Unix time. `sample` counts the samples before it."""
        # Subscribers rely on the four channels, but `AUX` is there only while it is sending.
        names = (*CHANNELS, AUX) if self._live.update(chunk.uv)[len(CHANNELS) :].any() else CHANNELS
        uv, done = chunk.uv[: len(names)].round(3), 0
        if chunk.gap or sample != self._next_sample:
            self._held_uv, self._gap = uv[:, :0], chunk.gap
        elif len(self._held_uv) != len(uv):
            no_aux = np.full(self._held_uv.shape[1], np.nan)
            self._held_uv = np.vstack([self._held_uv, no_aux])[: len(uv)]
        self._next_sample = sample + uv.shape[1]
        for start, stop in complete_runs(uv):
            self._hold(uv[:, done:start])
            held_uv, gap = self._held_uv, self._gap
            self._held_uv, self._gap, done = held_uv[:, :0], False, stop
            yield Eeg(
                id=self._id,
                time=None if chunk.time_s is None else _iso(chunk.time_s + (stop - 1) / RATE_HZ),
                sample=sample + stop,
                gap=gap or held_uv.size > 0,
                uv=dict(zip(names, uv[:, start:stop].tolist(), strict=True)),
                incomplete=_incomplete(held_uv, gap) if held_uv.size else None,
            )
        self._hold(uv[:, done:])

    def _hold(self, uv: Floats) -> None:
        self._held_uv = np.hstack([self._held_uv, uv])
        if self._held_uv.shape[1] > MAX_INCOMPLETE_SAMPLES:
            self._held_uv, self._gap = self._held_uv[:, -MAX_INCOMPLETE_SAMPLES:], True


def unpack(message: Eeg, last_sample: int | None) -> Chunk | None:
    """A message's four channels, NaN where lost. None if it is a repeat or lacks a channel."""
    parts: list[Eeg | Incomplete] = (
        [message.incomplete, message] if message.incomplete else [message]
    )
    try:
        uv = np.hstack([np.array([p.uv[name] for name in CHANNELS], np.float64) for p in parts])
        last_s = datetime.fromisoformat(message.time).timestamp() if message.time else None
    except (KeyError, ValueError):
        return None
    count = uv.shape[1]
    if not count or message.sample == last_sample:
        return None
    lost = last_sample is not None and message.sample - count != last_sample
    time_s = None if last_s is None else last_s - (count - 1) / RATE_HZ
    return Chunk(uv, time_s, parts[0].gap or lost)


def _incomplete(uv: Floats, gap: bool) -> Incomplete:
    rows = uv.astype(object)
    rows[~np.isfinite(uv)] = None
    return Incomplete(gap, dict(zip((*CHANNELS, AUX), rows.tolist(), strict=False)))


def _iso(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds")
