"""A slow, rounded digest of a headband's messages, since Home Assistant stores every change."""

from collections import deque
from collections.abc import Collection, Iterable
from statistics import fmean
from typing import get_args

from muse_agent.errors import printable
from muse_agent.messages import (
    Contact,
    Controls,
    Feedback,
    FurtherState,
    Link,
    Message,
    ModelStatus,
    Motion,
    Quality,
    Reason,
    Sitting,
    State,
    Status,
    Summary,
)
from muse_agent.tally import MAIN, Tally

NO_SIGNAL = "no_signal"
ABSTENTIONS: tuple[str, ...] = (*get_args(Reason), NO_SIGNAL)
# Why a model has no state although the signal may be good. The last is for a model that answers
# markers, whose answers are too many and too brief for a sensor.
IDLE_STATES = SWITCHED_OFF, NOT_LOADED, PER_TRIAL = "switched_off", "not_loaded", "per_trial"
# `Feedback` comes four times a second, so the level changes every five seconds.
_LEVEL_PERIOD = 20
# `Quality`, `Bands`, `Pulse` and `Motion` come once a second, so these counts are seconds too.
PERIOD = 30
_WORN_AFTER, _STILL_AFTER = 3, 5
_BLINK_PERIODS, _LEAST_BLINK_SPAN = 4, 20
_LEAST_PULSES = 5
# A link can stay up and yet be too choppy for contact to be judged.
_LONGEST_UNJUDGED_S = 10
_ANGLE_STEP_DEG = 5
# Home Assistant gives the first three a meaning of its own.
_RESERVED = {"none", "unknown", "unavailable", *ABSTENTIONS}


def state_names(labels: Iterable[str], taken: Collection[str] = ()) -> dict[str, str]:
    """A distinct state for each label: the label itself, unless Home Assistant would misread it."""
    tidy = {label: " ".join(printable(label).split()) for label in labels}
    names = {a: a for a, b in tidy.items() if a == b and a.lower() not in {*_RESERVED, *taken}}
    for label, text in tidy.items():
        name = f"label_{text}"
        while label not in names and name in names.values():
            name += "_"
        names.setdefault(label, name)
    return {label: names[label] for label in tidy}


