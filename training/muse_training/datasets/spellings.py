"""Merges the different spellings of one person, label or day.

If they were kept apart, the same person or sitting could end up on both sides of a split.
"""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from muse_training.datasets.base import DatasetError

log = logging.getLogger(__name__)

# Spreadsheets count days from this date. Only numbers in the years 2000 to 2099 are taken as dates.
_SPREADSHEET_EPOCH, _DAY_NUMBERS = date(1899, 12, 30), range(36526, 73051)
_CLOCK = re.compile(r"[t\s,]*\d{1,2}:\d\d.*")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_THREE_NUMBERS = re.compile(r"(\d{1,4})\D{1,2}(\d{1,2})\D{1,2}(\d{1,4})[.日일]?")
# How each month's name starts in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "d[ei][cz]"),
)


def label_key(label: str) -> str:
    """The same for `Eyes open` and `eyes_open`, or `1`, `01` and `1.0`; not for `1` and `-1`."""
    text = unicodedata.normalize("NFKC", label).casefold()
    text = re.sub(r"(?<=[^\W\d])\.$", "", text)
    text = re.sub(r"(?<=\d)[.,]0+$", "", text) if re.fullmatch(r"-?\d+[.,]0{1,2}", text) else text
    text = re.sub(r"(?<![\d.,])0+(?=\d)", "", text)
    text = re.sub(r"(?<=\d)[\s_-]+(?=\d)", "|", text)
    return re.sub(r"[\s_]+|(?<=[^\W\d])[.-](?=[^\W\d])", "", text)


def person_key(name: str) -> str:
    """Like `label_key`, and also the same for `P-01` and `p1`, or `Zoë` and `Zoe`."""
    return label_key(re.sub(r"(?<=[^\W\d])[.#-](?=\d)", "", _unaccented(name)))


def _unaccented(text: str) -> str:
    return re.sub(r"(?<=[A-Za-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFD", text))


def usual_spellings(path: Path, names: Iterable[str], key: Callable[[str], str]) -> dict[str, str]:
    """The commonest spelling of each name, with a warning for every other."""
    by_key: dict[str, str] = {}
    usual = {}
    for name, _ in Counter(names).most_common():
        usual[name] = by_key.setdefault(key(name), name)
        if usual[name] != name:
            log.warning("%s: taking '%s' as '%s'", path, name, usual[name])
    return usual


def day_keys(path: Path, days: Collection[str]) -> dict[str, str]:
    """A key for each day, by which dates compare as dates. Raises DatasetError.

    Whether 01/02/2026 starts with the day or the month is inferred from the other dates.
    """
    readings = {day: _dates(day) for day in days}
    sure = {a or b for a, b in readings.values() if a == b or not (a and b)} - {None}
    open_days = [day for day, (a, b) in readings.items() if a and b and a != b]
    # Each order gets a vote from every date that makes sense only in that order. If that settles
    # nothing, it gets one from every ambiguous date that it makes equal to an unambiguous one.
    only = [sum(not pair[1 - i] and bool(pair[i]) for pair in readings.values()) for i in (0, 1)]
    meets = [sum(readings[day][i] in sure for day in open_days) for i in (0, 1)]
    votes = only if (only[0] > 0) != (only[1] > 0) else meets
    if votes[0] == votes[1] and any(meets):
        day = next(day for day in open_days if sure & set(readings[day]))
        raise DatasetError(
            f"{path}: the day '{day}' may be {readings[day][0]} or {readings[day][1]}. "
            "Write it in one of those ways."
        )
    order = int(votes[1] > votes[0])
    dates = {day: pair[order] or pair[1 - order] for day, pair in readings.items()}
    # A spreadsheet shows a date without its year as 22-Dec.
    by_month = {(found.month, found.day): found for found in dates.values() if found}
    for day in days:
        if not dates[day] and (short := _dates(f"{day} 2000", named_month=True)[0]):
            dates[day] = by_month.get((short.month, short.day), short)
    return {day: str(found or person_key(day)) for day, found in dates.items()}


def _dates(day: str, named_month: bool = False) -> tuple[date | None, date | None]:
    """Two readings of a date: with the day before the month, and with it after."""
    text = _CLOCK.sub("", _unaccented(day).casefold()).strip()
    text = _WEEKDAY.sub("", text).strip(" ,.")
    numbers = [int(part) for part in re.findall(r"\d+", text)]
    words = [word for word in re.findall(r"[a-z]+", text) if len(word) > 2]
    months = [i for i, name in enumerate(_MONTHS, 1) if words and re.match(name, words[0])]
    if months and len(words) == 1 and len(numbers) == 2:
        found = _date(*((numbers[0], months[0], numbers[1])[:: 1 if numbers[0] > 31 else -1]))
    elif named_month:
        found = None
    elif re.fullmatch(r"20\d{6}", text):
        found = _date(int(text[:4]), int(text[4:6]), int(text[6:]))
    elif re.fullmatch(r"\d{5}([.,]\d+)?", text) and numbers[0] in _DAY_NUMBERS:
        found = _SPREADSHEET_EPOCH + timedelta(numbers[0])
    elif not (match := _THREE_NUMBERS.fullmatch(text)):
        found = None
    elif len(match[1]) == 4:
        found = _date(*numbers)
    elif "." in text or len(match[3]) < 2:
        found = _date(*numbers[::-1]) if len(match[3]) > 1 else None
    else:
        return _date(*numbers[::-1]), _date(numbers[2], numbers[0], numbers[1])
    return found, found


def _date(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError, OverflowError):
        return date(year + 2000 * (year < 100), month, day)
    return None
