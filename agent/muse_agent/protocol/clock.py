"""Fits the headband's sample count to the host's clock."""

from muse_agent.samples import RATE_HZ

_JITTER_S = 0.04
_RATE_TOLERANCE = 2e-3
# How much the variance of the drift grows each second. This gives the fit a memory of some minutes.
_DRIFT_WANDER = 1e-12
# An error larger than this is not jitter, but a clock that has jumped.
_JUMP_S = 2.0
# Each correction is under half a sample, so that times always rise and none looks like a gap.
_MAX_STEP_S = 0.4 / RATE_HZ

MOTION_RATE_HZ = 52
_READING_S = 3 / MOTION_RATE_HZ
# Each reading's time moves towards its arrival by this share of the difference, and by at most this
# many seconds. That is enough to follow a sensor that runs 8 % off its nominal rate.
_PULL, _MAX_PULL_S = 0.05, 0.25 / MOTION_RATE_HZ


class Clock:
    """A Kalman filter on the offset and drift between sample time and arrival time.

    The crystal runs about 0.1 % fast, which is some seconds an hour, and packets come in bursts.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._nominal_s: float | None = None
        self._offset_s = self._applied_s = self._drift = 0.0
        self._covariance = (_JITTER_S**2, 0.0, _RATE_TOLERANCE**2)

    def observe(self, position: int, arrival_s: float) -> None:
        """Note when the sample at `position` arrived. Positions count lost samples too."""
        nominal_s = position / RATE_HZ
        measured_s = arrival_s - nominal_s
        if self._nominal_s is None or abs(measured_s - self._offset_s) > _JUMP_S:
            self.reset()
            self._offset_s = self._applied_s = measured_s
        else:
            self._correct(nominal_s - self._nominal_s, measured_s)
        self._nominal_s = nominal_s

    @property
    def unapplied_s(self) -> float:
        """The part of the estimated offset that `time_s` has yet to apply, to keep times even."""
        return self._offset_s - self._applied_s

    def time_s(self, position: int) -> float:
        """When the sample at `position` was taken, on the clock of the arrivals."""
        return position / RATE_HZ + self._applied_s

    def _correct(self, dt: float, measured_s: float) -> None:
        oo, od, dd = self._covariance
        oo, od, dd = oo + 2 * dt * od + dt * dt * dd, od + dt * dd, dd + dt * _DRIFT_WANDER
        total = oo + _JITTER_S**2
        error_s = measured_s - (self._offset_s + self._drift * dt)
        self._offset_s += self._drift * dt + oo / total * error_s
        self._drift += od / total * error_s
        self._covariance = (oo - oo * oo / total, od - oo * od / total, dd - od * od / total)
        self._applied_s += max(-_MAX_STEP_S, min(_MAX_STEP_S, self._offset_s - self._applied_s))


class MotionClock:
    """Gives one motion sensor's readings evenly spaced times, though they arrive in bursts.

    Each reading follows the last at the nominal rate, and is pulled a little towards its arrival.
    """

    def __init__(self) -> None:
        self._time_s: float | None = None
        self._number = 0

    def time_s(self, number: int, arrival_s: float | None) -> float | None:
        """When a reading's last sample was taken. Only the low byte of `number` is used."""
        readings = (number - self._number) % 256
        # A repeated or an earlier number tells nothing of how much was lost.
        readings = readings if 0 < readings < 128 else 1
        self._number = number
        if arrival_s is None or self._time_s is None:
            self._time_s = arrival_s
            return arrival_s
        expected_s = self._time_s + readings * _READING_S
        error_s = arrival_s - expected_s
        pull_s = max(-_MAX_PULL_S, min(_MAX_PULL_S, _PULL * error_s))
        self._time_s = arrival_s if abs(error_s) > _JUMP_S else expected_s + pull_s
        return self._time_s
