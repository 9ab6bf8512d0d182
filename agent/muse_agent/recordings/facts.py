"""What `muse-agent inspect` says of a recording."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np
from msgspec import Struct

from muse_agent.recordings.captured import CaptureRecording
from muse_agent.recordings.inference.timing import UNIX_RANGE_S
from muse_agent.recordings.markers import Piece
from muse_agent.recordings.recording import Recording
from muse_agent.recordings.sensors import Census
from muse_agent.recordings.timetable import Timetable
from muse_agent.samples import CHANNELS


class WearingFacts(Struct):
    """One wearing. `convert --wearing` takes its `number`; `at_s` counts from the first sample."""

    number: int
    start: str | None
    end: str | None
    at_s: float
    length_s: int


class Facts(Struct, omit_defaults=True):
    """A recording in figures.

    Attributes:
        scale: How the file's values were turned into microvolts; see `inference.scale`.
        sources: The names of its headbands if it holds several, and `source` the one described.
        samples: The rows that the file holds, or that a capture's packets make.
        duration_s: Its length, gaps included.
        gaps: Places where time passes without a row.
        bridged_gaps: How many of the `gaps` are short enough to be bridged as holes.
        missing_percent: The share of each channel that lies in a hole.
        simulated: Whether the file says that its signal is simulated.
        marker_counts: How many of the `markers` have each label.
        sensors: The sensors in a capture. From other files, only `eeg` and `aux` are read.
        wearings: None unless they were asked for and the channels are a Muse's.
    """

    format: str
    channels: tuple[str, ...]
    rate_hz: float
    scale: str
    samples: int
    duration_s: float
    gaps: int
    bridged_gaps: int
    missing_percent: dict[str, float]
    battery_percent: float | None
    start: str | None
    simulated: bool
    markers: int
    marker_counts: dict[str, int]
    sensors: list[str]
    wearings: list[WearingFacts] | None = None
    sources: tuple[str, ...] = ()
    source: str | None = None


class _Counts:
    """Counts the gaps and missing samples in the pieces that pass through it."""

    def __init__(self, n_channels: int) -> None:
        self.absent = self.gaps = self.bridged = 0
        self.missing = np.zeros(n_channels)

    def follow(self, survey: Iterator[tuple[float, Piece]]) -> Iterator[tuple[float, Piece]]:
        for at_s, piece in survey:
            self.absent += piece.absent
            self.gaps += piece.chunk.gap
            self.bridged += piece.absent > 0
            self.missing += np.isnan(piece.chunk.uv).sum(axis=1)
            yield at_s, piece


def facts_of(recording: Recording, with_wearings: bool = False) -> Facts:
    """Reads the whole recording. Raises RecordingError."""
    counts, census, spans = _Counts(len(recording.channels)), Census(), None
    survey = counts.follow(recording.survey())
    if isinstance(recording, CaptureRecording):
        recording.on_packet = census.add
    if with_wearings and recording.channels == CHANNELS:
        # Imported here because it needs the whole pipeline, and most callers do not.
        from muse_agent.recordings.wearings import find_wearings

        spans = find_wearings(recording, survey)
    deque(survey, maxlen=0)
    table, battery = recording.timetable(), recording.battery_percent
    percent = (100 * counts.missing / max(table.rows, 1)).round(3).tolist()
    labels = Counter(marker.label for marker in recording.markers())
    return Facts(
        format=recording.format,
        channels=recording.channels,
        rate_hz=recording.rate_hz,
        scale=recording.scale.name,
        samples=table.rows - counts.absent,
        duration_s=round(table.end_s, 3),
        gaps=counts.gaps + counts.bridged,
        bridged_gaps=counts.bridged,
        missing_percent=dict(zip(recording.channels, percent, strict=True)),
        battery_percent=None if battery is None else round(battery, 2),
        start=_date(table, 0) if table.rows else None,
        simulated=isinstance(recording, CaptureRecording) and recording.capture.simulated,
        markers=labels.total(),
        marker_counts=dict(labels.most_common()),
        sensors=["eeg"] * (table.rows > 0) + ["aux"] * recording.has_aux + sorted(census.names),
        wearings=None if spans is None else _numbered(spans, table),
        sources=tuple(recording.sources),
        source=recording.source,
    )


def _numbered(spans: Sequence[tuple[float, float]], table: Timetable) -> list[WearingFacts]:
    return [
        WearingFacts(
            number=number,
            start=_date(table, table.row(from_s)),
            end=_date(table, table.row(to_s) - 1),
            at_s=round(from_s, 2),
            length_s=round(to_s - from_s),
        )
        for number, (from_s, to_s) in enumerate(spans, 1)
    ]


def _date(table: Timetable, row: int) -> str | None:
    if not UNIX_RANGE_S[0] < (time_s := table.clock_s(row)) < UNIX_RANGE_S[1]:
        return None
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")