class Summariser:
    """Builds the `Summary` from a headband's messages.

    State, link, problem and motion change at once, `worn` after 3 s, and the rest once a `PERIOD`.

    Attributes:
        worn: Whether the headband has been on a head for the last few seconds.
    """

    def __init__(self, id: str) -> None:
        # These three have an entry for `MAIN` and for each further model.
        self._names: dict[str | None, dict[str, str]] = {}
        self._idle: dict[str | None, str | None] = {}
        self._states: dict[str | None, State | FurtherState] = {}
        self._id = id
        self._link: Link = "searching"
        self._problem: str | None = None
        self._battery_percent: float | None = None
        self._shown_battery_percent: float | None = None
        self._levels: list[float | None] = []
        self._level: int | None = None
        self._unjudged_since_s: float | None = None
        self._forget_signal()

    def update(self, message: Message) -> None:
        self._tally.add(message)
        if isinstance(message, State):
            self._states[MAIN] = message
        elif isinstance(message, FurtherState):
            self._states[message.model] = message
        elif isinstance(message, Quality):
            self._on_quality(message)
        elif isinstance(message, Motion):
            self._on_motion(message)
        elif isinstance(message, Status):
            self._on_status(message)
        elif isinstance(message, Feedback):
            self._on_feedback(message)
        elif isinstance(message, Sitting) or (
            isinstance(message, Controls) and not message.sitting
        ):
            self._forget_level()

    def wait(self, clock_s: float) -> None:
        """Call this every few seconds, so that old contact grades do not stand for ever."""
        if self._unjudged_since_s is None:
            self._unjudged_since_s = clock_s
        elif self._contact and clock_s - self._unjudged_since_s > _LONGEST_UNJUDGED_S:
            self._forget_signal()

    def states(self) -> dict[str | None, list[str]]:
        """Each model's states, besides the abstentions; empty until the first `Status`."""
        states = {model: list(names.values()) for model, names in self._names.items()}
        return states | {MAIN: [PER_TRIAL]} if self._idle.get(MAIN) else states

    def summary(self, without_label: Collection[str | None] = ()) -> Summary:
        """`without_label` lists the models to show as `warming_up` in place of a label."""
        battery_percent = self._shown_battery_percent
        models = {
            name: self._state(name, name not in without_label) for name in self._names if name
        }
        return Summary(
            id=self._id,
            state=self._state(MAIN, MAIN not in without_label),
            worn=self.worn,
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
            models=models,
            level=self._level,
        )

    def _state(self, model: str | None, with_label: bool) -> str:
        state, names, idle = self._states.get(model), self._names.get(model), self._idle.get(model)
        if idle in (SWITCHED_OFF, NOT_LOADED):
            return idle
        if self._link != "streaming":
            return NO_SIGNAL
        if idle and with_label:
            return idle
        if state and names and state.label in names and with_label:
            return names[state.label]
        return (state and state.reason) or "warming_up"

    def _on_status(self, status: Status) -> None:
        self._problem = status.problem
        self._names = {MAIN: state_names(status.labels)}
        self._idle = {MAIN: PER_TRIAL if status.per_trial else None}
        for name, model in status.models.items():
            self._names[name], self._idle[name] = (
                state_names(model.labels, IDLE_STATES),
                _idle(model),
            )
        self._states = {model: s for model, s in self._states.items() if model in self._names}
        self._battery_percent = status.battery_percent
        if None in (self._shown_battery_percent, status.battery_percent):
            self._shown_battery_percent = status.battery_percent
        if self._link == "streaming" != status.link:
            self._forget_signal()
        # A headband at the edge of range swings between these two for hours.
        self._link = "searching" if status.link == "connecting" else status.link

    def _on_feedback(self, feedback: Feedback) -> None:
        self._levels.append(feedback.level)
        if len(self._levels) == _LEVEL_PERIOD:
            known = [level for level in self._levels if level is not None]
            self._level = round(fmean(known)) if known else None
            self._levels.clear()

    def _forget_level(self) -> None:
        self._levels, self._level = [], None

    def _forget_signal(self) -> None:
        self._forget_level()
        self._tally = Tally()
        self._periods: deque[Tally] = deque(maxlen=_BLINK_PERIODS)
        self.worn, self._dissent = False, 0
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
        # Compare angles modulo 360, since a headband that lies upside down swings between 180 and
        # -180.
        if not old or any(
            abs((a - b + 180) % 360 - 180) >= _ANGLE_STEP_DEG for a, b in zip(new, old, strict=True)
        ):
            self._angles_deg = new

    def _on_quality(self, quality: Quality) -> None:
        self._unjudged_since_s = None
        self._dissent = self._dissent + 1 if quality.worn != self.worn else 0
        if self._dissent >= _WORN_AFTER:
            self.worn, self._dissent = quality.worn, 0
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
        if not self.worn:
            return
        self._bands_percent = {band: round(100 * share) for band, share in tally.bands.items()}
        self._periods.append(tally)
        if (worn_s := sum(period.worn_s for period in self._periods)) >= _LEAST_BLINK_SPAN:
            blinks = sum(period.blinks for period in self._periods)
            self._blinks_per_min = round(60 * blinks / worn_s)
        if tally.pulse_s >= _LEAST_PULSES and (bpm := tally.median_bpm):
            self._bpm = round(bpm)


def _idle(model: ModelStatus) -> str | None:
    if model.model is None:
        return NOT_LOADED
    if not model.enabled:
        return SWITCHED_OFF
    return PER_TRIAL if model.per_trial else None
