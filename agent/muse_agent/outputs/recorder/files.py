"""The files that the recorder writes: one that grows, or a capped folder of them."""

import errno
import gzip
import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

_OURS = re.compile(r"(\d{6,})-\d{8}T\d{6}Z\.tsv\.gz")


class CaptureFile:
    """A new capture that is whole after every batch, gzipped if its name says so.

    Each batch is one write, and one gzip member: any tool opens what a killed process leaves.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.size_bytes = path, 0
        self._file = path.open("xb", buffering=0)

    def write(self, lines: str, header: str) -> None:
        data = (lines if self.size_bytes else header + lines).encode()
        if self.path.suffix.lower() == ".gz":
            data = gzip.compress(data, compresslevel=3, mtime=0)
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.seek(self.size_bytes)
            self._file.truncate()
            raise
        self.size_bytes += len(data)

    def close(self) -> None:
        """Close the file, and remove it if it is empty."""
        with self._file:
            if self.size_bytes:
                os.fsync(self._file.fileno())
        if not self.size_bytes:
            self.path.unlink(missing_ok=True)


class RotatingFiles:
    """Numbered captures in a folder. The oldest are deleted to make room, but no other files.

    The number, not the time in the name, gives the order: a Pi's clock is wrong after a boot.
    """

    def __init__(
        self, path: Path, *, max_file_bytes: float, max_total_bytes: float, min_free_bytes: float
    ) -> None:
        self.path = path
        # A file is at most a quarter of the total, so that deleting one never loses most of the
        # recording.
        self._max_file_bytes = min(max_file_bytes, max_total_bytes / 4)
        self._max_total_bytes, self._min_free_bytes = max_total_bytes, min_free_bytes
        self._current: CaptureFile | None = None
        self._older_bytes = 0

    def write(self, lines: str, header: str) -> None:
        try:
            self._write(lines, header)
        except OSError:
            # What follows the hole gets a new file, whose header says where it begins.
            self.close()
            raise

    def _write(self, lines: str, header: str) -> None:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if shutil.disk_usage(self.path).free < self._min_free_bytes:
            raise OSError(errno.ENOSPC, "less than min_free_mb is free")
        current = self._current
        # Someone may have moved the file away, to keep it or to free space.
        if not current or current.size_bytes >= self._max_file_bytes or not current.path.exists():
            current = self._rotate()
        current.write(lines, header)
        if self._older_bytes + current.size_bytes > self._max_total_bytes:
            self._prune(current)

    def close(self) -> None:
        current, self._current = self._current, None
        if current:
            current.close()

    def _rotate(self) -> CaptureFile:
        self.close()
        number = max(self._files(), default=(0,))[0] + 1
        name = f"{number:06d}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime(time.time()))}.tsv.gz"
        self._current = CaptureFile(self.path / name)
        self._prune(self._current)
        return self._current

    def _files(self) -> list[tuple[int, Path]]:
        matches = ((_OURS.fullmatch(path.name), path) for path in self.path.iterdir())
        return sorted((int(match[1]), path) for match, path in matches if match)

    def _prune(self, current: CaptureFile) -> None:
        room_bytes, self._older_bytes = self._max_total_bytes - current.size_bytes, 0
        for _, path in reversed(self._files()):
            if path != current.path:
                with suppress(FileNotFoundError):
                    size_bytes = path.stat().st_size
                    room_bytes -= size_bytes
                    if room_bytes < 0:
                        path.unlink()
                    else:
                        self._older_bytes += size_bytes
