"""What a reader of one file format provides. `sampled.py` does the rest for all of them."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muse_agent.errors import RecordingError, printable
from muse_agent.recordings.markers import Cues
from muse_agent.samples import Floats

log = logging.getLogger(__name__)

MAX_CHANNELS = 1024


class Rows(NamedTuple):
    """Samples as a file has them.

    Attributes:
        times: Shape (rows,), on the file's clock and in its unit; NaN where there is none.
        uv: Shape (rows, channels), with the tool's offset and scale; NaN where a value was lost.
        lost: How many samples the file says were left out before each row; infinite for a gap.
    """

    times: Floats
    uv: Floats
    lost: Floats | None = None

    @classmethod
    def damage(cls, n_channels: int) -> "Rows":
        """One empty row, which stands for a loss of unknown length."""
        return cls(np.full(1, np.nan), np.full((1, n_channels), np.nan), np.full(1, np.inf))


class Reader(ABC):
    """A file of samples. Raises RecordingError when opened or read.

    Attributes:
        format: Its kind, as `inspect` shows it.
        channels: The position of each EEG channel, by name.
        labels: The heading at each position, be it EEG or not; empty where there is none.
        sources: The names of its headbands, if it holds several.
        source: The one of those that is read.
        numbered: The positions of all its numbered channels in order, if none has a name.
        rate_hz: The rate that it declares, if it does.
        unit_s: Seconds in the unit of its times, if it says.
        origin_s: The Unix time at which its clock read zero, if known.
        centred_jitter: Whether its timestamps can be early as well as late, as we assume of LSL's.
        battery_percent: The first reading in the rows read so far.
    """

    format: str
    channels: dict[str, int]
    labels: Sequence[str]
    sources: Sequence[str] = ()
    source: str | None = None
    numbered: Sequence[int] = ()
    rate_hz: float | None = None
    unit_s: float | None = None
    origin_s: float | None = None
    centred_jitter = False
    battery_percent: float | None = None

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def rows(
        self, positions: Sequence[int], quiet: bool = False, cues: Cues | None = None
    ) -> Iterator[Rows]:
        """The channels at `positions`, block by block. Warns of damage unless `quiet`.

        Markers are added to `cues`, each no later than the block that holds its row.
        """

    def note_counter(self, position: int) -> None:  # noqa: B027
        """Note that the numbered column at `position` counts packets or samples."""

    def choose(self, names: Sequence[Sequence[str]], wanted: str | None, default: int) -> int:
        """Which of the file's headbands to read. Sets `sources` and `source`.

        Args:
            names: What each headband may be called, the best name first.
            wanted: The user's choice, if there is one: a name, or a number counted from 1.
        """
        # BlueMuse gives every headband the same source id, and muse-lsl the same name.
        counts = Counter(name for own in names for name in set(own))
        unique = [[name for name in own if name and counts[name] == 1] for own in names]
        shown = [own[0] if own else str(number) for number, own in enumerate(unique, 1)]
        listing = printable(", ".join(shown[:12]))
        chosen = default
        if wanted is not None:
            fitting = [index for index, own in enumerate(unique) if wanted in own]
            fitting += [index for index in range(len(names)) if wanted == str(index + 1)]
            if not fitting:
                raise self.error(
                    f"it has no single EEG source called '{printable(wanted[:80])}'. "
                    f"Give --source one of: {listing}."
                )
            chosen = fitting[0]
        elif len(names) > 1:
            log.warning(
                "%s holds %d EEG sources: %s. Reading %s; choose another with --source.",
                *(self.path, len(names), listing, printable(shown[chosen])),
            )
        if len(names) > 1:
            self.sources, self.source = shown, shown[chosen]
        return chosen

    def error(self, problem: str) -> RecordingError:
        return RecordingError(f"{self.path}: {problem}")
