"""What has to be known of a whole capture before its first packet is decoded.

A Pi has no clock of its own: it boots in the past, and may record for a while before it learns the
time. The recorder lets its stamps run on evenly, and adds a `clock` note that says what to add to
them. That correction holds just as well for the packets before the note, so it is looked up first.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from muse_agent.errors import RecordingError
from muse_agent.protocol.packets import BREAK, CLASSIC_AUX, NOTE, Packet
from muse_agent.recordings.formats.archive import line_blocks
from muse_agent.recordings.formats.capture import (
    Capture,
    correction_s,
    parse_line,
    read_note,
    seconds,
)

_OURS = re.compile(f"{NOTE}|{BREAK}")
# A laptop's clock also steps when it wakes, but its link is dead by then. So a correction is
# believed only if the stream goes on for at least this many packets.
_LEAST_PACKETS = 20


@dataclass
class Outline:
    """The result of a quick pass that looks only at the recorder's notes.

    Attributes:
        corrections_s: What to add to the times from each of these notes on, until the next of
            them. None stands for the start of the capture.
        has_aux: Whether it holds any packet of the auxiliary electrode.
    """

    corrections_s: dict[Packet | None, float] = field(default_factory=dict)
    has_aux: bool = False


def outline_of(capture: Capture) -> Outline:
    outline = Outline()
    # `opening` is the note since which the timestamps have run evenly, and `pending_s` is the
    # latest correction to them.
    opening: Packet | None = None
    pending_s, n_since = 0.0, 0
    run, streaming = None, False
    # These hold every `opening` in this run of the daemon, and by how much the clock was set after
    # each one's stretch had ended.
    of_run: list[Packet | None] = []
    set_later_s: defaultdict[Packet | None, float] = defaultdict(float)
    for n_before, packet in _landmarks(capture, outline):
        n_since, streaming = n_since + n_before, streaming or n_before > 0
        if n_since >= _LEAST_PACKETS:
            outline.corrections_s[opening] = pending_s
        if packet is None or packet.uuid == BREAK:
            streaming = False
            continue
        note = read_note(packet)
        if note.get("kind") == "header":
            # A header without the correction shows that the timestamps now follow the wall clock
            # again.
            restarts = note.get("run") != run or (pending_s and not correction_s(note, pending_s))
            run, of_run = note.get("run"), of_run if note.get("run") == run else []
        else:
            restarts = note.get("kind") == "clock" and not streaming
        if restarts:
            opening, pending_s = packet, correction_s(note, 0.0)
            outline.corrections_s[opening] = pending_s
            of_run.append(opening)
        elif correction_s(note, pending_s) != pending_s:
            pending_s, n_since = correction_s(note, pending_s), 0
        if set_by_s := seconds(note, "set_by_s"):
            for earlier in of_run[:-1]:
                set_later_s[earlier] += set_by_s
    for earlier, set_by_s in set_later_s.items():
        outline.corrections_s[earlier] += set_by_s
    return outline


def _landmarks(capture: Capture, outline: Outline) -> Iterator[tuple[int, Packet | None]]:
    """Yield each note and break, and finally None, with the number of other lines before it."""
    n_lines = 0
    for path in capture.files:
        # The pass that decodes the file will say what is wrong with it.
        with suppress(RecordingError):
            for block in line_blocks(path, quiet=True):
                outline.has_aux = outline.has_aux or CLASSIC_AUX in block
                end = 0
                for match in _OURS.finditer(block):
                    if match.start() < end:
                        continue
                    start = block.rfind("\n", 0, match.start()) + 1
                    n_lines += block.count("\n", end, start)
                    end = block.find("\n", start) + 1 or len(block)
                    with suppress(ValueError):
                        yield n_lines, parse_line(block[start:end].rstrip("\n"))
                        n_lines = 0
                n_lines += block.count("\n", end)
    yield n_lines, None
