"""Tells from their values which of a file's numbered channels are a Muse's four."""

import numpy as np

from muse_agent.recordings.formats.reader import Reader
from muse_agent.recordings.inference.scale import grid_uv
from muse_agent.recordings.inference.timing import counts_up, to_unix
from muse_agent.samples import CHANNELS, Floats

# The widest Muse table has an Athena's eight inputs, a packet number, a time and a marker.
_MOST_COLUMNS = 11
_ROWS = 600


def name_numbered(source: Reader) -> None:
    """Put `source.channels` right where a counter or a clock is numbered like a channel.

    More than six channels are taken as a Muse's only if the first four lie on its converter's grid,
    that is, if their values are multiples of its step.
    """
    positions = list(source.numbered)
    if not len(CHANNELS) <= len(positions) <= _MOST_COLUMNS:
        return
    values = _first_rows(source, positions)
    columns = {p: v[np.isfinite(v)] for p, v in zip(positions, values.T, strict=True)}
    counters = [position for position in positions if _counts(columns[position])]
    signals = [position for position in positions if position not in counters]
    taken_for_muse = tuple(source.channels) == CHANNELS
    if len(signals) < len(CHANNELS) or _starts_with_a_code([columns[p] for p in signals]):
        if taken_for_muse:
            raise source.error(
                "its columns are ambiguous: one of its numbered channels seems to be a counter. "
                f"Name those of {', '.join(CHANNELS)} with --columns."
            )
        return
    four = signals[: len(CHANNELS)]
    counted = positions[0] in counters
    on_grid = grid_uv(np.concatenate([columns[p] for p in four])) is not None
    if taken_for_muse or (on_grid if len(signals) > 6 else counted):
        source.channels = dict(zip(CHANNELS, four, strict=True))
    if counted and (columns[positions[0]] % 1 == 0).all():
        source.note_counter(positions[0])


def _first_rows(source: Reader, positions: list[int]) -> Floats:
    values = np.empty((0, len(positions)))
    with np.errstate(all="ignore"):
        for rows in source.rows(positions, quiet=True):
            values = np.vstack([values, rows.uv[np.isfinite(rows.uv).any(axis=1)][:_ROWS]])
            if len(values) >= _ROWS:
                break
    return np.where(np.abs(values) < 1e20, values, np.nan)


def _counts(values: Floats) -> bool:
    """Whether these are counts or times. A settling electrode rises too, but not so steadily."""
    if not len(values):
        return False
    whole, steady = (values % 1 == 0).all(), len(values) > 50 and (np.diff(values) >= 0).all()
    return to_unix(float(values[0])) is not None or (counts_up(values) and bool(whole or steady))


def _starts_with_a_code(signals: list[Floats]) -> bool:
    """Whether the first column has only whole numbers, and none of the next four does."""
    whole = [bool((values % 1 == 0).all()) for values in signals[: len(CHANNELS) + 1]]
    # A classic headband's lower rail is the whole number -1000.
    return whole == [True, False, False, False, False] and bool((signals[0] >= 0).all())
