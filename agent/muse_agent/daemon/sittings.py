"""Starts and stops feedback sittings on command, and keeps their baseline on disk."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path

import msgspec

from muse_agent.atomic import write_atomically
from muse_agent.errors import MuseError
from muse_agent.messages import Message, Sitting
from muse_agent.outputs.base import Output
from muse_agent.pipeline import Pipeline
from muse_agent.processors.feedback import BASELINE_FORMAT_VERSION, Baseline, FeedbackProcessor

log = logging.getLogger(__name__)

LEAST_MINUTES, MOST_MINUTES = 0.1, 180
_MAX_FILE_BYTES = 4096


class Sittings(Output):
    """One headband's sittings.

    Args:
        path: The baseline's file, which is made when the first baseline is complete.

    Attributes:
        on_change: Called when `running` or `has_baseline` has changed.
    """

    def __init__(self, pipeline: Pipeline, path: Path, publish: Callable[..., None]) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._pipeline, self._path, self._publish = pipeline, path, publish
        self._feedback = pipeline.find(FeedbackProcessor)
        self._feedback.baseline, self._feedback.on_baseline = self._read(), self._on_baseline
        self._unsaved = asyncio.Event()

    @property
    def running(self) -> bool:
        return self._feedback.running

    @property
    def has_baseline(self) -> bool:
        return self._feedback.baseline is not None

    def command(self, value: str) -> None:
        """Obey `set/sitting`. Raises MuseError, and changes nothing, for what it cannot do."""
        if value == "stop":
            self._publish(*self._pipeline.call(lambda _: self._feedback.stop(), [self._feedback]))
            return
        minutes = 0.0 if value == "baseline" else _minutes(value)
        if self.running:
            raise MuseError("a sitting is running already. Send 'stop' first.")
        if minutes and not self.has_baseline and self.problem:
            # Taking a baseline now would overwrite a file that may yet be repaired.
            raise MuseError(self.problem)
        self._feedback.start(60 * minutes, new_baseline=not (minutes and self.has_baseline))
        self.on_change()

    def on_message(self, message: Message) -> None:
        if isinstance(message, Sitting):
            self.on_change()

    async def run(self) -> None:
        while True:
            await self._unsaved.wait()
            self._unsaved.clear()
            try:
                await asyncio.to_thread(self._write, msgspec.json.encode(self._feedback.baseline))
                self.problem = None
            except OSError as error:
                self._complain(
                    f"the feedback baseline cannot be saved to {self._path} ({error.strerror}), so "
                    "it lasts only until a restart. Free some space, and take a new baseline."
                )

    def _on_baseline(self, _baseline: Baseline) -> None:
        self._unsaved.set()
        self.on_change()

    def _write(self, data: bytes) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path, data)

    def _read(self) -> Baseline | None:
        try:
            with self._path.open("rb") as file:
                baseline = msgspec.json.decode(file.read(_MAX_FILE_BYTES), type=Baseline)
            if baseline.format_version != BASELINE_FORMAT_VERSION:
                raise ValueError("it is from a newer muse-edge")
            return baseline
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, msgspec.MsgspecError, ValueError, RecursionError) as error:
            self._complain(
                f"the feedback baseline {self._path} cannot be read ({error}). Restore the file "
                "and restart, or send 'baseline' to set/sitting to take a new one."
            )
            return None

    def _complain(self, problem: str) -> None:
        self.problem = problem
        log.warning("%s: %s", self._pipeline.id, problem)


def _minutes(value: str) -> float:
    try:
        if LEAST_MINUTES <= float(value) <= MOST_MINUTES:
            return float(value)
    except ValueError:
        pass
    raise MuseError(
        f"give a sitting's length as {LEAST_MINUTES} to {MOST_MINUTES} minutes, or send 'stop', "
        "or 'baseline' for a new baseline."
    )
