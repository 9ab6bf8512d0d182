"""Makes trials from the markers in a recording."""

import logging
import unicodedata
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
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
    """Replace each row that names markers with one row for each trial. Raises DatasetError."""
    cued_rows = [(row, row.cued) for row in rows if row.cued]
    timelines, problems = {}, []
    for name, row in {row.recording: row for row, _ in cued_rows}.items():
        try:
            recording = open_recording(labels.parent / row.file, None, hints=row.hints(hints))
            timelines[name] = _Timeline(facts_of(recording).duration_s, recording.markers())
        except RecordingError as error:
            problems.append(f"Skipped {error}")
    exact = _exact_keys(timelines.values(), cued_rows)
    trials = [row for row in rows if not row.cued]
    for row, cued in cued_rows:
        if row.recording in timelines:
            found, notes = timelines[row.recording].trials(row, cued, exact)
            trials += found
            problems += [f"{labels}: line {row.line}: {row.file} {note}" for note in notes]
        if len(trials) > MAX_FILES:
            raise DatasetError(f"{labels} makes over {MAX_FILES:,} trials. Split the data set.")
    if not trials:
        raise DatasetError(f"no trial is left to use. {problems[0]}")
    for problem in problems:
        log.warning("%s", problem)
    return sorted(trials, key=lambda row: (row.line, row.start_s))


def _plain(text: str) -> str:
    """Mind Monitor's `/Marker/1` may be written as `1`."""
    return unicodedata.normalize("NFC", text).removeprefix("/Marker/")


def _key(text: str) -> str:
    """A key that is equal for all the ways of typing one marker, such as `Stop` and `stop`."""
    return label_key(text).removeprefix("/").removeprefix("marker/")


def _exact_keys(timelines: Iterable["_Timeline"], rows: list[tuple[Row, Cued]]) -> set[str]:
    """The keys whose spelling matters, because a recording or the table uses both `A` and `a`."""
    exact = {key for line in timelines for key, texts in line.spellings.items() if len(texts) > 1}
    # Two spellings in the table must be two markers if they would give one trial two labels.
    uses: defaultdict[tuple[str, object], set[tuple[str, str]]] = defaultdict(set)
    for row, cued in rows:
        trials = row.start_s, cued.occurrences
        uses[_key(cued.start), trials].add((_plain(cued.start), row.label))
    return exact | {
        key
        for (key, _), pairs in uses.items()
        if all(len(set(column)) > 1 for column in zip(*pairs, strict=True))
    }


class _Timeline:
    """One recording's markers.

    Attributes:
        spellings: The texts that it has for each `_key`.
    """

    def __init__(self, length_s: float, markers: list[Marker]) -> None:
        self._length_s, self._times_s = length_s, [marker.at_s for marker in markers]
        self._by_text: defaultdict[str, list[Marker]] = defaultdict(list)
        for marker in markers:
            self._by_text[_plain(marker.label)].append(marker)
        self.spellings: defaultdict[str, list[str]] = defaultdict(list)
        for text in self._by_text:
            self.spellings[_key(text)].append(text)

    def trials(self, row: Row, cued: Cued, exact: set[str]) -> tuple[list[Row], list[str]]:
        """The row's trials, and what the recording lacks for the others that it asks for."""
        starts = self._find(cued.start, exact)
        ends_s = [marker.at_s for marker in self._find(cued.end, exact)] if cued.end else []
        if not starts or (cued.end and not ends_s):
            listing = ", ".join(own[0].label[:40] for own in islice(self._by_text.values(), 12))
            absent = cued.end if starts else cued.start
            return [], [f"has no marker '{absent}'; it has {listing or 'none'}."]
        trials, notes, failed = [], [], 0
        if any(wanted[-1] > len(starts) for wanted in cued.occurrences):
            notes.append(f"has the marker '{cued.start}' only {len(starts)} times.")
        for count, marker in enumerate(starts, 1):
            if cued.occurrences and not any(count in wanted for wanted in cued.occurrences):
                continue
            start_s = max(0.0, marker.at_s + row.start_s)
            end_s = self._end_s(marker, row, ends_s)
            if end_s is None or start_s >= min(end_s, self._length_s):
                failed += 1
                continue
            found = TrialMarker(marker.label, marker.at_s, row.end_s is None and not cued.end)
            start_s, end_s = round(start_s, 6), round(end_s, 6)
            trials.append(row._replace(start_s=start_s, end_s=end_s, marker=found))
        if failed:
            notes.append(
                f"lasts {self._length_s:.1f} s: left out {failed} trials that have no end or no "
                "signal. 'muse-agent inspect --markers' lists its markers' times."
            )
        return trials, notes

    def _find(self, text: str, exact: set[str]) -> list[Marker]:
        key = _key(text)
        spellings = [_plain(text)] if key in exact else self.spellings.get(key, [])
        return self._by_text.get(spellings[0], []) if spellings else []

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
