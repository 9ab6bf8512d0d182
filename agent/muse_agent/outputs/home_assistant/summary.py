"""A slow, rounded digest of a headband's messages, for a recorder that stores every change."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from statistics import fmean, median
from typing import get_args

from muse_agent.errors import printable
from muse_agent.messages import (
    Bands,
    Contact,
    Event,
    Link,
    Message,
    Motion,
    Pulse,
    Quality,
    Reason,
    State,
    Status,
)

NO_SIGNAL = "no_signal"
ABSTENTIONS: tuple[str, ...] = (*get_args(Reason), NO_SIGNAL)
# `Quality`, `Bands`, `Pulse` and `Motion` come once a second, so these counts are seconds too.
PERIOD = 30
_WORN_AFTER, _STILL_AFTER = 3, 5
_BLINK_SPAN, _LEAST_BLINK_SPAN = 120, 20
_LEAST_PULSES = 5
_ANGLE_STEP_DEG = 5
# Home Assistant gives the first three a meaning of its own.
_RESERVED = {"none", "unknown", "unavailable", *ABSTENTIONS}


class Summary(Message, tag="summary", kw_only=True):
    """What Home Assistant's sensors read. What is not known is null or left out.

    `state` is the settled label, or why there is none; `bands_percent` is a mean over 30 s,
    `bpm` a median over 30 s, and `blinks_per_min` covers up to 2 min. The angles are those of the
    head at rest. `problem` is that of `status`.
    """

    state: str
    worn: bool
    contact: dict[str, Contact]
    bands_percent: dict[str, int]
    battery_percent: int | None
    link: Link
    problem: str | None = None
    blinks_per_min: int | None = None
    bpm: int | None = None
    moving: bool | None = None
    pitch_deg: int | None = None
    roll_deg: int | None = None


def state_names(labels: Iterable[str]) -> dict[str, str]:
    """A distinct state for each label: the label itself, unless Home Assistant would misread it."""
    tidy = {label: " ".join(printable(label).split()) for label in labels}
    names = {a: a for a, b in tidy.items() if a == b and a.lower() not in _RESERVED}
    for label, text in tidy.items():
        name = f"label_{text}"
        while label not in names and name in names.values():
            name += "_"
        names.setdefault(label, name)
    return {label: names[label] for label in tidy}


def band_shares(bands: Bands, quality: Quality | None) -> dict[str, float]:
    """Each band's mean share over the electrodes that touch; empty if the headband is not worn."""
    if quality is None or not quality.worn:
        return {}
    usable = {
        band: [share for name, share in row.items() if quality.contact.get(name, "bad") != "bad"]
        for band, row in bands.relative.items()
    }
    return {band: fmean(shares) for band, shares in usable.items() if shares}


class Summariser:
    """State, link, problem and motion pass at once, `worn` after 3 s, and the rest once a period.

    Attributes:
        names: `state_names` of the current model; empty until the first `Status`.
    """

    def __init__(self, id: str) -> None:
        self.names: dict[str, str] = {}
        self._id = id
        self._link: Link = "searching"
        self._problem: str | None = None
        self._battery_percent: float | None = None
        self._shown_battery_percent: float | None = None
        self._state: State | None = None
        self._forget_signal()

    def update(self, message: Message) -> None:
        if isinstance(message, State):
            self._state = message
        elif isinstance(message, Quality):
            self._on_quality(message)
        elif isinstance(message, Bands):
            for band, share in band_shares(message, self._quality).items():
                self._shares[band].append(share)
        elif isinstance(message, Event):
            if message.event_type == "blink" and self._blinks:
                self._blinks[-1] += 1
        elif isinstance(message, Pulse):
            if message.bpm is not None:
                self._pulses_bpm.append(message.bpm)
        elif isinstance(message, Motion):
            self._on_motion(message)
        elif isinstance(message, Status):
            self._problem = message.problem
            self.names = state_names(message.labels)
            self._battery_percent = message.battery_percent
            if None in (self._shown_battery_percent, message.battery_percent):
                self._shown_battery_percent = message.battery_percent
            if self._link == "streaming" != message.link:
                self._forget_signal()
            # A headband at the edge of range swings between these two for hours.
            self._link = "searching" if message.link == "connecting" else message.link

    def summary(self, with_label: bool = True) -> Summary:
        state, battery_percent = self._state, self._shown_battery_percent
        if self._link != "streaming":
            name = NO_SIGNAL
        elif state and state.label in self.names and with_label:
            name = self.names[state.label]
        else:
            name = (state and state.reason) or "warming_up"
        return Summary(
            id=self._id,
            state=name,
            worn=self._worn,
            contact=self._contact,
            bands_percent=self._bands_percent,
            battery_percent=None if battery_percent is None else round(battery_percent),
            link=self._link,
            problem=self._problem,
            blinks_per_min=self._blinks_per_min,
            bpm=self._bpm,
            moving=None if self._still_for is None else self._still_for < _STILL_AFTER,
            pitch_deg=self._angles_deg[0] if self._angles_deg else None,
            roll_deg=self._angles_deg[1] if self._angles_deg else None,
        )

    def _forget_signal(self) -> None:
        self._quality: Quality | None = None
        self._worn, self._dissent = False, 0
        self._contact: dict[str, Contact] = {}
        self._bands_percent: dict[str, int] = {}
        self._qualities: list[Quality] = []
        self._shares: defaultdict[str, list[float]] = defaultdict(list)
        self._blinks: deque[int] = deque(maxlen=_BLINK_SPAN)  # In each second worn.
        self._blinks_per_min: int | None = None
        self._pulses_bpm: deque[float] = deque(maxlen=PERIOD)
        self._bpm: int | None = None
        self._still_for: int | None = None
        self._angles_deg: tuple[int, int] | None = None

    def _on_motion(self, motion: Motion) -> None:
        if motion.moving:
            self._still_for = 0
            return
        self._still_for = _STILL_AFTER if self._still_for is None else self._still_for + 1
        new, old = (round(motion.pitch_deg), round(motion.roll_deg)), self._angles_deg
        # Round the circle, since a headband that lies upside down swings between 180 and -180.
        if not old or any(
            abs((a - b + 180) % 360 - 180) >= _ANGLE_STEP_DEG for a, b in zip(new, old, strict=True)
        ):
            self._angles_deg = new

    def _on_quality(self, quality: Quality) -> None:
        self._quality = quality
        self._qualities.append(quality)
        self._dissent = self._dissent + 1 if quality.worn != self._worn else 0
        if self._dissent >= _WORN_AFTER:
            self._worn, self._dissent, self._qualities = quality.worn, 0, [quality]
            self._end_period()
        elif len(self._qualities) >= PERIOD or not self._contact:
            self._end_period()
        if self._worn and quality.worn:
            self._blinks.append(0)

    def _end_period(self) -> None:
        self._contact = {
            name: Counter(q.contact.get(name, "bad") for q in self._qualities).most_common(1)[0][0]
            for name in self._qualities[-1].contact
        }
        self._bands_percent = {
            band: round(100 * fmean(shares)) for band, shares in self._shares.items() if self._worn
        }
        self._shown_battery_percent = self._battery_percent
        if not self._worn:
            self._blinks.clear()
        counted = len(self._blinks) >= _LEAST_BLINK_SPAN
        self._blinks_per_min = round(60 * fmean(self._blinks)) if counted else None
        measured = self._worn and len(self._pulses_bpm) >= _LEAST_PULSES
        self._bpm = round(median(self._pulses_bpm)) if measured else None
        self._pulses_bpm.clear()
        self._qualities.clear()
        self._shares.clear()
