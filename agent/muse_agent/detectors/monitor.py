"""What the agent measures whatever the model: contact, band powers and events."""

from muse_agent.detectors.blinks import BlinkDetector
from muse_agent.detectors.clenches import ClenchDetector
from muse_agent.detectors.contact import clipped, filled_share, grade, is_worn, too_filled
from muse_agent.dsp.history import History
from muse_agent.dsp.iir import LEAD_IN, Cascade, Engine
from muse_agent.dsp.spectrum import BANDS_HZ, FLOOR, band_matrix, welch
from muse_agent.messages import Contact, EventType, GestureType
from muse_agent.samples import EARS, RATE_HZ, TICK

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
        self._sensitivity = sensitivity
        self.history = History(STANDARD_FILTER, len(channels), HISTORY_SAMPLES, engine)
        self.contact: dict[str, Contact] = {}
        self.worn = False
        self._channels = channels
        self._ears = [channels.index(ear) for ear in EARS] if set(EARS) <= set(channels) else None
        self._touching = self._quiet = [False, False]
        self._blinks, self._clenches = BlinkDetector(), ClenchDetector()

    def reset(self) -> None:
        """Start again after a gap."""
        self.history.reset()
        self._blinks.reset()
        self._clenches.reset()

    def judge_contact(self) -> None:
        """Update `contact` and `worn`, unless too little has come since a gap."""
        history = self.history
        n = min(history.usable, _WINDOW)
        if n >= _SHORTEST_CONTACT:
            grades = grade(history.raw_uv[:, -n:], history.filtered_uv[:, -n:])
            self.contact = dict(zip(self._channels, grades, strict=True))
            self.worn = is_worn(self.contact)
            self._touching = [self.worn and self.contact.get(ear) != "bad" for ear in EARS]
            # Two fair ears come and go in bursts of their own, which look like muscle.
            any_good = any(self.contact.get(ear) == "good" for ear in EARS)
            self._quiet = self._touching if any_good else [False, False]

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
        """Call once a tick. Returns the peak sample and type of each event that has ended."""
        history = self.history
        if self._ears is None or history.usable < TICK:
            return []
        ears_uv = history.filtered_uv[self._ears, -history.usable :]
        found: list[tuple[int, EventType | GestureType]] = []
        for at, double in self._blinks.update(sample, ears_uv, self._touching):
            found += [(at, "blink"), (at, "double_blink")] if double else [(at, "blink")]
        for at in self._clenches.update(sample, ears_uv, self._quiet):
            found.append((at, "jaw_clench"))
        # Contact is up to a second old, and the headband may be coming off.
        if found and clipped(history.raw_uv[self._ears, -2 * TICK :]).all():
            return []
        return found
