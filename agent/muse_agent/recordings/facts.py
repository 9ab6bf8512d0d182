"""What `muse-agent inspect` says of a recording."""

from collections import Counter
from datetime import UTC, datetime

import numpy as np
from msgspec import Struct

from muse_agent.recordings.inference.timing import dated
from muse_agent.recordings.recording import CaptureRecording, Recording


class Facts(Struct, omit_defaults=True):
    """A recording in figures.

    Attributes:
        scale: How the file's values were turned into microvolts; see `inference.scale`.
        sources: The names of its headbands if it holds several, and `source` the one described.
        samples: The rows that the file holds, or that a capture's packets make.
        duration_s: With the gaps.
        gaps: Places where time passes without a row.
        bridged_gaps: Those of them that are short enough to be holes.
        missing_percent: The share of each channel that lies in a hole.
        simulated: Whether the file says that it is.
        marker_counts: How many of the `markers` have each label.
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
    sources: tuple[str, ...] = ()
    source: str | None = None


def facts_of(recording: Recording) -> Facts:
    """Reads the whole recording. Raises RecordingError."""
    rows = samples = gaps = bridged = 0
    duration_s, start, missing = 0.0, None, np.zeros(len(recording.channels))
    for at_s, (chunk, numbers, absent) in recording.survey():
        if not rows and (time_s := dated(chunk).time_s):
            start = datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")
        rows, samples = rows + len(numbers), samples + len(numbers) - absent
        gaps, bridged = gaps + chunk.gap, bridged + (absent > 0)
        missing += np.isnan(chunk.uv).sum(axis=1)
        duration_s = at_s + len(numbers) / recording.rate_hz
    battery, percent = recording.battery_percent, (100 * missing / max(rows, 1)).round(3).tolist()
    labels = Counter(marker.label for marker in recording.markers())
    return Facts(
        format=recording.format,
        channels=recording.channels,
        rate_hz=recording.rate_hz,
        scale=recording.scale.name,
        samples=samples,
        duration_s=round(duration_s, 3),
        gaps=gaps + bridged,
        bridged_gaps=bridged,
        missing_percent=dict(zip(recording.channels, percent, strict=True)),
        battery_percent=None if battery is None else round(battery, 2),
        start=start,
        simulated=isinstance(recording, CaptureRecording) and recording.capture.simulated,
        markers=labels.total(),
        marker_counts=dict(labels.most_common()),
        sources=tuple(recording.sources),
        source=recording.source,
    )
