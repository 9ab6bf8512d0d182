"""Writes EEG as muse-lsl's CSV, with timestamps from which a reader finds the same gaps."""

import gzip
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from muse_agent.atomic import replacing
from muse_agent.recordings.gaps import MAX_STEP_BACK_S
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk

# How much a step may stretch to follow the source's clock: some tools' clocks are 2.4 % slow.
_MAX_STRETCH = 0.03


def write_csv(path: Path, chunks: Iterable[Chunk], rate_hz: float = RATE_HZ) -> int:
    """Write chunks of the Muse's four channels, gzipped if `path` ends in .gz; count the rows.

    The file appears whole or not at all.
    """
    rows = -1
    with ExitStack() as stack:
        # A pipe or a device must be written to, not replaced.
        special = path.exists() and not path.is_file()
        file = stack.enter_context(path.open("wb") if special else replacing(path.resolve()))
        write = file.write
        if path.suffix.lower() == ".gz":
            write = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0)).write
        for piece in text(chunks, rate_hz):
            write(piece.encode())
            rows += piece.count("\n")
    return rows


def text(chunks: Iterable[Chunk], rate_hz: float) -> Iterator[str]:
    """The header, then each chunk's rows. Times step evenly, and skip at least two at a gap."""
    yield ",".join(["timestamps", *CHANNELS]) + "\n"
    period_s = 1 / rate_hz
    next_s: float | None = None
    for chunk in chunks:
        count = chunk.uv.shape[1]
        if next_s is None:
            next_s = chunk.time_s or 0.0
        ahead_s = 0.0 if chunk.time_s is None else chunk.time_s - next_s
        if chunk.gap:
            next_s += ahead_s if ahead_s < -2 * MAX_STEP_BACK_S else max(ahead_s, 2 * period_s)
            ahead_s = 0.0
        # Over at least a second, so that the rounding of the source's times does not show.
        stretch = ahead_s / max(count * period_s, 1.0)
        step_s = period_s * (1 + max(-_MAX_STRETCH, min(_MAX_STRETCH, stretch)))
        times_s = next_s + np.arange(count) * step_s
        next_s += count * step_s
        # Eight decimals hold a classic headband's values exactly.
        values = np.vstack([times_s, chunk.uv.round(8) + 0.0]).T.ravel().tolist()
        yield ("%.6f" + ",%r" * len(chunk.uv) + "\n") * count % tuple(values)
