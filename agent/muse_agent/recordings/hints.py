"""What a user may say of a file that does not say it itself."""

from dataclasses import dataclass

from muse_agent.errors import RecordingError

MIN_RATE_HZ = 100
MAX_RATE_HZ = 20_000


@dataclass(frozen=True)
class Hints:
    """The options `--columns` and `--rate`. Raises RecordingError if they make no sense.

    Attributes:
        columns: Those of TP9, AF7, AF8 and TP10, each a heading or a number counted from 1.
        rate_hz: The rate of the file's rows, whatever its timestamps or its header say.
    """

    columns: tuple[str, ...] = ()
    rate_hz: float | None = None

    def __post_init__(self) -> None:
        if self.columns and not len(self.columns) == len(set(self.columns)) == 4:
            raise RecordingError(
                "--columns takes four different columns: those of TP9, AF7, AF8 and TP10, "
                "by heading or by number, such as 2,3,4,5."
            )
        if self.rate_hz is not None and not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise RecordingError(f"--rate takes {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, such as 256.")


NO_HINTS = Hints()
