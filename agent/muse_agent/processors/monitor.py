"""What the agent measures whatever the model: contact, band powers, events and gestures."""

from muse_agent.dsp.contact import filled_share, grade, is_worn, too_filled
from muse_agent.dsp.iir import LEAD_IN, Cascade, Engine
from muse_agent.dsp.recent import RecentSignal
from muse_agent.dsp.spectrum import BANDS_HZ, FLOOR, band_matrix, welch
from muse_agent.messages import Contact, EventType, GestureType
from muse_agent.processors.face.blinks import BlinkDetector
from muse_agent.processors.face.gestures import GestureDetector
from muse_agent.samples import CHANNELS, EARS, RATE_HZ

# 1-45 Hz with notches at 50 and 60 Hz: training's default design, kept here to spare SciPy.
STANDARD_FILTER = Cascade(
    sections=(
        (1055267783, -2110535565, 1055267783, 2110217691, -1037111616),
        (161890502, 323781003, 161890502, 528992021, -102812203),
        (220213736, 440427473, 220213736, 719568524, -526681646),
        (999978946, -673765521, 999978946, 673765521, -926216067),
        (999978946, -196030153, 999978946, 196030153, -926216067),
    ),
    post_shift=1,
    q31_per_uv=2**18,
)
HISTORY_SAMPLES = 4 * RATE_HZ
_WINDOW = 2 * RATE_HZ
_SHORTEST_CONTACT = RATE_HZ // 2
_BANDS = band_matrix(tuple(BANDS_HZ.values()))

ByBand = dict[str, dict[str, float]]


class Monitor:
    """Reads `history`, which its owner extends.

    Attributes:
        contact: The last judgement of each electrode; empty before the first.
    """

    def __init__(self, channels: tuple[str, ...], engine: Engine, sensitivity: float = 1.0) -> None:
        self.history = RecentSignal(STANDARD_FILTER, len(channels), HISTORY_SAMPLES, engine)
        self.contact: dict[str, Contact] = {}
        self.worn = False
        self._channels = channels
        self._ears = [channels.index(ear) for ear in EARS] if set(EARS) <= set(channels) else None
        self._touching = [False, False]
        self._blinks = BlinkDetector(self._ears or [])
        self._gestures = GestureDetector(sensitivity) if channels == CHANNELS else None

    def reset(self) -> None:
        """Start again after a gap."""
        self.history.reset()
        self._blinks.reset()
        if self._gestures:
            self._gestures.reset()

    def judge_contact(self) -> None:
        """Update `contact` and `worn`, unless too little has come since a gap."""
        history = self.history
        n = min(history.usable, _WINDOW)
        if n >= _SHORTEST_CONTACT:
            grades = grade(history.raw_uv[:, -n:], history.filtered_uv[:, -n:])
            self.contact = dict(zip(self._channels, grades, strict=True))
            self.worn = is_worn(self.contact)
            self._touching = [self.worn and self.contact.get(ear) != "bad" for ear in EARS]

    def bands(self) -> tuple[ByBand, ByBand, float] | None:
        """Absolute (µV²) and relative power and the share filled; None while there is a gap."""
        holes = self.history.holes
        if self.history.usable < _WINDOW:
            return None
        if holes is not None and too_filled(holes[:, -LEAD_IN - _WINDOW :]).any():
            return None
        power = welch(self.history.filtered_uv[:, -_WINDOW:]) @ _BANDS + FLOOR
        absolute: ByBand = {band: {} for band in BANDS_HZ}
        relative: ByBand = {band: {} for band in BANDS_HZ}
        for channel, row in zip(self._channels, power.tolist(), strict=True):
            total = sum(row)
            for band, value in zip(BANDS_HZ, row, strict=True):
                absolute[band][channel], relative[band][channel] = value, value / total
        return absolute, relative, 0.0 if holes is None else filled_share(holes[:, -_WINDOW:])

    def events(self, sample: int) -> list[tuple[int, EventType | GestureType]]:
        """Call once a tick. Returns the peak sample and name of each event and gesture."""
        history = self.history
        if self._ears is None or history.usable <= 0:
            return []
        found: list[tuple[int, EventType | GestureType]] = []
        if self._gestures and (gesture := self._gestures.update(sample, history)):
            at, name = gesture
            found += [(at, "jaw_clench"), gesture] if name == "clench" else [gesture]
        for at in self._blinks.dips(sample, history, self._touching):
            if not (self._gestures and self._gestures.explains(at, history)):
                found += [(at, name) for name in self._blinks.count(at)]
        return found
