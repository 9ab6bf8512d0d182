"""Captures: one Bluetooth notification a line, as time, characteristic and hex between tabs."""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from muse_agent.errors import RecordingError
from muse_agent.protocol.packets import BREAK, NOTE, Packet

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
SUFFIXES = (".tsv", ".tsv.gz")
_UUID_CHARACTERS = 36

# The index of a file, and how many of its packets have been read.
Place = tuple[int, int]


def format_line(packet: Packet) -> str:
    """The packet's line, with its line end. `packet.time_s` is Unix time, or None."""
    time = "-"
    if packet.time_s is not None:
        time = datetime.fromtimestamp(packet.time_s, UTC).isoformat(timespec="microseconds")
    return f"{time}\t{packet.uuid}\t{packet.data.hex()}\n"


def parse_line(line: str) -> Packet:
    """The reverse of `format_line`. Raises ValueError. A time without a zone is taken as UTC."""
    fields = line.split("\t")
    if len(fields) != 3 or len(fields[1]) != _UUID_CHARACTERS or line[0] in ' "':
        # A spreadsheet may have saved it with quotes, or with another separator.
        fields = [cell for field in re.split(r"[\t;,|]", line) if (cell := field.strip(' "\xa0'))]
    time, uuid, *data = fields
    if len(uuid) != _UUID_CHARACTERS or len(data) > 1:
        raise ValueError("not a line of a capture")
    time_s = None
    if time != "-":
        moment = datetime.fromisoformat(time.strip())
        time_s = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if not 0 <= time_s < 2**33:
            raise ValueError("the time is out of range")
    return Packet(time_s, uuid.lower(), bytes.fromhex("".join(data).strip(' "\xa0')))


def note(time_s: float | None, kind: str, **fields: Any) -> Packet:
    """A note of our own among the packets. A `header` gets the format's version."""
    if kind == "header":
        fields = {"format_version": FORMAT_VERSION} | fields
    return Packet(time_s, NOTE, msgspec.json.encode({"kind": kind} | fields))


def read_note(packet: Packet) -> dict[str, Any]:
    """The fields of a note, `kind` among them; empty for any other packet or a damaged note."""
    try:
        return msgspec.json.decode(packet.data, type=dict) if packet.uuid == NOTE else {}
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return {}


def seconds(note: dict[str, Any], name: str, otherwise: float = 0.0) -> float:
    """A note's field that holds a length of time, if it is there and makes sense."""
    value = note.get(name)
    return float(value) if isinstance(value, int | float) and abs(value) < 2**33 else otherwise


def correction_s(note: dict[str, Any], otherwise: float) -> float:
    """The seconds that a note says to add to later times, because the wall clock was set."""
    return seconds(note, "correction_s", otherwise)


def marker_offset(note: dict[str, Any]) -> int | None:
    """A marker's position relative to the samples decoded so far. It is usually a little negative.

    None if the note does not say. Such a marker is placed by when it arrived.
    """
    sample, received = note.get("sample"), note.get("received")
    if isinstance(sample, int) and isinstance(received, int) and abs(sample - received) < 2**31:
        return sample - received
    return None


class Capture:
    """The packets of a capture, or of a folder of the recorder's files in the order of their names.

    Wherever a file is damaged, a `BREAK` packet stands for what is lost.

    Attributes:
        damaged_lines: Lines skipped so far in this pass.
        simulated: Whether a header so far has said that the signal is simulated.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.files = _files_in(self.path) if self.path.is_dir() else [self.path]
        self.damaged_lines = 0
        self.simulated = False
        self._file = self._count = 0

    def __iter__(self) -> Iterator[Packet]:
        return self.packets()

    @property
    def place(self) -> Place:
        """How far the current pass over the packets has got."""
        return self._file, self._count

    def packets(self, start: Place = (0, 0)) -> Iterator[Packet]:
        """The packets after a `place` of an earlier pass. Raises RecordingError."""
        self.damaged_lines, time_s = 0, None
        for index, path in enumerate(self.files[start[0] :], start[0]):
            skipped = start[1] if index == start[0] else 0
            self._file, self._count = index, 0
            for packet in self._packets_or_none(path):
                self._count += 1
                if packet is None:
                    packet = Packet(time_s, BREAK, b"\0")
                elif packet.uuid == NOTE:
                    self._check_header(path, read_note(packet))
                time_s = packet.time_s
                if self._count > skipped:
                    yield packet
        if self.damaged_lines:
            log.warning("%s: skipped %d damaged or cut-off lines", self.path, self.damaged_lines)

    def _packets_or_none(self, path: Path) -> Iterator[Packet | None]:
        """A file's packets, with None for damage, so that a folder's other files are still read."""
        # Imported here because the recorder, which only writes, must keep the daemon small.
        from muse_agent.recordings.formats.archive import IdleLines, line_blocks

        idle, empty = IdleLines(path), True
        try:
            for block in line_blocks(path):
                lines, used, empty = block.split("\n"), 0, False
                if not block:
                    yield None
                for line in filter(None, lines):
                    try:
                        packet = parse_line(line)
                    except ValueError:
                        self.damaged_lines += line.strip()[:1] not in ("", "#")
                        continue
                    used += 1
                    yield packet
                idle.note(len(lines), used)
            if empty:
                raise RecordingError(f"{path} is empty.")
        except RecordingError as error:
            if path == self.path:
                raise
            log.warning("%s Going on with the folder's other files.", error)
            yield None

    def _check_header(self, path: Path, fields: dict[str, Any]) -> None:
        if fields.get("kind") != "header":
            return
        version = fields.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise RecordingError(
                f"{path} has capture format {version}, and this version reads up to "
                f"{FORMAT_VERSION}. Upgrade muse-edge."
            )
        self.simulated |= fields.get("simulated") is True


def _files_in(folder: Path) -> list[Path]:
    files = [p for p in folder.iterdir() if p.name.endswith(SUFFIXES) and p.name[0] != "."]
    if not files:
        raise RecordingError(
            f"{folder} is a folder with no captures (*.tsv, *.tsv.gz) in it. "
            "Name a recording, or the recorder's folder for one headband."
        )
    return sorted(files, key=lambda p: re.sub(r"\d+", lambda m: m[0].zfill(20), p.name))
