"""The rows of a labels.csv, checked, with one spelling for each name."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

from muse_agent.recordings.formats.tables.cells import number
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

# As R, pandas and spreadsheets in several languages write it. Na and Nan are people's names.
_MISSING = re.compile(r"NA|na|NaN|nan|NAN|NULL|<NA>|(?i:n/a|#n/?[advb]|#н/д|#[^\W\d][\w/]*[!?])")
_NOTHING = ("", "na", "nan", "nat", "null", "none", "-", "?")
_SURELY_TIME = re.compile(r"^(start|end|stop|onset|duration)|\b(start|begin|onset|t ?m(in|ax))\b")
_PERHAPS_TIME = re.compile(
    r"start|begin|time|durat|offset|length|latency|marker|(first|last) sample"
    r"|anfang|dauer|d[eé]but|dur[eé]e|ini[cz]io"
    r"|\b(t ?\d?|m?s|secs?|seconds|min(utes)?|samples|from|to|until|end|stop|von|bis|fin[ae]?l?)\b"
)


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


def read_labels(path: Path, target: str = "label") -> list[Row]:
    """The rows that have a value in the column `target`. Raises DatasetError."""
    table, rows, unlabelled = read_table(path, target), [], []
    _check_unread_columns(path, table)
    heading = table.headings[table.target]
    for line, cells in table.rows.items():
        values = {n: cell for n, cell in zip(table.headings, cells, strict=True) if n in HEADINGS}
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
    return _one_spelling(path, rows, heading)


def _check_unread_columns(path: Path, table: Table) -> None:
    """Left unread, a misnamed column of times would label whole files."""
    known = set(table.headings) & set(HEADINGS)
    timed = bool(
        {"start_s", "start_marker"} & known and {"end_s", "duration_s", "end_marker"} & known
    )
    for index, heading in enumerate(table.headings):
        if heading in known or index == table.target:
            continue
        words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()).strip()
        if _SURELY_TIME.search(words) and not timed:
            raise DatasetError(
                f"{path}: the column '{heading[:40]}' is not understood. "
                "Give seconds in the columns start_s and end_s, or rename it."
            )
        if _SURELY_TIME.search(words) or _PERHAPS_TIME.search(words):
            log.warning(
                "%s: the column '%s' is not read. Times go in start_s and end_s, and markers in "
                "start_marker.",
                *(path, heading[:40]),
            )


def _row(line: int, values: dict[str, str], delimiter: str) -> Row:
    for name, value in values.items():
        if name in REQUIRED and not value:
            raise ValueError(f"the {name} is empty. Fill it in, or delete the row.")
        if name in REQUIRED and _MISSING.fullmatch(value):
            raise ValueError(f"the {name} is missing ({value}). Fill it in, or delete the row.")
        if name.endswith("_s") and re.fullmatch(r"#.*[!?]", value):
            raise ValueError(f"{name} is the error {value[:20]}. Mend the cell.")
        if is_garbled(value):
            raise ValueError(f"the {name} has letters that are not UTF-8. Save it as CSV UTF-8.")
        if re.search(r"[\0-\x1f\x7f-\x9f]", value):
            raise ValueError(f"the {name} holds an invisible control character. Type it again.")
        if name != "file" and len(value) > MAX_NAME_CHARACTERS:
            raise ValueError(f"the {name} is over {MAX_NAME_CHARACTERS} letters long. Shorten it.")
    given = {
        n: v for n, v in values.items() if v.lower() not in _NOTHING and not _MISSING.fullmatch(v)
    }
    cued = _cued(given)
    start_s, end_s, duration_s = (
        _seconds(name, given[name], delimiter, bool(cued)) if name in given else None
        for name in ("start_s", "end_s", "duration_s")
    )
    start_s = start_s or 0.0
    if duration_s is not None:
        if (cued and cued.end) or (end_s is not None and abs(start_s + duration_s - end_s) > 0.1):
            raise ValueError("duration_s disagrees with the end. Give only one of them.")
        end_s = start_s + duration_s
    if end_s is not None and end_s <= start_s and not (cued and cued.end):
        origin = "marker" if cued else "recording's start"
        raise ValueError(f"end_s is not after start_s. Give both from the {origin}.")
    file, subject, label = (values[name] for name in REQUIRED)
    return Row(line, file, subject, label, start_s, end_s, given.get("day"), given.get("fit"), cued)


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
    text = re.sub(r"\s*s(ecs?|econds?)?$", "", cell)
    if delimiter != ";" and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"{name} '{cell}' can be read in two ways. Write it without a comma.")
    if not (-1e8 if signed else 0) <= (seconds := number(text)) < 1e8:
        raise ValueError(
            f"{name} is '{cell[:40]}'. Give seconds from the recording's start, such as 90.5."
        )
    return seconds


def _one_spelling(path: Path, rows: list[Row], target: str) -> list[Row]:
    subjects = usual_spellings(path, (row.subject for row in rows), person_key)
    all_days = [row.day for row in rows if row.day]
    days = usual_spellings(path, all_days, day_keys(path, dict.fromkeys(all_days)).__getitem__)
    fits = usual_spellings(path, (row.fit for row in rows if row.fit), person_key)
    labels = {"subject": subjects, "day": days}.get(target) or usual_spellings(
        path, (row.label for row in rows), label_key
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
