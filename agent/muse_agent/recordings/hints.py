"""What a user may say of a file that does not say it itself."""

from dataclasses import dataclass

from muse_agent.errors import RecordingError

MIN_RATE_HZ = 100
MAX_RATE_HZ = 20_000
# `inference.scale.SCALES` says what each of these means.
SCALE_NAMES = ("microvolts", "classic", "athena", "muse-2014", "brainflow-athena", "volts")


@dataclass(frozen=True)
class Hints:
    """The options that settle how a file is read. Raises RecordingError if they make no sense.

    Attributes:
        columns: Those of TP9, AF7, AF8 and TP10, each a heading or a number counted from 1.
        rate_hz: The rate of the file's rows, whatever its timestamps or its header say.
        scale: One of `SCALE_NAMES`, whatever the values suggest.
        source: Which headband to read from a file that holds several, as `inspect` names it.
        aux_column: The column of the auxiliary electrode, given like those in `columns`.
    """

    columns: tuple[str, ...] = ()
    rate_hz: float | None = None
    scale: str | None = None
    source: str | None = None
    aux_column: str | None = None

    def __post_init__(self) -> None:
        if self.columns and not len(self.columns) == len(set(self.columns)) == 4:
            raise RecordingError(
                "--columns takes four different columns: those of TP9, AF7, AF8 and TP10, "
                "by heading or by number, such as 2,3,4,5. A fifth is that of AUX."
            )
        if self.rate_hz is not None and not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise RecordingError(f"--rate takes {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, such as 256.")
        if self.scale is not None and self.scale not in SCALE_NAMES:
            raise RecordingError(
                f"'{self.scale[:40]}' is not a scale. Choose from: {', '.join(SCALE_NAMES)}."
            )


NO_HINTS = Hints()
