"""Loads a trial's signal: from a recording, or from an array that holds one trial."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.concealment import conceal
from muse_agent.dsp.iir import LEAD_IN
from muse_agent.errors import RecordingError
from muse_agent.recordings import open_recording
from muse_agent.recordings.hints import NO_HINTS, Hints
from muse_agent.recordings.inference.channels import positions_of
from muse_agent.recordings.inference.timing import all_dated, elapsed
from muse_agent.recordings.resample import Resampler
from muse_agent.recordings.sampled import MAX_UV
from muse_agent.samples import RATE_HZ, Chunk, join

log = logging.getLogger(__name__)

T = TypeVar("T")


def cached(read: Callable[..., T], path: Path, *args: Any) -> T:
    """`read(path, *args)`, with the last result cached, since a file's trials are consecutive."""
    try:
        status = path.stat()
    except OSError as error:
        raise RecordingError(f"{path}: {error.strerror}. Check the path and file.") from None
    result: T = _last(read, path, (status.st_mtime_ns, status.st_size), args)
    return result


@lru_cache(maxsize=1)
def _last(read: Callable[..., Any], path: Path, _version: object, args: tuple[Any, ...]) -> Any:
    return read(path, *args)


@dataclass(frozen=True)
class Span:
    """Part of a recording, in seconds since its first sample, gaps counted.

    Attributes:
        end_s: None for the end; negative to count back from the end.
    """

    path: Path
    start_s: float = 0.0
    end_s: float | None = None
    hints: Hints = NO_HINTS

    def __call__(self, channels: Sequence[str]) -> list[Chunk]:
        if not self.start_s and self.end_s is None:
            return list(open_recording(self.path, channels, hints=self.hints).chunks())
        starts_s, chunks = cached(_read_timed, self.path, tuple(channels), self.hints)
        length_s = starts_s[-1] + chunks[-1].uv.shape[1] / RATE_HZ if chunks else 0.0
        end_s = length_s if self.end_s is None else self.end_s + length_s * (self.end_s < 0)
        first, last = np.searchsorted(starts_s, [self.start_s, end_s], side="right")
        parts: list[Chunk] = []
        for index in range(max(0, first - 1), last):
            chunk, at_s = chunks[index], starts_s[index]
            start, end = (max(0, round((t - at_s) * RATE_HZ)) for t in (self.start_s, end_s))
            if (part := chunk.rows(start, end)).uv.size:
                parts.append(replace(part, gap=chunk.gap and bool(parts)))
        if not parts:
            raise RecordingError(
                f"{self.path} lasts {length_s:.1f} s, and has no signal from {self.start_s:g} s "
                f"to {end_s:g} s. Give seconds from its first sample."
            )
        if end_s > 1.05 * length_s + 1:
            log.warning(
                "%s lasts %.1f s, and end_s %g is far past its end. Is that in seconds?",
                *(self.path, length_s, end_s),
            )
        return parts

    def whole(self, channels: Sequence[str]) -> list[Chunk]:
        """All of the recording, each chunk's time in seconds since the first sample."""
        starts_s, chunks = cached(_read_timed, self.path, tuple(channels), self.hints)
        return [replace(c, time_s=at_s) for at_s, c in zip(starts_s.tolist(), chunks, strict=True)]


def _read_timed(
    path: Path, channels: Sequence[str], hints: Hints
) -> tuple[NDArray[Any], list[Chunk]]:
    timed = list(elapsed(open_recording(path, channels, hints=hints).clocked_chunks()))
    chunks = all_dated(chunk for _, chunk in timed)
    return np.array([start_s for start_s, _ in timed]), list(chunks)


def numbered(count: int) -> tuple[str, ...]:
    """Names for electrodes that have none."""
    return tuple(f"ch{index + 1}" for index in range(count))


def epoch(
    name: str, uv: NDArray[Any], rate_hz: float, present: Sequence[str], wanted: Sequence[str]
) -> list[Chunk]:
    """A trial of shape (channels, samples) that comes ready cut, with NaN for what is missing.

    Its start is mirrored in front of it for the filter to settle on. Windows begin after that, so
    a trial of one second still gives a window of one second.
    """
    uv = uv[positions_of(name, present, wanted)].astype(np.float64)
    if np.isnan(uv).all() or (np.abs(uv) >= MAX_UV).any():
        raise RecordingError(f"{name} is empty, or holds values that are not microvolts.")
    chunks = conceal([Chunk(uv)], rate_hz)
    whole = join(list(chunks if rate_hz == RATE_HZ else Resampler(rate_hz).process(chunks)))
    lead_in = (0, 0), (LEAD_IN, 0)
    holes = None if whole.holes is None else np.pad(whole.holes, lead_in, mode="reflect")
    return [Chunk(np.pad(whole.uv, lead_in, mode="reflect"), holes=holes)]
