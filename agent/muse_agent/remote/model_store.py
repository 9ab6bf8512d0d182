"""Stores the models pushed to one headband, so that they survive a reboot and can be undone."""

import contextlib
import hashlib
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import msgspec

from muse_agent.atomic import write_atomically
from muse_agent.errors import ModelError
from muse_agent.model.runner import Model, load_model
from muse_agent.mqtt.names import check_id, is_id
from muse_agent.remote.commands import MAX_FURTHER_MODELS, Sha256
from muse_agent.samples import AUX, CHANNELS

log = logging.getLogger(__name__)

MAX_KEPT = 5
# In a history, this stands for the removal of a further model that the settings name.
_REMOVED = "f" * 64

# A model, or None for no model, and the history to `commit` for it.
Choice = tuple[Model | None, list[str]]


class _Index(msgspec.Struct):
    """The contents of index.json.

    `pushed` lists the pushed models by checksum, newest last. They replace the model in the
    settings only for as long as its checksum is `configured`.
    """

    format_version: Literal[1]
    configured: Sha256 | None
    pushed: list[Sha256]


class ModelStore:
    """The latest choice wins: a pushed model runs until the settings name a different one.

    Args:
        directory: Made when the first model is pushed.
        configured: The model in the settings, if they name one.
        further: Whether this is a further model's store. Only the main model has the bundled one
            to fall back on.
    """

    def __init__(
        self, directory: Path, configured: Path | str | None, further: bool = False
    ) -> None:
        self._directory = directory
        self._index_path = directory / "index.json"
        self._configured, self._further = configured, further

    @property
    def in_use(self) -> bool:
        """Whether there is a model to run, though it may yet fail to load."""
        history = self._pushed()
        return history[-1] != _REMOVED if history else bool(self._configured or not self._further)

    def find(self, settle: bool = False) -> Model | None:
        """The model to run: the newest pushed one that loads, else the configured one.

        With `settle`, pushed models that a change of the settings has replaced are discarded, so
        that they do not come back when the settings are changed back.
        """
        history = self._pushed()
        model, _ = self._newest(history)
        if self._further and history and history[-1] != _REMOVED and not model:
            raise ModelError("its file in the state directory is damaged. Push it again.")
        index = self._index() if settle else None
        if index and index.pushed and not history:
            # Deleting works even on a full disk.
            with contextlib.suppress(OSError):
                self._index_path.unlink()
        return model

    def load(self, settle: bool = False) -> Model:
        """Like `find`, but raises ModelError if there is no model."""
        if model := self.find(settle):
            return model
        raise ModelError("there is no such model. Push it, or name it in the settings.")

    def earlier(self) -> Choice:
        """The model and the history that a rollback would lead to."""
        _, history = self._newest(self._pushed())
        if not history:
            raise ModelError("no pushed model is running, so there is nothing to roll back.")
        return self._newest(history[:-1])

    def removal(self) -> Choice:
        """The choice that removes a further model. Only one in the settings can be restored."""
        if not self.in_use:
            raise ModelError("no further model has that name. 'muse-agent watch' lists them.")
        return None, [_REMOVED] if self._configured else []

    def stage(self, data: bytes) -> list[str]:
        """Write a model to disk, and return the history to `commit` for it."""
        checksum = hashlib.sha256(data).hexdigest()
        self._directory.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path(checksum), data)
        return [*(other for other in self._pushed() if other != checksum), checksum][-MAX_KEPT:]

    def commit(self, history: list[str]) -> None:
        """Atomically store `history` for the next start, and delete the models that it omits."""
        self._directory.mkdir(parents=True, exist_ok=True)
        index = _Index(1, self._configured_checksum(), history)
        write_atomically(self._index_path, msgspec.json.encode(index))
        wanted = {self._index_path, *map(self._path, history)}
        with contextlib.suppress(OSError):
            for path in {*self._directory.glob("*.onnx"), *self._directory.glob(".*.part")}:
                if path not in wanted:
                    path.unlink()
            if self._further and not history:
                self._index_path.unlink()
                self._directory.rmdir()

    def _path(self, checksum: str) -> Path:
        return self._directory / f"{checksum}.onnx"

    def _newest(self, history: list[str]) -> Choice:
        for count in range(len(history), 0, -1):
            if history[count - 1] == _REMOVED:
                return None, history[:count]
            path = self._path(history[count - 1])
            try:
                if _checksum(path) != path.stem:
                    raise ModelError(f"{path} is damaged. Push it again.")
                return load_model(path), history[:count]
            except (ModelError, OSError) as error:
                log.warning("Passing over a pushed model: %s", error)
        if self._further and not self._configured:
            return None, []
        model = load_model(self._configured)
        if absent := [name for name in model.manifest.channels if name not in (*CHANNELS, AUX)]:
            raise ModelError(
                f"the model reads {', '.join(absent[:8])}, which a Muse does not have. "
                "Train it on the Muse's channels."
            )
        return model, []

    def _pushed(self) -> list[str]:
        index = self._index()
        return index.pushed if index and index.configured == self._configured_checksum() else []

    def _index(self) -> _Index | None:
        try:
            return msgspec.json.decode(self._index_path.read_bytes(), type=_Index)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, msgspec.MsgspecError, UnicodeError) as error:
            log.warning("Ignoring the pushed models in %s: %s", self._directory, error)
            return None

    def _configured_checksum(self) -> str | None:
        # None for the bundled model, so that an upgrade that changes it keeps the pushed one.
        with contextlib.suppress(OSError):
            if self._configured:
                return _checksum(Path(self._configured))
        return "0" * 64 if self._configured else None


class ModelStores:
    """The stores of one headband: the main model's, and one for each further model's name.

    Args:
        further: The path of each further model in the settings, by its name.
    """

    def __init__(self, directory: Path, main: Path | None, further: Mapping[str, Path]) -> None:
        self.main = ModelStore(directory, main)
        self._directory, self._further = directory / "further", further

    def get(self, name: str | None) -> ModelStore:
        if name is None:
            return self.main
        directory = self._directory / check_id(name, "model name")
        return ModelStore(directory, self._further.get(name), further=True)

    def names(self) -> list[str]:
        """The further models' names: first those in the settings, then those that were pushed."""
        names = dict.fromkeys([*self._further, *self._pushed_names()])
        return [name for name in names if self.get(name).in_use]

    def settle_unused(self) -> None:
        """Give up what was pushed in place of a model that the settings no longer name."""
        for store in map(self.get, self._pushed_names()):
            if not store.in_use:
                store.find(settle=True)

    def _pushed_names(self) -> list[str]:
        try:
            return sorted(path.name for path in self._directory.iterdir() if is_id(path.name))
        except OSError:
            return []

    def check_room(self, name: str | None) -> None:
        """Raises ModelError unless a model may run under that name."""
        names = self.names()
        if name is None or name in names:
            return
        if alike := [other for other in names if other.lower() == name.lower()]:
            raise ModelError(f"a model is already called '{alike[0]}'. Use that name, or another.")
        if len(names) >= MAX_FURTHER_MODELS:
            raise ModelError(
                f"{MAX_FURTHER_MODELS} further models are the limit. Remove one with --remove."
            )


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
