"""Unpacks what can be trusted of a gzip file that may be damaged.

A gzip file is a sequence of *members*, each with its own checksum. The recorder writes one every
two seconds, so a bad page of an SD card costs only the members that touch it.
"""

import zlib
from collections.abc import Generator, Iterator
from io import BufferedIOBase

MAGIC = b"\x1f\x8b\x08"
_READ_BYTES = 2**14
_PIECE_BYTES = 2**18
# A member up to this size is handed on only once its checksum is right, since zeros in the
# packed bytes can unpack to plausible lines. A larger one has to be streamed.
_HELD_BYTES = 2**20
_ZEROS = bytes(64)
# The search for the next member stops after this many wasted bytes. Junk may hold the magic bytes
# over and over, and each attempt may read far.
_MOST_WASTED_BYTES = 2**28


class WrongChecksum(Exception):
    """A member that was too large to hold back has turned out to be damaged."""


def unpack(file: BufferedIOBase) -> Iterator[bytes | None]:
    """The content piece by piece, with None wherever some is lost. Raises WrongChecksum."""
    start: int | None = 0
    wasted = 0
    while start is not None and wasted < _MOST_WASTED_BYTES:
        file.seek(start)
        if not file.read(1):
            return
        end = yield from _member(file, start)
        if end is None:
            yield None
            wasted += max(_READ_BYTES, file.tell() - start)
        start = end or _next_member(file, start + 1)


def _member(file: BufferedIOBase, start: int) -> Generator[bytes, None, int | None]:
    """The content of one member. Returns where it ends, or None if it is damaged or cut short."""
    file.seek(start)
    inflater, held, streaming = zlib.decompressobj(wbits=31), b"", False
    try:
        while not inflater.eof:
            data = inflater.unconsumed_tail or file.read(_READ_BYTES)
            more = inflater.decompress(data, _PIECE_BYTES)
            if not (data or more):
                break
            held += more
            if streaming := streaming or len(held) > _HELD_BYTES:
                yield held
                held = b""
    except zlib.error as error:
        if streaming and "check" in str(error):
            raise WrongChecksum from None
    if inflater.eof:
        end = file.tell() - len(inflater.unused_data)
        yield held
        return end
    if not streaming:
        yield _sound_start(file, start, file.tell())
    return None


def _sound_start(file: BufferedIOBase, start: int, end: int) -> bytes:
    """What a broken member holds before a run of zeros, or before the end of the file.

    Damage of any other kind cannot be located, so nothing in such a member is trusted.
    """
    file.seek(start)
    packed = file.read(min(end - start, 2 * _HELD_BYTES)).partition(_ZEROS)[0]
    try:
        return zlib.decompressobj(wbits=31).decompress(packed, _HELD_BYTES)
    except zlib.error:
        return b""


def _next_member(file: BufferedIOBase, start: int) -> int | None:
    while True:
        file.seek(start)
        data = file.read(_READ_BYTES)
        if (at := data.find(MAGIC)) >= 0:
            return start + at
        if len(data) < _READ_BYTES:
            return None
        start += len(data) - len(MAGIC)
