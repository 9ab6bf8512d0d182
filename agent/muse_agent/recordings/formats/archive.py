"""Streams the content of a file, be it plain, gzipped or the one recording in a zip archive."""

import gzip
import logging
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import cast

from muse_agent.atomic import replacing
from muse_agent.errors import RecordingError
from muse_agent.textfile import decode

log = logging.getLogger(__name__)

MAX_LINE_CHARACTERS = 2**20
MAX_BLANK_BYTES = 2**25
MAX_IDLE_LINES = 200_000
_PIECE_BYTES = 2**18
_BLANKS = b" \t\r\n\0,;"
_RECORDING_SUFFIXES = {".csv", ".tsv", ".edf", ".bdf", ".xdf"}


@contextmanager
def open_content(path: Path) -> Iterator[BufferedIOBase]:
    """The unpacked bytes. The packing is told from the content, since names often lie."""
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise RecordingError(f"{path} is not a regular file. Give the path of a recording.")
            file: BufferedIOBase = stack.enter_context(path.open("rb"))
            magic = file.read(4)
            file.seek(0)
            if magic.startswith(b"\x1f\x8b"):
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


def pieces(path: Path, quiet: bool = False) -> Generator[bytes, None, None]:
    """The unpacked bytes, piece by piece. A cut-off tail is lost, with a warning unless `quiet`."""
    with open_content(path) as file:
        piece = b""
        try:
            # Unlike `read`, `read1` loses nothing that was unpacked before an error.
            while more := file.read1(_PIECE_BYTES):
                piece += more
                if len(piece) >= _PIECE_BYTES:
                    yield piece
                    piece = b""
        except Exception as error:  # each of zipfile's codecs has errors of its own
            cut = isinstance(error, EOFError | zlib.error) or "Not a gzipped" in str(error)
            if not cut:
                raise RecordingError(f"{path} is damaged ({error}). Copy it again.") from None
            if not quiet:
                log.warning("%s is cut short or damaged; read it as far as it goes", path)
        if piece:
            yield piece


def head(path: Path) -> bytes:
    """The first piece, from which the format is told."""
    with closing(pieces(path, quiet=True)) as stream:
        return next(stream, b"")


def line_blocks(path: Path, quiet: bool = False) -> Iterator[str]:
    """The text in blocks of whole lines. A last line without a line end is a block of its own."""
    tail = ""
    for text in decode(_not_mostly_blank(path, pieces(path, quiet))):
        # A power cut leaves zeros where the last writes should be.
        text = text.replace("\0", "") if "\0" in text else text
        whole, newline, tail = (tail + text).rpartition("\n")
        if len(tail) > MAX_LINE_CHARACTERS:
            raise RecordingError(f"{path} has a line of over 1 MB. Is it the right file?")
        if newline:
            yield whole + newline
    if tail.strip("\x1a \t"):
        yield tail


def _not_mostly_blank(path: Path, content: Iterable[bytes]) -> Iterator[bytes]:
    """A few kilobytes of gzip can hold gigabytes of nothing."""
    blank = 0
    for piece in content:
        least = len(piece) // 50
        # Its start alone shows that a usual piece is not blank.
        if all(len(part.translate(None, _BLANKS)) < least for part in (piece[: 4 * least], piece)):
            blank += len(piece)
        if blank > MAX_BLANK_BYTES:
            raise RecordingError(
                f"{path} holds over {MAX_BLANK_BYTES >> 20} MB of blanks. Is it the right file?"
            )
        yield piece


class IdleLines:
    """Refuses a text in which too many lines in a row give next to nothing."""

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
