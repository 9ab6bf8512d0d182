"""A slow, rounded digest of a headband's messages, for a recorder that stores every change."""

from collections import deque
from collections.abc import Iterable
from typing import get_args

from muse_agent.errors import printable
from muse_agent.messages import (
    Contact,
    Link,
    Message,
    Motion,
    Quality,
    Reason,
    State,
    Status,
    Summary,
)
from muse_agent.tally import Tally

NO_SIGNAL = "no_signal"
ABSTENTIONS: tuple[str, ...] = (*get_args(Reason), NO_SIGNAL)
# `Quality`, `Bands`, `Pulse` and `Motion` come once a second, so these counts are seconds too.
PERIOD = 30
_WORN_AFTER, _STILL_AFTER = 3, 5
_BLINK_PERIODS, _LEAST_BLINK_SPAN = 4, 20
_LEAST_PULSES = 5
_ANGLE_STEP_DEG = 5
# Home Assistant gives the first three a meaning of its own.
_RESERVED = {"none", "unknown", "unavailable", *ABSTENTIONS}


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
        self._tally.add(message)
        if isinstance(message, State):
            self._state = message
        elif isinstance(message, Quality):
            self._on_quality(message)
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
        self._tally = Tally()
        self._periods: deque[Tally] = deque(maxlen=_BLINK_PERIODS)
        self._worn, self._dissent = False, 0
        self._contact: dict[str, Contact] = {}
        self._bands_percent: dict[str, int] = {}
        self._blinks_per_min: int | None = None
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
        self._dissent = self._dissent + 1 if quality.worn != self._worn else 0
        if self._dissent >= _WORN_AFTER:
            self._worn, self._dissent = quality.worn, 0
            self._periods.clear()
            self._end_period()
            # The grades from before it was put on or taken off say nothing about it now.
            self._contact = quality.contact
        elif self._tally.seconds >= PERIOD or not self._contact:
            self._end_period()

    def _end_period(self) -> None:
        tally, self._tally = self._tally, Tally(self._tally)
        self._contact = tally.contact
        self._shown_battery_percent = self._battery_percent
        self._bands_percent, self._blinks_per_min, self._bpm = {}, None, None
        if not self._worn:
            return
        self._bands_percent = {band: round(100 * share) for band, share in tally.bands.items()}
        self._periods.append(tally)
        if (worn_s := sum(period.worn_s for period in self._periods)) >= _LEAST_BLINK_SPAN:
            blinks = sum(period.blinks for period in self._periods)
            self._blinks_per_min = round(60 * blinks / worn_s)
        if tally.pulse_s >= _LEAST_PULSES and (bpm := tally.median_bpm):
            self._bpm = round(bpm)
