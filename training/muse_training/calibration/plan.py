"""What a calibration cues, in which order and for how long."""

import random
from dataclasses import dataclass

from muse_agent.errors import MuseError

RATINGS = ("1", "2", "3", "4", "5")
MAX_NAMES = 50
MAX_NAME_LENGTH = 100
# With fewer blocks of a label, none can be held out and still leave two to learn from.
MIN_ROUNDS = 3
# Home Assistant reads these as "no value".
_RESERVED = ("none", "unknown", "unavailable")


@dataclass(frozen=True)
class Plan:
    """A schedule of rounds. Each round has one block for every name.

    Attributes:
        names: The labels, or in trial mode the stimuli.
        rated: Whether this is trial mode, in which each block is followed by a rest and then a
            rating, which becomes its label.
    """

    names: tuple[str, ...]
    rated: bool
    countdown_s: int
    block_s: int
    rest_s: int

    @property
    def round_s(self) -> int:
        return len(self.names) * (self.countdown_s + self.block_s + self.rated * self.rest_s)

    def rounds_in(self, minutes: float) -> int:
        return max(MIN_ROUNDS, round(60 * minutes / self.round_s))

    def midway(self, n_blocks: int) -> int | None:
        """How many blocks come before the headband is refitted: half, in whole rounds."""
        return n_blocks // len(self.names) // 2 * len(self.names) or None

    def cues(self, rounds: int, seed: int | None) -> list[str]:
        """The order of the blocks. Each round is shuffled, so that slow drift favours no name."""
        order = random.Random(seed)
        return [name for _ in range(rounds) for name in order.sample(self.names, len(self.names))]


def parse_names(text: str, option: str, at_least: int) -> tuple[str, ...]:
    """The names in a comma-separated list. Raises MuseError."""
    names = tuple(check_name(part, option) for part in text.split(",") if part.strip())
    if not at_least <= len(names) <= MAX_NAMES:
        raise MuseError(f"{option} takes {at_least} to {MAX_NAMES} names, with commas between.")
    if len({name.casefold() for name in names}) < len(names):
        raise MuseError(f"{option} holds a name twice. Give each once.")
    return names


def check_name(text: str, option: str) -> str:
    """`text` trimmed, if it stays plain text in a terminal, a spreadsheet and Home Assistant."""
    name = " ".join(text.split())
    if not (name[:1].isalnum() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise MuseError(
            f"{option} cannot hold {name[:40]!r}. Start a name with a letter or digit, "
            f"and keep it to {MAX_NAME_LENGTH} printable characters."
        )
    if name.lower() in _RESERVED:
        raise MuseError(f"{option} cannot hold {name!r}, which means no value. Use another word.")
    return name
