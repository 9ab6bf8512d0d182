"""Adds messages up. The wearing, Home Assistant's summary and the page's history all use this."""

from collections import Counter, defaultdict
from statistics import fmean, median

from muse_agent.messages import (
    Bands,
    Contact,
    Event,
    FurtherState,
    Gesture,
    Message,
    Motion,
    Pulse,
    Quality,
    State,
)

# The main model's key, in dictionaries that hold each further model under its name.
MAIN = None


def band_shares(bands: Bands, quality: Quality | None) -> dict[str, float]:
    """Each band's mean share over the electrodes that touch; empty if the headband is not worn."""
    if quality is None or not quality.worn:
        return {}
    usable = {
        band: [share for name, share in row.items() if quality.contact.get(name, "bad") != "bad"]
        for band, row in bands.relative.items()
    }
    return {band: fmean(shares) for band, shares in usable.items() if shares}


class Tally:
    """The sums over a stretch of one headband's messages. Its size does not grow with the stretch.

    Each `Quality` counts as one second, spent under each model's latest state. Labels, bands,
    blinks, gestures, pulse and movement count only while the headband is worn.

    Args:
        before: The tally of the stretch before, whose latest quality and states still stand.

    Attributes:
        quality: The latest one.
        labels: The current label of `MAIN` and of each further model; None if it has none.
        label_s: For each of those, how many seconds it has spent under each label.
    """

    def __init__(self, before: "Tally | None" = None) -> None:
        self.quality: Quality | None = before.quality if before else None
        self.labels: dict[str | None, str | None] = dict(before.labels) if before else {}
        self.seconds = self.worn_s = self.moving_s = self.blinks = 0
        self.label_s: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
        self.gestures: Counter[str] = Counter()
        self._grades: defaultdict[str, Counter[Contact]] = defaultdict(Counter)
        self._band_sums: dict[str, tuple[float, int]] = {}
        self._bpm: Counter[float] = Counter()

    def add(self, message: Message) -> None:
        if isinstance(message, State):
            self.labels[MAIN] = message.label
        elif isinstance(message, FurtherState):
            self.labels[message.model] = message.label
        elif isinstance(message, Quality):
            self._add_second(message)
        elif self.quality and self.quality.worn:
            self._add_measurement(message)

    @property
    def contact(self) -> dict[str, Contact]:
        """The grade that each electrode had most often."""
        return {name: grades.most_common(1)[0][0] for name, grades in self._grades.items()}

    @property
    def bands(self) -> dict[str, float]:
        """Each band's mean share of the power, from 0 to 1."""
        return {band: total / count for band, (total, count) in self._band_sums.items()}

    @property
    def pulse_s(self) -> int:
        """In how many seconds a pulse was measured."""
        return self._bpm.total()

    @property
    def mean_bpm(self) -> float | None:
        return fmean(self._bpm.keys(), self._bpm.values()) if self._bpm else None

    @property
    def median_bpm(self) -> float | None:
        return median(self._bpm.elements()) if self._bpm else None

    def _add_second(self, quality: Quality) -> None:
        self.quality = quality
        self.seconds += 1
        for name, grade in quality.contact.items():
            self._grades[name][grade] += 1
        if quality.worn:
            self.worn_s += 1
            for model, label in self.labels.items():
                times = self.label_s[model]
                if label is not None:
                    times[label] += 1

    def _add_measurement(self, message: Message) -> None:
        if isinstance(message, Bands):
            for band, share in band_shares(message, self.quality).items():
                total, count = self._band_sums.get(band, (0.0, 0))
                self._band_sums[band] = total + share, count + 1
        elif isinstance(message, Event):
            self.blinks += message.event_type == "blink"
        elif isinstance(message, Gesture):
            self.gestures[message.gesture] += 1
        elif isinstance(message, Pulse) and message.bpm:
            self._bpm[round(message.bpm, 1)] += 1
        elif isinstance(message, Motion):
            self.moving_s += message.moving
