"""Takes messages, saves them now and then, and goes on whatever happens to the file."""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from msgspec import MsgspecError

from muse_agent.errors import MuseError, printable
from muse_agent.messages import Message, Sitting, Wearing, encode
from muse_agent.viewers.history.database import DAY_S, Database, UnusableFileError
from muse_agent.viewers.history.record import Record, Report, Unsaved
from muse_agent.viewers.history.seconds import Seconds, unix_s

log = logging.getLogger(__name__)

KEEP_DAYS = 90
SAVE_EVERY_S = 20.0
# A replay can bring seconds hundreds of times faster than a headband. It is saved sooner.
_SAVE_AT_SECONDS = 1200
# The most seconds that are kept in memory while saving fails. Past this, the oldest are lost.
MAX_UNSAVED_SECONDS = 7200
_MAX_UNSAVED_REPORTS, _MAX_REPORT_BYTES, _LONGEST_REPORT_S = 100, 32 * 1024, 31 * DAY_S
_MAX_HEADBANDS = 64
# These errors of SQLite's may pass. After any other, the file cannot be trusted.
_PASSING = ("FULL", "IOERR", "BUSY", "LOCKED", "CANTOPEN", "READONLY", "PERM", "NOMEM")

T = TypeVar("T")


class HistoryError(MuseError):
    """The history cannot be read or changed just now."""


