"""Tells a file's format from its content."""

import logging
from collections.abc import Sequence
from pathlib import Path

from muse_agent.errors import RecordingError
from muse_agent.recordings.captured import CaptureRecording
from muse_agent.recordings.formats.archive import head
from muse_agent.recordings.formats.capture import parse_line
from muse_agent.recordings.formats.edf import EDF_MAGIC, Edf
from muse_agent.recordings.formats.osc_log import OscLog, is_osc_log
from muse_agent.recordings.formats.reader import Reader
from muse_agent.recordings.formats.tables.table import Table
from muse_agent.recordings.formats.xdf import XDF_MAGIC, Xdf
from muse_agent.recordings.hints import NO_HINTS, Hints
from muse_agent.recordings.inference.numbered import name_numbered
from muse_agent.recordings.montage import find_montage
from muse_agent.recordings.recording import Recording
from muse_agent.recordings.sampled import DerivedRecording, SampledRecording
from muse_agent.samples import CHANNELS
from muse_agent.textfile import decode

log = logging.getLogger(__name__)

_FIRST_LINES = 2000


def open_recording(
    path: Path | str,
    channels: Sequence[str] | None = CHANNELS,
    muse_montage: bool = False,
    hints: Hints = NO_HINTS,
) -> Recording:
    """The recording, capture or folder of captures at `path`. Raises RecordingError.

    Args:
        channels: Those to read. None takes the Muse's four if they are there, else all.
            `AUX`, the auxiliary electrode, is read only if it is named here.
        muse_montage: Derive the Muse's channels if this is a research cap's recording.
        hints: What settles an ambiguous file. A capture needs none.
    """
    source = _open_source(Path(path), channels or (), hints)
    if source is None:
        if hints != NO_HINTS:
            log.warning(
                "%s is a capture, which needs no --columns, --rate, --scale or --source", path
            )
        return CaptureRecording(Path(path), channels)
    montage = find_montage(list(source.channels))
    if montage and muse_montage:
        log.info("This is a Muse-like montage, not a Muse: %s", montage)
        return DerivedRecording(source, montage, channels, hints)
    if montage and set(CHANNELS) & set(channels or ()) - set(source.channels):
        raise source.error(
            "it is from a research cap, without a Muse's channels. "
            "Add --muse-montage to derive them."
        )
    return SampledRecording(source, channels, hints)


def channels_in(path: Path | str, hints: Hints = NO_HINTS) -> tuple[str, ...]:
    """The names of the EEG channels in a recording, without `AUX`. Raises RecordingError."""
    source = _open_source(Path(path), (), hints)
    return tuple(source.channels) if source else CHANNELS


def _open_source(path: Path, channels: Sequence[str], hints: Hints) -> Reader | None:
    """The reader for a file, or None if it is a capture."""
    source = _by_format(path, channels, hints)
    if source and not hints.columns:
        name_numbered(source)
    return source


def _by_format(path: Path, channels: Sequence[str], hints: Hints) -> Reader | None:
    if path.is_dir():
        return None
    data = head(path)
    if data.startswith(EDF_MAGIC):
        return Edf(path, hints.columns)
    if data.startswith(XDF_MAGIC):
        return Xdf(path, channels, hints)
    text = "".join(decode([data]))
    text = text[:-1].rstrip("\0") if text.endswith("\0\n") else text.rstrip("\0")
    if not text.strip():
        if b"\0" in data:
            raise RecordingError(
                f"{path} is damaged: it starts with zeros, or cannot be unpacked. Copy it again."
            )
        raise RecordingError(
            f"{path} is empty, or starts with 256 KB of blanks. Record again."
            if data[1000:]
            else f"{path} is empty. Record again."
        )
    # The last line may be cut off by the end of the piece.
    lines = text.split("\n", _FIRST_LINES)[:-1] or [text]
    if any(map(_is_packet, lines[:100])):
        return None
    if sum(c < "\t" for c in text[:2000]) > len(text[:2000]) // 100:
        raise RecordingError(
            f"{path} is in a binary format that we do not read. Export it as CSV, EDF, BDF or XDF."
        )
    return OscLog(path, lines, hints) if is_osc_log(lines) else Table(path, lines, hints.columns)


def _is_packet(line: str) -> bool:
    try:
        return parse_line(line).uuid.count("-") == 4
    except ValueError:
        return False
