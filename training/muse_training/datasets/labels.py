"""The rows of a labels.csv, checked, with one spelling for each name."""

import logging
import math
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from muse_agent.recordings.formats.tables.cells import number
from muse_agent.recordings.hints import SCALE_NAMES, Hints
from muse_agent.textfile import is_garbled
from muse_training.datasets.base import MAX_NAME_CHARACTERS, DatasetError, TrialMarker
from muse_training.datasets.labels_table import (
    HEADINGS,
    MAX_LABELS_BYTES,
    REQUIRED,
    Table,
    read_table,
)
from muse_training.datasets.spellings import day_keys, label_key, person_key, usual_spellings

__all__ = ["MAX_LABELS_BYTES", "Cued", "Row", "read_labels", "read_table"]

log = logging.getLogger(__name__)

# How R, pandas and spreadsheets in several languages write a missing value.
_MISSING = re.compile(r"NA|na|NaN|nan|NAN|NULL|<NA>|(?i:n/a|#n/?[advb]|#н/д|#[^\W\d][\w/]*[!?])")
# These may mean a missing value, but may just as well be someone's name or initials.
_PERHAPS_A_NAME = ("NA", "na", "nan", "NAN", "NULL")
_NOTHING = ("", "na", "nan", "nat", "null", "none", "-", "?")
# Headings that mean a trial's times only if they hold seconds: `begin` may be a time of day.
_LOOSE_TIME = re.compile(r"begin|t\W*_?(start|end|stop|min|max)", re.I)
_LIKE_TIME = re.compile(
    r"^(end|stop)|start|begin|onset|time|durat|offset|length|latency|marker|(first|last) sample"
    r"|anfang|dauer|d[eé]but|dur[eé]e|ini[cz]io|\bt ?m(in|ax)\b"
    r"|\b(t ?\d?|m?s|secs?|seconds|min(utes)?|samples|from|to|until|end|stop|von|bis|fin[ae]?l?)\b"
)
_OTHER_UNIT = re.compile(r"(start|end|stop|onset|duration) ?(ms|msec|milliseconds|samples?)")
_UNIT_S = re.compile(r"\s*s(ecs?|econds?)?$")
_TIMES = ("start_s", "end_s", "duration_s")
# A duration may differ from the end minus the start by this much, since tables round them.
_ROUNDING_S = 0.1


class Cued(NamedTuple):
    """The markers from which a row makes its trials.

    Attributes:
        occurrences: Which of the start markers, counted from 1; all if empty.
    """

    start: str
    end: str | None
    occurrences: tuple[range, ...]


class Row(NamedTuple):
    """One row of the table, or one of the trials that a row makes from markers.

    Attributes:
        cued: The markers that the row asks for. Its times count from them.
        marker: The marker that was found. The times then count from the recording's start.
    """

    line: int
    file: str
    subject: str
    label: str
    start_s: float
    end_s: float | None
    day: str | None
    fit: str | None = None
    cued: Cued | None = None
    marker: TrialMarker | None = None
    source_id: str | None = None
    eeg_scale: str | None = None

    @property
    def recording(self) -> str:
        """Each headband in a file that holds several is a recording of its own."""
        return f"{self.file} ({self.source_id})" if self.source_id else self.file

    def hints(self, general: Hints) -> Hints:
        """How to read this row's file: as the row says, and otherwise as the command does."""
        source, scale = self.source_id or general.source, self.eeg_scale or general.scale
        return replace(general, source=source, scale=scale)