class History:
    """Saves from a thread of its own inside `with`. Every method may be called from any thread.

    Args:
        path: The SQLite file. Without one, a day is kept in memory.

    Attributes:
        problem: What is wrong with the file and how to mend it, in whole sentences.
    """

    def __init__(self, path: Path | None = None, keep_days: int = KEEP_DAYS) -> None:
        self.path, self.keep_days = path, keep_days if path else 1
        self.problem: str | None = None
        # `take` needs only the first lock, so a slow disk never holds up the broker's messages.
        self._unsaved_lock, self._database_lock = threading.Lock(), threading.Lock()
        self._followers: dict[str, Seconds] = {}
        self._unsaved: dict[str, Unsaved] = {}
        self._stored_ids: list[str] = []
        # An empty database stands in until the file has been opened.
        self._database, self._must_open = Database(None), path is not None
        self._gave_up = False
        self._due, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._keep_saving, name="history", daemon=True)
        self.save()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._due.set()
        self._thread.join()
        self.save()
        with self._database_lock:
            self._database.close()

    def ids(self) -> list[str]:
        """The headbands of which anything is held."""
        with self._unsaved_lock:
            return sorted({*self._stored_ids, *self._unsaved})

    def take(self, id: str, message: Message, retained: bool, arrival_s: float) -> None:
        """`arrival_s` is Unix time. The caller passes no retained signal, whose age is unknown."""
        with self._unsaved_lock:
            # Move this headband to the end, so that the one that has been silent longest is dropped
            # first.
            follower = self._followers.pop(id) if id in self._followers else Seconds()
            self._followers[id] = follower
            _trim(self._followers, _MAX_HEADBANDS)
            if second := follower.take(message, arrival_s):
                seconds = self._unsaved_of(id).seconds
                seconds[second[0]] = encode(second[1])
                _trim(seconds, MAX_UNSAVED_SECONDS)
                if len(seconds) >= _SAVE_AT_SECONDS and not self.problem:
                    self._due.set()
            elif report := _report(message, retained, follower, arrival_s):
                reports = self._unsaved_of(id).reports
                reports[:] = [*reports, report][-_MAX_UNSAVED_REPORTS:]

    def read(self, id: str, view: Callable[[Record], T]) -> T:
        """What `view` makes of a headband's record, which it must not keep. Raises HistoryError."""
        with self._database_lock, self._reporting("read"):
            return view(Record(self._database, id, self._copy(id)))

    def save(self) -> None:
        """Write what has come, and drop what is too old. A failure shows in `problem`."""
        with self._database_lock, suppress(HistoryError), self._reporting("saved"):
            if self._must_open:
                opened = Database(self.path)
                self._database.close()
                self._database, self._must_open, self.problem = opened, False, None
                self._stored_ids = opened.ids()
            now_s = int(time.time())
            with self._database.transaction():
                self._database.drop_days(now_s - self.keep_days * DAY_S)
            batches = {id: self._copy(id) for id in self.ids() if id in self._unsaved}
            with self._database.transaction():
                for id, batch in batches.items():
                    Record(self._database, id, batch).save(now_s)
            self._stored_ids = self._database.ids()
            for id, batch in batches.items():
                self._drop_unsaved(id, batch)
            if batches and self.problem and not self._gave_up:
                log.info("The history is being saved again")
                self.problem = None

    def delete(self, id: str, at_s: int | None) -> bool:
        """Delete the wearing that holds this second, or for None all of a headband's history.

        Returns whether there was such a wearing. Raises HistoryError.
        """
        with self._database_lock:
            if self._must_open or self._gave_up:
                raise HistoryError(f"Nothing was deleted. {self.problem}")
            batch = self._copy(id)
            with self._reporting("changed"), self._database.transaction():
                record = Record(self._database, id, batch)
                now_s = int(time.time())
                span = record.delete_all(now_s) if at_s is None else record.delete_wearing(at_s)
                self._stored_ids = self._database.ids()
            if span:
                inside = range(span.start_s, span.end_s)
                seconds = {s: text for s, text in batch.seconds.items() if s in inside}
                reports = [r for r in batch.reports if r.end_s - 1 in inside]
                self._drop_unsaved(id, Unsaved(seconds, reports))
            return span is not None

    def _keep_saving(self) -> None:
        while not self._stopping:
            self._due.wait(SAVE_EVERY_S)
            self._due.clear()
            try:
                self.save()
            except Exception:
                log.exception("Saving the history failed")
                self.problem = "The history cannot be saved. See the log of 'muse-agent web'."

    @contextmanager
    def _reporting(self, verb: str) -> Iterator[None]:
        """Turns trouble with the file into `problem` and a HistoryError."""
        try:
            yield
        except (OSError, sqlite3.Error, UnusableFileError, MsgspecError) as error:
            where = printable(str(self.path or "memory"))
            code = getattr(error, "sqlite_errorname", "_").split("_")[1]
            if isinstance(error, OSError) or code in _PASSING:
                cause = getattr(error, "strerror", None) or error
                problem = (
                    f"The history in {where} cannot be {verb} ({cause}). Free some space, or check "
                    f"the file's permissions. Up to {MAX_UNSAVED_SECONDS // 3600} hours wait in "
                    "memory until then."
                )
            else:
                fault = error if isinstance(error, UnusableFileError) else "is damaged"
                problem = (
                    f"The history file {where} {fault}, and has been left as it is. Move it away "
                    "and restart 'muse-agent web'. Until then, history is kept in memory only."
                )
                self._database.close()
                self._database, self._stored_ids, self.keep_days = Database(None), [], 1
                self._must_open, self._gave_up = False, True
            if problem != self.problem:
                log.warning("%s", problem)
            self.problem = problem
            raise HistoryError(problem) from None

    def _unsaved_of(self, id: str) -> Unsaved:
        unsaved = self._unsaved.setdefault(id, Unsaved())
        _trim(self._unsaved, _MAX_HEADBANDS)
        return unsaved

    def _copy(self, id: str) -> Unsaved:
        with self._unsaved_lock:
            unsaved = self._unsaved.get(id, Unsaved())
            return Unsaved(dict(unsaved.seconds), [*unsaved.reports])

    def _drop_unsaved(self, id: str, done: Unsaved) -> None:
        """Forget what is `done`, but keep any second that has changed since it was copied."""
        with self._unsaved_lock:
            old = self._unsaved.pop(id, Unsaved())
            seconds = {s: text for s, text in old.seconds.items() if done.seconds.get(s) != text}
            reports = [report for report in old.reports if report not in done.reports]
            if seconds or reports:
                self._unsaved[id] = Unsaved(seconds, reports)


def _report(message: Message, retained: bool, follower: Seconds, arrival_s: float) -> Report | None:
    if not isinstance(message, Wearing | Sitting) or len(encode(message)) > _MAX_REPORT_BYTES:
        return None
    if retained and unix_s(message.time) is None:
        return None  # There is no telling when it was, or whether it is stored already.
    end_s = follower.time_s(message, arrival_s)
    start_s = unix_s(message.start)
    if start_s is None:
        start_s = max(end_s - message.length_s + 1, 0)
    if not 0 <= end_s - start_s <= _LONGEST_REPORT_S:
        return None
    return Report(math.floor(start_s), math.floor(end_s) + 1, message, retained)


def _trim(items: dict[Any, Any], most: int) -> None:
    if len(items) > most:
        del items[next(iter(items))]
