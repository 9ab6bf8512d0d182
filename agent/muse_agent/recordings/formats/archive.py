"""Streams the content of a file, be it plain, gzipped or the one recording in a zip archive."""

import gzip
import logging
import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import cast

from muse_agent.atomic import replacing
from muse_agent.errors import RecordingError
from muse_agent.recordings.formats import gzip_members
from muse_agent.textfile import decode

log = logging.getLogger(__name__)

MAX_LINE_CHARACTERS = 2**20
MAX_BLANK_BYTES = 2**25
MAX_IDLE_LINES = 200_000
_PIECE_BYTES = 2**18
# A run of this many zeros marks damage. A shorter run is only padding that some tool has written.
_ZEROS = "\0" * 64
_ZERO_RUN = re.compile(f"{_ZEROS}+")
# Stands in for lost text. It is long enough to decode to `_ZEROS` in any encoding.
_LOST_TEXT = bytes(4 * len(_ZEROS)) + b"\n"
_BLANKS = b" \t\r\n\0,;"
_RECORDING_SUFFIXES = {".csv", ".tsv", ".edf", ".bdf", ".xdf"}


@contextmanager
def open_content(path: Path) -> Iterator[BufferedIOBase]:
    """The unpacked bytes. Compression is recognised by content, as file names can be wrong."""
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise RecordingError(f"{path} is not a regular file. Give the path of a recording.")
            file: BufferedIOBase = stack.enter_context(path.open("rb"))
            magic = file.read(4)
            zeroed_gzip = magic == bytes(4) and gzip_members.MAGIC in file.read(_PIECE_BYTES)
            file.seek(0)
            if magic.startswith(b"\x1f\x8b") or zeroed_gzip:
                file = stack.enter_context(gzip.GzipFile(fileobj=file))
            elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                member = stack.enter_context(archive.open(_only_recording(path, archive)))
                file = cast(BufferedIOBase, member)
        except OSError as error:
            raise RecordingError(f"{path}: {error.strerror}. Check the path and file.") from None
        except (zipfile.BadZipFile, RuntimeError, ValueError):
            raise RecordingError(
                f"{path} is a zip archive that is cut short, damaged or locked. "
                "Copy it again, or unpack it first."
            ) from None
        yield file


@contextmanager
def writing(path: Path) -> Iterator[Callable[[bytes], int]]:
    """Writes to a file that appears whole or not at all, gzipped if `path` ends in .gz."""
    with ExitStack() as stack:
        # A pipe or a device must be written to, not replaced.
        special = path.exists() and not path.is_file()
        file = stack.enter_context(path.open("wb") if special else replacing(path.resolve()))
        if path.suffix.lower() == ".gz":
            yield stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0)).write
        else:
            yield file.write


def _only_recording(path: Path, archive: zipfile.ZipFile) -> str:
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise RecordingError(f"{path} is a spreadsheet or document. Save it as CSV.")
    # macOS adds hidden files to every archive that it makes.
    names = [n for n in archive.namelist() if n[-1:] != "/" and PurePosixPath(n).name[:1] != "."]
    names = [n for n in names if PurePosixPath(n).suffix.lower() in _RECORDING_SUFFIXES] or names
    if len(names) != 1:
        raise RecordingError(f"{path} holds {len(names)} files. Unpack it and name one recording.")
    return names[0]


def _unpacked(path: Path) -> Iterator[bytes | None]:
    """The content in parts of any size, with None wherever some is lost."""
    with open_content(path) as file:
        try:
            if isinstance(file, gzip.GzipFile):
                yield from gzip_members.unpack(cast(BufferedIOBase, file.fileobj))
                return
            # Unlike `read`, `read1` loses nothing that was unpacked before an error.
            while part := file.read1(_PIECE_BYTES):
                yield part
        except (EOFError, zlib.error):
            yield None
        except gzip_members.WrongChecksum:
            raise RecordingError(f"{path} is damaged (wrong checksum). Copy it again.") from None
        except Exception as error:  # Each of zipfile's codecs has errors of its own.
            raise RecordingError(f"{path} is damaged ({error}). Copy it again.") from None