def read_labels(path: Path, target: str = "label") -> list[Row]:
    """The rows that have a value in the column `target`. Raises DatasetError."""
    table, rows, unlabelled = read_table(path, target), [], []
    columns = _columns_to_read(path, table)
    heading = table.headings[table.target]
    for line, cells in table.rows.items():
        values = {name: cells[index] for name, index in columns.items()}
        values["label"] = label = cells[table.target]
        if heading != "subject" and (
            _MISSING.fullmatch(label) or (not label and heading != "label")
        ):
            unlabelled.append(str(line))
            continue
        try:
            rows.append(_row(line, values, table.delimiter))
        except ValueError as error:
            raise DatasetError(f"{path}: line {line}: {error}") from None
    if unlabelled:
        lines = ", line ".join(unlabelled[:10]) + " and more" * (len(unlabelled) > 10)
        log.warning("%s: left out line %s, where the %s is missing", path, lines, heading)
    if not rows:
        raise DatasetError(f"{path} lists no recordings. Add a row for each: rest.csv,ann,rest.")
    for name in sorted({row.subject for row in rows}.intersection(_PERHAPS_A_NAME)):
        line = next(row.line for row in rows if row.subject == name)
        log.warning(
            "%s: line %d: taking the subject %s as a name, not as missing", path, line, name
        )
    return _one_spelling(path, rows, heading)


def _columns_to_read(path: Path, table: Table) -> dict[str, int]:
    """The position of each column that we read, without those that only share a name with one."""
    columns = {name: table.headings.index(name) for name in HEADINGS if name in table.headings}
    for name in ("start_s", "end_s"):
        loose = name in columns and _LOOSE_TIME.match(table.written[columns[name]])
        cells = (row[columns[name]] for row in table.rows.values())
        if loose and not any(math.isfinite(_number(cell)) for cell in cells):
            del columns[name]
    if "start_marker" not in columns and {"start_s", "end_s"} <= set(columns):
        columns.pop("end_marker", None)
    unread = [i for i in range(len(table.headings)) if i not in (*columns.values(), table.target)]
    for heading in (table.written[index] for index in unread):
        # Warn or refuse, because silently ignoring a misnamed column of times would give whole
        # files one label.
        words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()).strip()
        if _OTHER_UNIT.fullmatch(words) and not {*_TIMES, "start_marker"} & set(columns):
            raise DatasetError(
                f"{path}: the column '{heading}' is not understood, and no other gives times. "
                "Give seconds in the columns start_s and end_s, or rename it."
            )
        if _LIKE_TIME.search(words):
            log.warning(
                "%s: the column '%s' is not read. If it holds a trial's times, give them as "
                "seconds in start_s and end_s, or as markers in start_marker.",
                *(path, heading[:40]),
            )
    if line := _other_duration(table, columns):
        log.warning(
            "%s: the column '%s' is not read, since on line %d it is not the time up to the end.",
            *(path, table.written[columns.pop("duration_s")][:40], line),
        )
    return columns


def _other_duration(table: Table, columns: dict[str, int]) -> int | None:
    """The first line to show that `duration_s` is the length of something other than the trial."""
    for line, cells in table.rows.items():
        given = {name: cells[index] for name, index in columns.items() if _is_given(cells[index])}
        if "duration_s" not in given or not {"end_s", "end_marker"} & set(given):
            continue
        start_s, end_s, duration_s = (_number(given.get(name, "0")) for name in _TIMES)
        if "end_marker" in given or not abs(start_s + duration_s - end_s) <= _ROUNDING_S:
            return line
    return None


def _is_given(cell: str) -> bool:
    return cell.lower() not in _NOTHING and not _MISSING.fullmatch(cell)


def _number(cell: str) -> float:
    return number(_UNIT_S.sub("", cell))


