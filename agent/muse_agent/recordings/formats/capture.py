"""Captures: one Bluetooth notification a line, as time, characteristic and hex between tabs."""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from muse_agent.errors import RecordingError
from muse_agent.protocol.packets import NOTE, Packet

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
SUFFIXES = (".tsv", ".tsv.gz")
_UUID_CHARACTERS = 36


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
        # As a spreadsheet saves it.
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


def correction_s(note: dict[str, Any], otherwise: float) -> float:
    """What a note says to add to the times that follow, since the wall clock was set."""
    value = note.get("correction_s")
    return float(value) if isinstance(value, int | float) and abs(value) < 2**33 else otherwise


class Capture:
    """The packets of a capture, or of a folder of the recorder's files in the order of their names.

    Attributes:
        damaged_lines: Lines skipped so far in this pass.
        simulated: Whether a header so far has said that the signal is simulated.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.files = _files_in(self.path) if self.path.is_dir() else [self.path]
        self.damaged_lines = 0
        self.simulated = False

    def __iter__(self) -> Iterator[Packet]:
        # Imported here because the recorder, which only writes, must keep the daemon small.
        from muse_agent.recordings.formats.archive import IdleLines, line_blocks

        self.damaged_lines = 0
        for path in self.files:
            idle = IdleLines(path)
            for block in line_blocks(path):
                lines, used = block.split("\n"), 0
                for line in filter(None, lines):
                    try:
                        packet = parse_line(line)
                    except ValueError:
                        self.damaged_lines += line.strip()[:1] not in ("", "#")
                        continue
                    if packet.uuid == NOTE:
                        self._check_header(path, read_note(packet))
                    used += 1
                    yield packet
                idle.note(len(lines), used)
        if self.damaged_lines:
            log.warning("%s: skipped %d damaged or cut-off lines", self.path, self.damaged_lines)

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
