"""A recording made of Bluetooth packets."""

import logging
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muse_agent.errors import RecordingError
from muse_agent.protocol.decoder import Decoder
from muse_agent.protocol.packets import BREAK, NOTE, Packet
from muse_agent.recordings.formats.capture import Capture, Place, marker_offset, read_note
from muse_agent.recordings.formats.capture_outline import Outline, outline_of
from muse_agent.recordings.markers import Cue, Cues, Piece
from muse_agent.recordings.recording import Recording
from muse_agent.samples import AUX, CHANNELS

log = logging.getLogger(__name__)

_MOST_ENTRANCES = 100_000


class _Entrance(NamedTuple):
    """A break in the link. Decoding starts afresh there, so a later pass can begin at it."""

    row: int = 0
    place: Place = (0, 0)
    correction_s: float = 0.0


class CaptureRecording(Recording):
    """A capture, or a folder of them. `format` names the wire format once a pass has met it.

    Attributes:
        on_packet: If set, gets each packet that is read, with the same time correction as the
            chunks.
    """

    format = "capture"

    def __init__(self, path: Path, channels: Sequence[str] | None) -> None:
        self.capture = Capture(path)
        if AUX in (channels or ()) and not self.has_aux:
            raise RecordingError(
                f"{path} has no channel AUX: the auxiliary electrode was not switched on while it "
                "was recorded. Do without AUX, or record again with it."
            )
        super().__init__(path, CHANNELS, channels)
        self.decoder = Decoder()
        self.on_packet: Callable[[Packet], None] | None = None
        self._entrances: list[_Entrance] = []

    @cached_property
    def _outline(self) -> Outline:
        return outline_of(self.capture)

    @cached_property
    def has_aux(self) -> bool:  # type: ignore[override]
        return self._outline.has_aux

    def pieces(self, cues: Cues | None = None) -> Iterator[Piece]:
        if cues:
            self._entrances = []
        return self._decode(None, cues)

    def pieces_near(self, row: int) -> tuple[int, Iterator[Piece]]:
        earlier = [entrance for entrance in self._entrances if entrance.row <= row]
        return (earlier[-1].row, self._decode(earlier[-1])) if earlier else (0, self._decode(None))

    def _decode(self, entrance: _Entrance | None, cues: Cues | None = None) -> Iterator[Piece]:
        start = entrance or _Entrance(correction_s=self._outline.corrections_s.get(None, 0.0))
        self.decoder, count = Decoder(aux=AUX in self.channels), start.row
        gap_rows: list[int] = []
        for chunk in self.decoder.chunks(self._packets(start, cues)):
            if chunk.gap and cues:
                gap_rows.append(count)
            numbers = count + np.arange(chunk.uv.shape[1])
            count += len(numbers)
            yield Piece(replace(chunk, uv=chunk.uv[self._rows]), numbers)
        for cue in cues.found if cues else ():
            _stop_at_gap(cue, gap_rows)
        self.finish(self.decoder)
        self.check_not_foreign()

    def _packets(self, start: _Entrance, cues: Cues | None) -> Iterator[Packet]:
        correction_s, timeline = start.correction_s, self.decoder.timeline
        n_refused = 0
        for packet in self.capture.packets(start.place):
            if packet.uuid == NOTE:
                correction_s = self._outline.corrections_s.get(packet, correction_s)
            if correction_s and packet.time_s is not None:
                packet = Packet(packet.time_s + correction_s, packet.uuid, packet.data)
            if packet.uuid == NOTE and cues:
                n_refused += _add_marker(packet, self.decoder, cues)
            if self.on_packet:
                self.on_packet(packet)
            yield packet
            if packet.uuid == BREAK and cues and len(self._entrances) < _MOST_ENTRANCES:
                self._entrances.append(
                    _Entrance(timeline.samples, self.capture.place, correction_s)
                )
        if n_refused:
            log.warning(
                "%s: %d markers could not be placed by their own time, and lie where they arrived. "
                "That is too rough for trials: check the clock of the program that sent them.",
                *(self.path, n_refused),
            )

    def finish(self, decoder: Decoder) -> None:
        """Take note of what a decoder found in the whole capture."""
        if self.battery_percent is None:
            self.battery_percent = decoder.first_battery_percent
        if decoder.format:
            self.format = f"{decoder.format}-capture"
        if decoder.damaged_packets:
            log.warning("%s: skipped %d damaged packets", self.path, decoder.damaged_packets)

    def check_not_foreign(self) -> None:
        """Raise RecordingError if no packet came from a Muse. Call this after reading them all."""
        if self.format == CaptureRecording.format:
            raise RecordingError(
                f"{self.path} holds no data packet of a Muse. Record while the headband streams."
            )


def _add_marker(packet: Packet, decoder: Decoder, cues: Cues) -> bool:
    """Add the note's marker, if it is one. Returns whether the agent had refused to place it."""
    note = read_note(packet)
    if note.get("kind") != "marker" or not isinstance(label := note.get("label"), str):
        return False
    if (offset := marker_offset(note)) is None:
        cues.add(Cue(label, decoder.timeline.samples, packet.time_s))
    else:
        # The agent did this before it counted the samples from which the offset runs.
        decoder.hurry()
        cues.add(Cue(label, decoder.timeline.samples, sample=decoder.timeline.samples + offset))
    # A marker that came while nothing streamed is no fault of its sender.
    return note.get("refused") not in (None, "gap", "warming_up")


def _stop_at_gap(cue: Cue, gap_rows: list[int]) -> None:
    """A marker was placed by counting samples from its note's row, which cannot cross a gap."""
    if cue.row is None or cue.sample is None:
        return
    index = bisect_left(gap_rows, cue.row)
    if index:
        cue.sample = max(cue.sample, gap_rows[index - 1])
    if index < len(gap_rows):
        cue.sample = min(cue.sample, gap_rows[index])
