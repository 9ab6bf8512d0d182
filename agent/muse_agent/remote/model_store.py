"""Keeps the models pushed to one headband over a reboot, and the way back from each."""

import contextlib
import hashlib
import logging
from pathlib import Path
from typing import Literal

import msgspec

from muse_agent.atomic import write_atomically
from muse_agent.errors import ModelError
from muse_agent.model.runner import Model, load_model
from muse_agent.remote.commands import Sha256

log = logging.getLogger(__name__)

MAX_KEPT = 5


class _Index(msgspec.Struct):
    """`pushed` lists models by checksum, newest last. They stand in for `configured`."""

    format_version: Literal[1]
    configured: Sha256 | None
    pushed: list[Sha256]


class ModelStore:
    """The latest choice wins: a pushed model runs until the settings name a different one.

    Args:
        directory: Made when the first model is pushed.
        configured: The model in the settings, or None for the bundled one.
    """

    def __init__(self, directory: Path, configured: Path | str | None) -> None:
        self._directory = directory
        self._index_path = directory / "index.json"
        self._configured = configured

    def load(self) -> Model:
        """The model to run: the newest pushed one that loads, else the configured one."""
        return self._newest(self._pushed())[0]

    def earlier(self) -> tuple[Model, list[str]]:
        """The model to roll back to, and the history to `commit` for it."""
        _, history = self._newest(self._pushed())
        if not history:
            raise ModelError("no pushed model is running, so there is nothing to roll back.")
        return self._newest(history[:-1])

    def stage(self, data: bytes) -> list[str]:
        """Write a model to disk, and return the history to `commit` for it."""
        checksum = hashlib.sha256(data).hexdigest()
        self._directory.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path(checksum), data)
        return [*(other for other in self._pushed() if other != checksum), checksum][-MAX_KEPT:]

    def commit(self, history: list[str]) -> None:
        """In one step, make `history` what the next start finds."""
        index = _Index(1, self._configured_checksum(), history)
        write_atomically(self._index_path, msgspec.json.encode(index))
        wanted = {self._index_path, *map(self._path, history)}
        with contextlib.suppress(OSError):
            for path in {*self._directory.glob("*.onnx"), *self._directory.glob(".*.part")}:
                if path not in wanted:
                    path.unlink()

    def _path(self, checksum: str) -> Path:
        return self._directory / f"{checksum}.onnx"

    def _newest(self, history: list[str]) -> tuple[Model, list[str]]:
        for count in range(len(history), 0, -1):
            path = self._path(history[count - 1])
            try:
                if _checksum(path) != path.stem:
                    raise ModelError(f"{path} is damaged. Push it again.")
                return load_model(path), history[:count]
            except (ModelError, OSError) as error:
                log.warning("Passing over a pushed model: %s", error)
        return load_model(self._configured), []

    def _pushed(self) -> list[str]:
        try:
            index = msgspec.json.decode(self._index_path.read_bytes(), type=_Index)
        except (FileNotFoundError, NotADirectoryError):
            return []
        except (OSError, msgspec.MsgspecError) as error:
            log.warning("Ignoring the pushed models in %s: %s", self._directory, error)
            return []
        return index.pushed if index.configured == self._configured_checksum() else []

    def _configured_checksum(self) -> str | None:
        # None for the bundled model, so that an upgrade that changes it keeps the pushed one.
        with contextlib.suppress(OSError):
            if self._configured:
                return _checksum(Path(self._configured))
        return "0" * 64 if self._configured else None


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
