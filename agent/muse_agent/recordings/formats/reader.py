"""What a reader of one file format provides. `sampled.py` does the rest for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from muse_agent.errors import RecordingError
from muse_agent.recordings.markers import Cues
from muse_agent.samples import Floats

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


class Reader(ABC):
    """A file of samples. Raises RecordingError when opened or read.

    Attributes:
        format: Its kind, as `inspect` shows it.
        channels: The position of each EEG channel, by name.
        numbered: The positions of all its numbered channels in order, if none has a name.
        rate_hz: The rate that it declares, if it does.
        unit_s: Seconds in the unit of its times, if it says.
        origin_s: The Unix time at which its clock read zero, if known.
        battery_percent: The first reading in the rows read so far.
    """

    format: str
    channels: dict[str, int]
    numbered: Sequence[int] = ()
    rate_hz: float | None = None
    unit_s: float | None = None
    origin_s: float | None = None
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
        """Learn that a numbered channel counts packets or samples."""

    def error(self, problem: str) -> RecordingError:
        return RecordingError(f"{self.path}: {problem}")
