"""The switches' values, and the file in which they survive a restart."""

import threading
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from muse_agent.atomic import write_atomically
from muse_agent.errors import MuseError
from muse_agent.textfile import read_text

_MAX_BYTES = 16 * 1024


class Switches(Struct, frozen=True, kw_only=True):
    """Everything is on until somebody turns it off. `models_off` names further models."""

    format_version: Literal[1] = 1
    connected: bool = True
    gestures: bool = True
    recording: bool = True
    models_off: tuple[str, ...] = ()


class SwitchesFile:
    """Change `values`, then call `save` from any thread."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = Switches()
        self._saved: Switches | None = self.values
        self._lock = threading.Lock()

    def load(self) -> None:
        """Raises MuseError if there is a file that cannot be read."""
        try:
            if self.path.exists():
                text = read_text(self.path, _MAX_BYTES)
                self.values = self._saved = msgspec.json.decode(text, type=Switches)
            else:
                # The file also shows a later run that control was once on, so it is always made.
                self._saved = None
        except (MuseError, OSError, msgspec.MsgspecError, ValueError, RecursionError):
            raise MuseError(
                f"{self.path} is damaged or from a later release, so every switch is on. "
                "Turn any switch off to replace the file."
            ) from None

    def save(self) -> bool:
        """Write the values if they have changed, and say whether they had. Raises MuseError."""
        with self._lock:
            values = self.values
            if values == self._saved:
                return False
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self.path, msgspec.json.encode(values))
            except OSError as error:
                raise MuseError(
                    f"the switches cannot be saved to {self.path} ({error.strerror}), so a restart "
                    "would undo them. Free some space there, and check its rights."
                ) from None
            self._saved = values
            return True
