"""The pulse rate from the optical sensor on the forehead."""

import numpy as np

from muse_agent import samples
from muse_agent.messages import Pulse, PulseReason
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.contact import ContactProcessor
from muse_agent.processors.motion import MotionProcessor
from muse_agent.processors.signal import Signal
from muse_agent.samples import Floats

RATE_HZ = 64
_WINDOW, _SHORTEST_WINDOW = 10 * RATE_HZ, 7 * RATE_HZ
_SLOWEST_BPM, _FASTEST_BPM = 35, 200
_HIGHEST_HZ = 4.5
# How alike one beat and the next must be, as a correlation.
_LEAST_LIKENESS = 0.6
# The signal also repeats after two or three beats, so we take the shortest lag whose correlation is
# at least this share of the best.
_NEARLY = 0.75
_MOST_MISSING = 0.2
# A second with this many times the usual amplitude holds a jolt, which would outweigh every beat.
_JOLT = 3.0


def pulse_bpm(counts: Floats) -> float | None:
    """The rate in some seconds of one wavelength at 64 Hz, or None if no pulse shows.

    The beat is the first strong peak of the normalised autocorrelation (McLeod and Wyvill, "A
    smarter way to find pitch", ICMC 2005), so it does not matter whether it is a peak or a dip.
    """
    slope = _smoothed_slope(counts)
    by_second = slope[len(slope) % RATE_HZ :].reshape(-1, RATE_HZ).std(axis=1)
    if not 0 < by_second.max() < _JOLT * np.median(by_second):
        return None
    likeness = _likeness(slope)
    lags = np.arange(60 * RATE_HZ // _FASTEST_BPM, 60 * RATE_HZ // _SLOWEST_BPM + 1)
    peaks = lags[(likeness[lags] > likeness[lags - 1]) & (likeness[lags] >= likeness[lags + 1])]
    if not len(peaks) or (best := likeness[peaks].max()) < _LEAST_LIKENESS:
        return None
    lag = peaks[likeness[peaks] >= _NEARLY * best][0]
    rate_hz = _mean_rate_hz(slope, RATE_HZ / lag)
    # The two disagree when the rhythm is too uneven to be a heart's.
    return round(60 * rate_hz, 1) if abs(rate_hz * lag / RATE_HZ - 1) < 0.1 else None


def _mean_rate_hz(slope: Floats, usual_hz: float) -> float:
    """The mean rate of uneven beats, from how far the phase near `usual_hz` advances."""
    hz = np.fft.fftfreq(2 * len(slope), 1 / RATE_HZ)
    near = np.exp(-0.5 * ((hz / usual_hz - 1) / 0.25) ** 2)
    rhythm = np.fft.ifft(np.fft.fft(slope, len(hz)) * near)[: len(slope)]
    turns = np.unwrap(np.angle(rhythm[RATE_HZ // 2 : -RATE_HZ // 2])) / (2 * np.pi)
    return float(turns[-1] - turns[0]) * RATE_HZ / (len(turns) - 1)


def _smoothed_slope(counts: Floats) -> Floats:
    """The low-passed slope of the signal, which breathing and drift hardly affect."""
    slope = np.diff(counts)
    hz = np.fft.rfftfreq(2 * len(slope), 1 / RATE_HZ)
    spectrum = np.fft.rfft(slope - slope.mean(), 2 * len(slope)) / (1 + (hz / _HIGHEST_HZ) ** 8)
    return np.fft.irfft(spectrum)[: len(slope)]


def _likeness(values: Floats) -> Floats:
    """For each lag, from -1 to 1: how alike the signal is to itself that much later."""
    products = np.correlate(values, values, "full")[len(values) - 1 :]
    energies = np.cumsum(values**2)[::-1] + np.cumsum(values[::-1] ** 2)[::-1]
    likeness: Floats = 2 * products / energies
    return likeness


class PulseMeter:
    """Keeps the optical signal since the wearer was last unworn or moving.

    A rhythm alone proves nothing: a headband on a table shows one, and so does walking.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._counts: Floats = np.empty(0)
        self._silent_s = 0

    def add(self, counts: Floats) -> None:
        """Take the next samples, with NaN for lost ones."""
        self._counts = np.concatenate([self._counts, counts])[-_WINDOW:]
        self._silent_s = 0

    def read(self, worn: bool, moving: bool) -> tuple[float | None, PulseReason | None]:
        """Call once a second. Returns the rate, or why there is none."""
        self._silent_s += 1
        silent = self._silent_s > 2
        if silent or moving or not worn:
            self._counts = np.empty(0)
            return None, "not_worn" if not worn else "no_data" if silent else "moving"
        counts = self._counts
        if len(counts) < _SHORTEST_WINDOW:
            return None, "warming_up"
        known = np.flatnonzero(~np.isnan(counts))
        if len(known) < (1 - _MOST_MISSING) * len(counts):
            return None, "no_data"
        bpm = pulse_bpm(np.interp(np.arange(len(counts)), known, counts[known]))
        return bpm, None if bpm else "weak_signal"


class PulseProcessor(Processor):
    """Gives `Pulse` once a second.

    Attributes:
        wanted: Whether to give it at all; None to begin with the first optical reading.
        problem: Why the headband sends no optical readings, if the daemon knows.
    """

    period_samples = samples.RATE_HZ

    def __init__(self, signal: Signal, contact: ContactProcessor, motion: MotionProcessor) -> None:
        super().__init__(signal)
        self.wanted: bool | None = False
        self.problem: PulseReason | None = None
        self._contact, self._motion, self._meter = contact, motion, PulseMeter()

    def add(self, counts: Floats) -> None:
        """Take the next optical samples, with NaN for lost ones."""
        self.wanted = self.wanted is not False
        self._meter.add(counts)

    def on_gap(self, length_s: float) -> Messages:
        self._meter.reset()
        return ()

    def step(self) -> Messages:
        if not (self.wanted and self._contact.contact):
            return ()
        bpm, reason = self._meter.read(self._contact.worn, self._motion.moving)
        return [Pulse(**self.signal.stamp(), bpm=bpm, reason=reason and (self.problem or reason))]
