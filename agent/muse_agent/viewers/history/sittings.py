"""The stored feedback sittings, and what can honestly be said of several together. Pure."""

from statistics import median

from msgspec import Struct

from muse_agent.messages import Sitting
from muse_agent.viewers.words import plain

LISTED = 50
# With the task unchanged, single sittings differ widely, so they are only shown in groups.
GROUP, SMALLEST_GROUP = 5, 3
_LEAST_LENGTH_S, _LEAST_USABLE_SHARE = 30, 0.5
_NO_ALPHA = (
    "Your latest sittings showed no alpha rhythm. Many healthy people have little that these "
    "electrodes can pick up, and the tone then follows noise. Try with closed eyes and good "
    "contact behind both ears. If that changes nothing, this feedback is not for you."
)


class StoredSitting(Struct):
    """One sitting as the page lists it.

    `start` is Unix time. `counted` says whether it is good enough, and has the right baseline, to
    count towards progress.
    """

    start: int
    length_s: float
    level: int | None
    db: float | None
    usable_percent: int
    outcome: str
    counted: bool
    note: str


class Group(Struct):
    """The median of the levels of `count` sittings, and the lowest and highest of them."""

    count: int
    median: int
    low: int
    high: int


class Sittings(Struct):
    """`sittings` and `groups` both have the latest first. `progress` puts the groups in words.

    `note` is about the latest attempt, if that ended during its baseline and so never became a
    sitting.
    """

    sittings: list[StoredSitting]
    groups: list[Group]
    progress: str
    no_alpha: str
    note: str


def sittings(stored: list[tuple[int, Sitting]]) -> Sittings:
    """`stored` has each sitting with its start, the latest first."""
    baseline = next((sitting.baseline for _, sitting in stored if sitting.baseline), None)
    listed = [
        _listed(start_s, sitting, baseline) for start_s, sitting in stored if sitting.length_s
    ]
    levels = [one.level for one in listed if one.counted and one.level is not None]
    parts = (levels[at : at + GROUP] for at in range(0, len(levels), GROUP))
    groups = [
        Group(len(part), round(median(part)), min(part), max(part))
        for part in parts
        if len(part) >= SMALLEST_GROUP
    ]
    judged = [sitting.has_alpha for _, sitting in stored if sitting.has_alpha is not None]
    no_alpha = judged and not any(judged[:SMALLEST_GROUP])
    progress = _progress(groups, len(levels)) if listed else ""
    note = stored[0][1].note if stored and not stored[0][1].length_s else None
    return Sittings(listed, groups, progress, _NO_ALPHA if no_alpha else "", plain(note or "", 400))


def _listed(start_s: int, sitting: Sitting, baseline: str | None) -> StoredSitting:
    level = sitting.median_level
    good = sitting.length_s >= _LEAST_LENGTH_S and sitting.usable_share >= _LEAST_USABLE_SHARE
    return StoredSitting(
        start=start_s,
        length_s=sitting.length_s,
        level=None if level is None else round(level),
        db=sitting.median_db,
        usable_percent=round(100 * sitting.usable_share),
        outcome=sitting.outcome,
        counted=good and level is not None and sitting.baseline == baseline,
        note=plain(sitting.note or "", 400),
    )


def _progress(groups: list[Group], counted: int) -> str:
    if not groups:
        return (
            f"One sitting means little. A median appears after {SMALLEST_GROUP} with good signal "
            f"and the same baseline, and you have {counted}."
        )
    now = groups[0]
    text = (
        f"Your last {now.count} sittings had a median level of {now.median}, "
        f"and ranged from {now.low} to {now.high}."
    )
    if len(groups) == 1:
        return text
    then = groups[1]
    text += f" The {then.count} before had {then.median}, from {then.low} to {then.high}."
    if now.low <= then.high and then.low <= now.high:
        text += " The ranges overlap, so any difference may be chance."
    return text