def _row(line: int, values: dict[str, str], delimiter: str) -> Row:
    for name, value in values.items():
        if name in REQUIRED and not value:
            raise ValueError(f"the {name} is empty. Fill it in, or delete the row.")
        if name in REQUIRED and _MISSING.fullmatch(value) and value not in _PERHAPS_A_NAME:
            raise ValueError(f"the {name} is missing ({value}). Fill it in, or delete the row.")
        if name.endswith("_s") and re.fullmatch(r"#.*[!?]", value):
            raise ValueError(f"{name} is the error {value[:20]}. Mend the cell.")
        if is_garbled(value):
            raise ValueError(f"the {name} has letters that are not UTF-8. Save it as CSV UTF-8.")
        if re.search(r"[\0-\x1f\x7f-\x9f]", value):
            raise ValueError(f"the {name} holds an invisible control character. Type it again.")
        if name != "file" and len(value) > MAX_NAME_CHARACTERS:
            raise ValueError(f"the {name} is over {MAX_NAME_CHARACTERS} letters long. Shorten it.")
    given = {name: value for name, value in values.items() if _is_given(value)}
    cued = _cued(given)
    start_s, end_s, duration_s = (
        _seconds(name, given[name], delimiter, bool(cued)) if name in given else None
        for name in _TIMES
    )
    start_s = start_s or 0.0
    if duration_s is not None:
        end_s = start_s + duration_s
    if end_s is not None and end_s <= start_s and not (cued and cued.end):
        origin = "marker" if cued else "recording's start"
        raise ValueError(f"end_s is not after start_s. Give both from the {origin}.")
    file, subject, label = (values[name] for name in REQUIRED)
    if (scale := given.get("eeg_scale", "").lower()) and scale not in SCALE_NAMES:
        raise ValueError(f"eeg_scale is '{scale}'. Choose from: {', '.join(SCALE_NAMES)}.")
    row = Row(line, file, subject, label, start_s, end_s, given.get("day"), given.get("fit"), cued)
    return row._replace(source_id=given.get("source_id"), eeg_scale=scale or None)


def _cued(given: dict[str, str]) -> Cued | None:
    if "start_marker" not in given:
        if "end_marker" in given:
            raise ValueError("it has an end_marker but no start_marker. Fill that in.")
        return None
    occurrences = []
    for part in re.split(r"[\s,;]+", given["occurrence"]) if "occurrence" in given else ():
        match = re.fullmatch(r"([1-9]\d{0,5})(?:\.0|(?:-|\.\.)([1-9]\d{0,5}))?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise ValueError(
                f"occurrence is '{given['occurrence']}'. Count from 1, as in 3, 2..5 or 1 3."
            )
        occurrences.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return Cued(given["start_marker"], given.get("end_marker"), tuple(occurrences))


def _seconds(name: str, cell: str, delimiter: str, signed: bool) -> float:
    text = _UNIT_S.sub("", cell)
    if delimiter != ";" and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"{name} '{cell}' can be read in two ways. Write it without a comma.")
    if not (-1e8 if signed else 0) <= (seconds := number(text)) < 1e8:
        raise ValueError(
            f"{name} is '{cell[:40]}'. Give seconds from the recording's start, such as 90.5."
        )
    return seconds


def _labels_told_apart_by_markers(rows: list[Row]) -> set[str]:
    """The labels that differ only in spelling, like `A` and `a`, as their markers do."""
    alike: defaultdict[tuple[str, str], set[tuple[str, str]]] = defaultdict(set)
    for row in rows:
        if row.cued:
            alike[label_key(row.label), label_key(row.cued.start)].add((row.label, row.cued.start))
    return {
        label
        for pairs in alike.values()
        if all(len(set(spellings)) > 1 for spellings in zip(*pairs, strict=True))
        for label, _ in pairs
    }


def _one_spelling(path: Path, rows: list[Row], target: str) -> list[Row]:
    subjects = usual_spellings(path, (row.subject for row in rows), person_key)
    all_days = [row.day for row in rows if row.day]
    days = usual_spellings(path, all_days, day_keys(path, dict.fromkeys(all_days)).__getitem__)
    fits = usual_spellings(path, (row.fit for row in rows if row.fit), person_key)
    apart = _labels_told_apart_by_markers(rows)
    labels = {"subject": subjects, "day": days}.get(target) or usual_spellings(
        path, (row.label for row in rows if row.label not in apart), label_key
    )
    return [
        row._replace(
            subject=subjects[row.subject],
            label=labels.get(row.label, row.label),
            day=row.day and days[row.day],
            fit=row.fit and fits[row.fit],
        )
        for row in rows
    ]
