"""Makes trials from the markers in a recording."""

import logging
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from muse_agent.errors import RecordingError
from muse_agent.recordings import open_recording
from muse_agent.recordings.facts import facts_of
from muse_agent.recordings.hints import Hints
from muse_agent.recordings.markers import Marker
from muse_training.datasets.base import MAX_FILES, DatasetError, TrialMarker
from muse_training.datasets.labels import Cued, Row
from muse_training.datasets.spellings import label_key

log = logging.getLogger(__name__)


def at_markers(labels: Path, rows: list[Row], hints: Hints) -> list[Row]:
    """The rows, each cued one replaced by a row for each of its trials. Raises DatasetError."""
    by_file: defaultdict[str, list[tuple[Row, Cued]]] = defaultdict(list)
    for row in rows:
        if row.cued:
            by_file[row.file].append((row, row.cued))
    trials = [row for row in rows if not row.cued]
    for file, cued_rows in by_file.items():
        try:
            recording = open_recording(labels.parent / file, None, hints=hints)
            timeline = _Timeline(facts_of(recording).duration_s, recording.markers())
        except RecordingError as error:
            log.warning("Skipped %s", error)
            continue
        for row, cued in cued_rows:
            trials += timeline.trials(f"{labels}: line {row.line}: {file}", row, cued)
            if len(trials) > MAX_FILES:
                raise DatasetError(f"{labels} makes over {MAX_FILES:,} trials. Split the data set.")
    return sorted(trials, key=lambda row: (row.line, row.start_s))


def _key(label: str) -> str:
    """Mind Monitor's `/Marker/1` may be written as `1`."""
    return label_key(label).removeprefix("/").removeprefix("marker/")


class _Timeline:
    """One recording's markers."""

    def __init__(self, length_s: float, markers: list[Marker]) -> None:
        self._length_s, self._times_s = length_s, [marker.at_s for marker in markers]
        self._by_label: defaultdict[str, list[Marker]] = defaultdict(list)
        for marker in markers:
            self._by_label[_key(marker.label)].append(marker)
        self._listing = ", ".join(own[0].label[:40] for own in [*self._by_label.values()][:12])

    def trials(self, where: str, row: Row, cued: Cued) -> Iterator[Row]:
        """Warns of each trial that the row asks for and cannot have."""
        starts = self._by_label[_key(cued.start)]
        ends_s = [marker.at_s for marker in self._by_label[_key(cued.end)]] if cued.end else []
        if not starts or (cued.end and not ends_s):
            absent = cued.end if starts else cued.start
            log.warning("%s has no marker '%s'; it has %s", where, absent, self._listing or "none")
            return
        if any(wanted[-1] > len(starts) for wanted in cued.occurrences):
            log.warning("%s has the marker '%s' only %d times", where, cued.start, len(starts))
        failed = 0
        for count, marker in enumerate(starts, 1):
            if cued.occurrences and not any(count in wanted for wanted in cued.occurrences):
                continue
            start_s = max(0.0, marker.at_s + row.start_s)
            end_s = self._end_s(marker, row, ends_s)
            if end_s is None or start_s >= min(end_s, self._length_s):
                failed += 1
            else:
                found = TrialMarker(marker.label, marker.at_s, row.end_s is None and not cued.end)
                yield row._replace(start_s=round(start_s, 6), end_s=round(end_s, 6), marker=found)
        if failed:
            log.warning("%s: left out %d trials that have no end or no signal", where, failed)

    def _end_s(self, start: Marker, row: Row, ends_s: list[float]) -> float | None:
        if ends_s:
            index = bisect_right(ends_s, start.at_s)
            return ends_s[index] + (row.end_s or 0) if index < len(ends_s) else None
        if row.end_s is not None:
            return start.at_s + row.end_s
        if start.duration_s:
            return start.at_s + start.duration_s
        index = bisect_right(self._times_s, start.at_s)
        return self._times_s[index] if index < len(self._times_s) else self._length_s
