"""Files a headband's messages under the second in which their signal was measured. Pure."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.messages import (
    Bands,
    Event,
    FurtherState,
    Gesture,
    Message,
    Motion,
    Prediction,
    Pulse,
    Quality,
    SignalMessage,
    State,
    Status,
)
from muse_agent.samples import CHANNELS, RATE_HZ
from muse_agent.tally import MAIN, Tally
from muse_agent.viewers.headbands import MAX_MODELS
from muse_agent.viewers.history.sums import MODELS, NO_LABEL, Sums

# The year 2242. A later time is a mistake, and the bound keeps every query's numbers small.
LAST_S = 2**33
# A blink or a gesture is stamped at its peak, so it can belong to a second that is already past.
_OPEN_S = 10
_MAX_LABEL_LENGTH = 100
_MAX_BPM = 300
_MAX_SAMPLE = 2**32


def unix_s(time: str | None) -> float | None:
    """A message's time in Unix seconds, or None if it has none that makes sense."""
    try:
        moment = datetime.fromisoformat(time or "")
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return seconds if 0 <= seconds < LAST_S else None


@dataclass(slots=True)
class _Second:
    tally: Tally
    prediction: Prediction | None
    has_motion: bool = False


class Seconds:
    """Follows one headband. The same messages always give the same seconds, whenever they come."""

    def __init__(self) -> None:
        # This tally's sums are never read. It only carries the latest quality and states into each
        # new second.
        self._standing = Tally()
        self._time_s = -math.inf
        # For signal without dates: the Unix time of its sample 0, and the latest sample.
        self._origin_s: float | None = None
        self._sample = 0
        self._open: dict[int, _Second] = {}
        self._prediction: Prediction | None = None
        self._shift_s = 0.0

    def take(self, message: Message, arrival_s: float) -> tuple[int, Sums] | None:
        """Add a message. Returns its Unix second and that second's sums so far, or None."""
        if isinstance(message, State | FurtherState | Status):
            self._follow_states(message)
            return None
        if not isinstance(message, Prediction | Quality | Bands | Pulse | Motion | Event | Gesture):
            return None
        at_s = self._place(self.time_s(message, arrival_s), isinstance(message, Quality))
        if at_s not in self._open:
            self._open[at_s] = _Second(Tally(self._standing), self._prediction)
            if len(self._open) > 2 * _OPEN_S:
                del self._open[next(iter(self._open))]
        second = self._open[at_s]
        second.tally.add(message)
        second.has_motion |= isinstance(message, Motion)
        if isinstance(message, Prediction):
            second.prediction = self._prediction = message
        elif isinstance(message, Quality):
            self._standing.quality = message
        # A second counts when its own `Quality` has come, as it does for the agent. Only where no
        # contact is graded at all, as for another device's channels, is a model's answer enough.
        answered = second.prediction and second.prediction.reason not in ("warming_up", "gap")
        if second.tally.seconds or (answered and self._standing.quality is None):
            return at_s, _sums(second)
        return None

    def time_s(self, message: SignalMessage, arrival_s: float) -> float:
        """The message's own Unix time.

        Signal without dates is taken to begin when it arrives, and is timed by its samples from
        there, so that a fast replay loses no seconds.
        """
        if (time_s := unix_s(message.time)) is not None:
            return time_s
        played_s = min(message.sample, _MAX_SAMPLE) / RATE_HZ
        if isinstance(message, Prediction | Quality):
            goes_on = self._origin_s is not None and message.sample >= self._sample
            self._origin_s = max(arrival_s - played_s, (goes_on and self._origin_s) or -math.inf)
            self._sample = message.sample
        return arrival_s if self._origin_s is None else max(self._origin_s + played_s, 0)

    def _restart(self) -> None:
        self._open.clear()
        self._prediction = self._standing.quality = None
        self._shift_s = 0.0

    def _place(self, time_s: float, is_quality: bool) -> int:
        if abs(time_s - self._time_s) > _OPEN_S:
            self._restart()
        self._time_s = time_s
        # Times jitter. Qualities that fall near the edge of a second would leave some seconds
        # empty and put two in others, so the edges are moved half a second away from them.
        if is_quality and not 0.1 < (time_s + self._shift_s) % 1 < 0.9:
            self._shift_s = 0.5 - time_s % 1
        return math.floor(time_s + self._shift_s)

    def _follow_states(self, message: State | FurtherState | Status) -> None:
        labels = self._standing.labels
        if isinstance(message, Status):
            running = {name for name, model in message.models.items() if model.enabled}
            for name in labels.keys() - running - {MAIN}:
                del labels[name]
        elif isinstance(message, State) or message.model in labels or len(labels) <= MAX_MODELS:
            self._standing.add(message)
        for second in self._open.values():
            if not second.tally.seconds:
                second.tally.labels = dict(labels)


def _sums(second: _Second) -> Sums:
    tally, quality = second.tally, second.tally.quality
    if quality and not quality.worn:
        return {"signal": {"not_worn": 1}}
    sums: Sums = {"signal": {"worn" if quality else "ungraded": 1}}
    for model, label in tally.labels.items():
        sums["state" if model is MAIN else f"{MODELS}{model}"] = _under(label)
    if second.prediction:
        sums["prediction"] = _under(second.prediction.label)
    if quality is None:
        return sums
    sums |= {f"contact/{c}": {quality.contact[c]: 1} for c in CHANNELS if c in quality.contact}
    if second.has_motion:
        sums["moving"] = {"moving" if tally.moving_s else "still": 1}
    if tally.blinks or tally.gestures:
        sums["counts"] = {"blink": tally.blinks, **tally.gestures}
    measured: dict[str, int] = {}
    tenths: dict[str, int] = {}
    if shares := tally.bands:
        measured["bands"] = 1
        tenths |= {band: round(1000 * shares[band]) for band in BANDS_HZ if band in shares}
    if (bpm := tally.median_bpm) and bpm < _MAX_BPM:
        measured["bpm"], tenths["bpm"] = 1, round(10 * bpm)
    return sums | {"measured": measured, "tenths": tenths} if measured else sums


def _under(label: str | None) -> dict[str, int]:
    return {label[:_MAX_LABEL_LENGTH] if label else NO_LABEL: 1}