def pieces(path: Path, quiet: bool = False, is_text: bool = False) -> Generator[bytes, None, None]:
    """The unpacked bytes, piece by piece.

    Where compressed bytes are damaged, a text gets a line of zeros and goes on. Binary content ends
    there, with a warning unless `quiet`, because its later records would be misaligned.
    """
    piece = bytearray()
    for part in _unpacked(path):
        if part is None and not is_text:
            if not quiet:
                log.warning("%s is cut short or damaged; read it as far as it goes", path)
            break
        piece += _LOST_TEXT if part is None else part
        while len(piece) >= _PIECE_BYTES:
            yield bytes(piece[:_PIECE_BYTES])
            del piece[:_PIECE_BYTES]
    if piece:
        yield bytes(piece)


def head(path: Path) -> bytes:
    """The first piece of the content, from which the format is recognised."""
    with closing(pieces(path, quiet=True, is_text=True)) as stream:
        return next(stream, b"")


def line_blocks(path: Path, quiet: bool = False) -> Iterator[str]:
    """The text in blocks of whole lines. A last line without a line end is a block of its own.

    A power cut or a worn card leaves zeros in place of what was written. The lines that they touch
    are left out, and an empty block stands in their place. This warns of that unless `quiet`.
    """
    tail, damaged = "", False
    for text in decode(_not_mostly_blank(path, pieces(path, is_text=True))):
        text = _ZERO_RUN.sub(_ZEROS, tail + text) if "\0" in text else tail + text
        whole, newline, tail = text.rpartition("\n")
        if len(tail) > MAX_LINE_CHARACTERS:
            raise RecordingError(f"{path} has a line of over 1 MB. Is it the right file?")
        for block in _around_zeros(whole + newline):
            damaged |= not block
            yield block
    # Even a few zeros in place of the last line's end may have cut a number short.
    if _ZEROS in tail or (tail.endswith("\0") and tail.strip("\x1a \t\0")):
        damaged = True
        yield ""
    elif tail.strip("\x1a \t\0"):
        yield tail.replace("\0", "")
    if damaged and not quiet:
        log.warning("%s is cut short or damaged; read all of it that is sound", path)


def _around_zeros(lines: str) -> Iterator[str]:
    start = 0
    while (at := lines.find(_ZEROS, start)) >= 0:
        if before := lines[start : lines.rfind("\n", start, at) + 1]:
            yield before.replace("\0", "")
        yield ""
        start = lines.index("\n", at) + 1
    if start < len(lines):
        yield lines[start:].replace("\0", "")


def _not_mostly_blank(path: Path, content: Iterable[bytes]) -> Iterator[bytes]:
    """Refuse content that is mostly blank. A few kilobytes of gzip can hold gigabytes of it."""
    blank = 0
    for piece in content:
        least = len(piece) // 50
        # The start is tried first, which is enough to show that a usual piece is not blank.
        if all(len(part.translate(None, _BLANKS)) < least for part in (piece[: 4 * least], piece)):
            blank += len(piece)
        if blank > MAX_BLANK_BYTES:
            raise RecordingError(
                f"{path} holds over {MAX_BLANK_BYTES >> 20} MB of blanks. Is it the right file?"
            )
        yield piece


class IdleLines:
    """Refuses a text in which too many lines in a row hold almost no data."""

    def __init__(self, path: Path) -> None:
        self._path, self._count = path, 0

    def note(self, lines: int, used: int) -> None:
        """Call for each block, with how many of its lines were samples or packets."""
        self._count = 0 if used > lines // 100 else self._count + lines
        if self._count > MAX_IDLE_LINES:
            raise RecordingError(
                f"{self._path} has over {MAX_IDLE_LINES:,} lines in a row that are blank or hold "
                "no raw EEG. Is it the right file?"
            )


class ByteReader:
    """Takes exact counts of bytes from a file's unpacked content."""

    def __init__(self, path: Path, quiet: bool = False) -> None:
        self._pieces = pieces(path, quiet)
        self._held = bytearray()

    def take(self, count: int) -> bytes:
        """The next `count` bytes, or fewer at the end."""
        while len(self._held) < count and (piece := next(self._pieces, None)):
            self._held += piece
        data = bytes(self._held[:count])
        del self._held[:count]
        return data

    def skip_past(self, mark: bytes) -> None:
        """Drop everything up to the end of the next `mark`, or all that is left."""
        while (at := self._held.find(mark)) < 0:
            del self._held[: -len(mark)]
            if not (piece := next(self._pieces, None)):
                self._held.clear()
                return
            self._held += piece
        del self._held[: at + len(mark)]
