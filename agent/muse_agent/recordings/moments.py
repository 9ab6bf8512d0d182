"""Reads the times that a user gives to `--from` and `--to`."""

import re
from datetime import datetime, time, timedelta

from muse_agent.errors import RecordingError
from muse_agent.recordings.inference.timing import UNIX_RANGE_S
from muse_agent.recordings.recording import Recording

_AMOUNT = re.compile(r"(\d{1,12}(?:\.\d*)?|\.\d+) ?(s|m|min|h|)")
_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600}

# Seconds from the start, a time of day, or a date with a time.
Moment = float | time | datetime


def parse_moment(text: str) -> Moment:
    """Parse a moment, or raise ValueError. A number far too large for an offset is Unix time."""
    text = text.strip()
    if match := _AMOUNT.fullmatch(text):
        seconds = float(match[1]) * _UNITS_S[match[2]]
        is_unix = UNIX_RANGE_S[0] < seconds < UNIX_RANGE_S[1]
        return datetime.fromtimestamp(seconds).astimezone() if is_unix else seconds
    if re.match(r"\d{1,2}:", text):
        return time.fromisoformat(text if text[2] == ":" else f"0{text}")
    moment = datetime.fromisoformat(text)
    if not 1971 < moment.year < 3000:
        raise ValueError("the year is out of range")
    return moment


def seconds_into(recording: Recording, moment: Moment, zero_s: float, after_s: float) -> float:
    """A moment as seconds from the first sample. Without a zone it is in local time.

    Args:
        zero_s: Where a number of seconds counts from.
        after_s: A time of day means its next occurrence after this, if the recording gets that far.
    """
    if isinstance(moment, float):
        return zero_s + moment
    table = recording.timetable()
    if not UNIX_RANGE_S[0] < table.clock_s(table.rows) < UNIX_RANGE_S[1]:
        raise RecordingError(f"{recording.path} has no date. Give seconds from its start.")
    if isinstance(moment, time):
        after_s, last_s = (table.clock_s(row) for row in (table.row(after_s), table.rows))
        day = datetime.fromtimestamp(max(after_s, UNIX_RANGE_S[0]), moment.tzinfo).date()
        today = datetime.combine(day, moment)
        tomorrow = today + timedelta(days=1)
        # 22:00 for a night that began at 22:10 means its start, but 07:00 means the morning.
        early_s, late_s = after_s - today.timestamp(), tomorrow.timestamp() - last_s
        moment = tomorrow if early_s > max(0.0, late_s) else today
    return table.when_clock_read(moment.timestamp())
