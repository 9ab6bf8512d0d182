"""The history's SQLite file: its tables, and every statement that reads or changes them."""

import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from muse_agent.messages import Sitting, Wearing, encode
from muse_agent.viewers.history.sums import Sums

FORMAT_VERSION = 1
MINUTE_S, DAY_S = 60, 86400
MAX_FILE_BYTES, MAX_MEMORY_BYTES = 8 * 2**30, 64 * 2**20
_APPLICATION_ID = int.from_bytes(b"MUSE")
_PAGE_BYTES = 4096
_KEPT_DELETIONS = 100

# Times are Unix seconds. Each blob is JSON, packed with zlib, whose checksum shows damage.
_TABLES = f"""
BEGIN;
-- A minute's Sums for each second, by Unix second. Packed together they take little room.
CREATE TABLE seconds (id TEXT, start_s INTEGER, blob BLOB, PRIMARY KEY (id, start_s));
-- The total of the seconds in each minute and each longer stretch, so that no view reads many.
CREATE TABLE sums (
    id TEXT, width_s INTEGER, start_s INTEGER, blob BLOB, PRIMARY KEY (id, width_s, start_s)
);
-- The blob is the agent's own summary, or null until that has come.
CREATE TABLE wearings (
    id TEXT, start_s INTEGER, end_s INTEGER, blob BLOB, PRIMARY KEY (id, start_s)
);
CREATE TABLE sittings (id TEXT, start_s INTEGER, blob BLOB, PRIMARY KEY (id, start_s));
-- When each day was last added to. Its age counts from then, so an old recording is kept too.
CREATE TABLE days (id TEXT, start_s INTEGER, saved_s INTEGER, PRIMARY KEY (id, start_s));
-- What the wearer has deleted, since the broker repeats the last summary at every connection.
CREATE TABLE deletions (id TEXT, start_s INTEGER, end_s INTEGER);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_decode_sums = msgspec.json.Decoder(Sums).decode
_decode_minute = msgspec.json.Decoder(dict[int, Sums]).decode


class UnusableFileError(Exception):
    """A file that must be left as it is. The text completes the words "The file ..."."""


class Span(NamedTuple):
    """A wearing, from its first worn second up to but not including `end_s`."""

    start_s: int
    end_s: int
    summary: Wearing | None = None


class Database:
    """A file, or memory if `path` is None. Only one thread may use it at a time.

    Raises UnusableFileError, sqlite3.Error, OSError or msgspec.MsgspecError.
    """

    def __init__(self, path: Path | None) -> None:
        if path:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        address = path.absolute() if path else ":memory:"
        self._sql = sqlite3.connect(address, timeout=1, check_same_thread=False)
        try:
            self._prepare(path)
        except BaseException:
            self.close()
            raise

    def _prepare(self, path: Path | None) -> None:
        application_id = self._one("PRAGMA application_id")
        # SQLite takes a file of one byte for an empty one, and would overwrite it.
        empty = not (application_id or self._one("SELECT count(*) FROM sqlite_master"))
        if empty and not (path and path.stat().st_size % _PAGE_BYTES):
            setup = f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA auto_vacuum = FULL;"
            self._sql.executescript(setup + _TABLES)
        elif application_id != _APPLICATION_ID:
            raise UnusableFileError("is not a history of muse-edge")
        elif self._one("PRAGMA user_version") != FORMAT_VERSION:
            raise UnusableFileError("was written by a newer muse-edge")
        elif self._one("PRAGMA quick_check(1)") != "ok":
            raise UnusableFileError("is damaged")
        if path and path.stat().st_mode & 0o077:
            path.chmod(0o600)
        pages = (MAX_FILE_BYTES if path else MAX_MEMORY_BYTES) // _PAGE_BYTES
        self._sql.executescript(f"PRAGMA secure_delete = ON; PRAGMA max_page_count = {pages};")

    def close(self) -> None:
        self._sql.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Every change inside is saved, or none is."""
        with self._sql:
            yield

    def ids(self) -> list[str]:
        return [id for (id,) in self._sql.execute("SELECT DISTINCT id FROM days")]

    def minutes(self, id: str, start_s: int, end_s: int) -> Iterator[tuple[int, dict[int, Sums]]]:
        """The seconds of each minute that starts in this stretch, in order."""
        for at_s, blob in self._between("seconds WHERE id = ?", (id, start_s, end_s)):
            yield at_s, _decode_minute(_unpacked(blob))

    def sums(self, id: str, width_s: int, start_s: int, end_s: int) -> Iterator[tuple[int, Sums]]:
        source = "sums WHERE id = ? AND width_s = ?"
        for at_s, blob in self._between(source, (id, width_s, start_s, end_s)):
            yield at_s, _decode_sums(_unpacked(blob))

    def first_minute(self, id: str, start_s: int) -> int | None:
        query = "SELECT min(start_s) FROM seconds WHERE id = ? AND start_s >= ?"
        return self._time(query, id, start_s)

    def last_minute(self, id: str) -> int | None:
        return self._time("SELECT max(start_s) FROM seconds WHERE id = ?", id)

    def put_minute(self, id: str, start_s: int, seconds: dict[int, Sums]) -> None:
        self._put("seconds", {"id": id, "start_s": start_s}, seconds)

    def put_sums(self, id: str, width_s: int, start_s: int, sums: Sums) -> None:
        self._put("sums", {"id": id, "width_s": width_s, "start_s": start_s}, sums)

    def wearings(self, id: str, before_s: int) -> Iterator[Span]:
        """Those that start before that time, the latest first."""
        rows = self._sql.execute(
            "SELECT start_s, end_s, blob FROM wearings WHERE id = ? AND start_s < ? "
            "ORDER BY start_s DESC",
            (id, before_s),
        )
        for start_s, end_s, blob in rows:
            summary = blob and msgspec.json.decode(_unpacked(blob), type=Wearing)
            yield Span(start_s, end_s, summary)

    def replace_wearings(self, id: str, old: Iterable[Span], new: Iterable[Span]) -> None:
        self._sql.executemany(
            "DELETE FROM wearings WHERE id = ? AND start_s = ?", [(id, s.start_s) for s in old]
        )
        rows = [(id, s.start_s, s.end_s, s.summary and _packed(s.summary)) for s in new]
        self._sql.executemany("REPLACE INTO wearings VALUES (?, ?, ?, ?)", rows)

    def sittings(self, id: str, count: int) -> dict[int, Sitting]:
        """The latest ones, by their start."""
        query = "SELECT start_s, blob FROM sittings WHERE id = ? ORDER BY start_s DESC LIMIT ?"
        return {
            start_s: msgspec.json.decode(_unpacked(blob), type=Sitting)
            for start_s, blob in self._sql.execute(query, (id, count))
        }

    def put_sitting(self, id: str, start_s: int, sitting: Sitting) -> None:
        self._put("sittings", {"id": id, "start_s": start_s}, sitting)

    def mark_days(self, id: str, times_s: Iterable[int], now_s: int) -> None:
        days = {time_s - time_s % DAY_S for time_s in times_s}
        self._sql.executemany("REPLACE INTO days VALUES (?, ?, ?)", [(id, d, now_s) for d in days])

    def drop_days(self, saved_before_s: int) -> None:
        query = "SELECT id, start_s FROM days WHERE saved_s < ?"
        for id, start_s in self._sql.execute(query, (saved_before_s,)).fetchall():
            self.drop(id, start_s, start_s + DAY_S)

    def drop(self, id: str, start_s: int, end_s: int) -> None:
        """Remove everything in a stretch of whole days. A wearing goes with its last day."""
        for table in ("seconds", "sums", "sittings", "days"):
            self._delete(table, "start_s", id, start_s, end_s)
        self._delete("wearings", "end_s", id, start_s, end_s)

    def drop_sittings(self, id: str, start_s: int, end_s: int) -> None:
        self._delete("sittings", "start_s", id, start_s, end_s)

    def deletions(self, id: str) -> list[Span]:
        rows = self._sql.execute("SELECT start_s, end_s FROM deletions WHERE id = ?", (id,))
        return [Span(*row) for row in rows]

    def note_deletion(self, id: str, start_s: int, end_s: int) -> None:
        """Record a deletion. It replaces the records of earlier deletions that it covers."""
        self._delete("deletions", "start_s", id, start_s, end_s)
        self._sql.execute("INSERT INTO deletions VALUES (?, ?, ?)", (id, start_s, end_s))
        self._sql.execute(
            "DELETE FROM deletions WHERE rowid <= last_insert_rowid() - ?", (_KEPT_DELETIONS,)
        )

    def _one(self, query: str) -> object:
        return self._sql.execute(query).fetchone()[0]

    def _time(self, query: str, *values: object) -> int | None:
        time_s: int | None = self._sql.execute(query, values).fetchone()[0]
        return time_s

    def _between(self, source: str, values: tuple[object, ...]) -> sqlite3.Cursor:
        query = f"SELECT start_s, blob FROM {source} AND start_s >= ? AND start_s < ?"
        return self._sql.execute(f"{query} ORDER BY start_s", values)

    def _put(self, table: str, key: dict[str, object], value: object) -> None:
        """Store `value` under `key`. An empty value removes the row."""
        if value:
            marks = "?, " * len(key)
            self._sql.execute(
                f"INSERT INTO {table} VALUES ({marks}?) "
                f"ON CONFLICT ({', '.join(key)}) DO UPDATE SET blob = excluded.blob",
                (*key.values(), _packed(value)),
            )
        else:
            match = " AND ".join(f"{column} = ?" for column in key)
            self._sql.execute(f"DELETE FROM {table} WHERE {match}", (*key.values(),))

    def _delete(self, table: str, column: str, id: str, start_s: int, end_s: int) -> None:
        query = f"DELETE FROM {table} WHERE id = ? AND {column} >= ? AND {column} < ?"
        self._sql.execute(query, (id, start_s, end_s))


def _packed(value: object) -> bytes:
    return zlib.compress(encode(value))


def _unpacked(blob: bytes) -> bytes:
    try:
        return zlib.decompress(blob)
    except (zlib.error, TypeError):
        raise UnusableFileError("is damaged") from None
