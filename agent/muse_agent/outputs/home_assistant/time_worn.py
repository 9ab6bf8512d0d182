"""Counts how long a headband has been worn in all, across restarts."""

import asyncio
import logging
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from muse_agent.atomic import write_atomically

log = logging.getLogger(__name__)

# Seldom enough for an SD card, and as often as Home Assistant compiles its statistics.
SAVE_EVERY_S = 300


class _File(msgspec.Struct):
    format_version: Literal[1]
    worn_s: Annotated[int, msgspec.Meta(ge=0, le=10**10)]


class TimeWorn:
    """Shows only a total that has been saved, so that not even a power cut makes it fall back.

    Home Assistant would take a lower total for a new count from zero, and add all of it again.
    Really starting from zero does no harm, and that happens at each start if there is no file.
    """

    def __init__(self, path: Path | None) -> None:
        self._path, self._is_stored, self._has_warned = path, False, False
        self._shown_s = self._counted_s = self._load()
        self._is_due = asyncio.Event()

    @property
    def total_min(self) -> float:
        return round(self._shown_s / 60, 1)

    def update(self, worn: bool) -> None:
        """Call it for each second of signal."""
        self._counted_s += worn
        if worn and self._counted_s % SAVE_EVERY_S == 0:
            self._is_due.set()

    def pause(self) -> None:
        """The headband has been taken off, or has gone."""
        if self._counted_s != self._shown_s:
            self._is_due.set()

    async def save_when_due(self) -> None:
        await self._is_due.wait()
        self._is_due.clear()
        await self.save()

    async def save(self) -> None:
        worn_s = self._counted_s
        if self._path and worn_s != self._shown_s:
            try:
                await asyncio.to_thread(_write, self._path, worn_s)
                self._is_stored = True
            except OSError as error:
                self._warn(f"cannot be written ({error.strerror}). Check the disk and its rights.")
                if self._is_stored:
                    return
        self._shown_s = worn_s

    def _load(self) -> int:
        if self._path is None:
            return 0
        try:
            with self._path.open("rb") as file:
                worn_s = msgspec.json.decode(file.read(1024), type=_File).worn_s
        except (FileNotFoundError, NotADirectoryError):
            return 0
        except (OSError, ValueError, msgspec.MsgspecError):
            self._warn("cannot be read, so it starts from zero. Delete that file, and restart.")
            self._path = None  # It may be a later release's, so it is not overwritten.
            return 0
        self._is_stored = True
        return worn_s

    def _warn(self, problem: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning("The total time worn in %s %s", self._path, problem)


def _write(path: Path, worn_s: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, msgspec.json.encode(_File(1, worn_s)))
