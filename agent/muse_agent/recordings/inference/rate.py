"""Chooses a file's sample rate, and warns if it is not a rate that a Muse has."""

import logging

import numpy as np

from muse_agent.recordings.formats.reader import Reader
from muse_agent.recordings.hints import MAX_RATE_HZ, MIN_RATE_HZ
from muse_agent.recordings.inference.blocks import Block
from muse_agent.recordings.inference.mains import rate_by_mains
from muse_agent.recordings.inference.repeats import repeated_share
from muse_agent.recordings.inference.scale import headband_rate_hz
from muse_agent.recordings.inference.timing import MUSE_2014_RATE_HZ, Timing
from muse_agent.samples import RATE_HZ, Floats

log = logging.getLogger(__name__)

# Fewer rows than this arrive in so few bursts that their times hardly tell the rate.
BRIEF_ROWS = 512
_BRIEF_S = 2.5
# If fewer rows than this arrive in a second, the program has left samples out.
_LEAST_ARRIVALS_HZ = 180
# A Muse 2014 has a research preset at this rate.
_RESEARCH_RATE_HZ = 500
# Rates that differ by less than this share are taken as one.
_SAME_RATE = 0.015
_SURE_ROWS = 4096
# Programs that copy the newest sample every 4 ms, or resample to a round rate, give this.
_POLLED_HZ = 250
_MIND_MONITOR_FIX = (
    "In Mind Monitor's settings, set Recording Interval to Constant (for OSC, set the stream to "
    "all values at full speed) and record again."
)


def find_rate_hz(source: Reader, clock: Timing, probe: Block, muse: bool) -> float:
    """The rate that the device really has, from the file's first rows. Raises RecordingError."""
    if muse and len(probe.uv) >= RATE_HZ and (share := repeated_share(probe.uv)) > 0.3:
        raise source.error(
            f"{share:.0%} of its samples are repeated rows, as when a script writes each packet "
            "twice. Remove the repeats, or give --rate to read every row as it is."
        )
    rate_hz = source.rate_hz or clock.rate_hz
    if rate_hz is None:
        log.warning(
            "%s has no usable timestamps: taking it as %d Hz without gaps. See --rate.",
            source.path,
            RATE_HZ,
        )
        return RATE_HZ
    regular = bool(source.rate_hz) or clock.regular
    arrivals = muse and not regular
    brief = arrivals and _is_brief(clock, probe, rate_hz)
    _check_range(source, rate_hz, 50 if brief else _LEAST_ARRIVALS_HZ if arrivals else MIN_RATE_HZ)
    if not muse:
        whole = not source.rate_hz and abs(rate_hz / round(rate_hz) - 1) < 1e-3
        return round(rate_hz) if whole else _rounded(rate_hz, regular)
    usual_hz = headband_rate_hz(probe.uv)
    if brief:
        return usual_hz or RATE_HZ
    return _muse_rate_hz(source, rate_hz, usual_hz, regular, probe.uv)


def _is_brief(clock: Timing, probe: Block, rate_hz: float) -> bool:
    """Whether a file is too short to measure. A few rows spread over many seconds are not."""
    if len(probe.times) >= BRIEF_ROWS:
        return False
    times_s = np.sort(probe.times * clock.unit_s)
    spans_s = times_s[_LEAST_ARRIVALS_HZ:] - times_s[:-_LEAST_ARRIVALS_HZ]
    return len(times_s) / rate_hz < _BRIEF_S or bool((spans_s < 1).any())


def _check_range(source: Reader, rate_hz: float, least_hz: float) -> None:
    if rate_hz < least_hz:
        fix = "Record every sample; or, if none was left out and the timestamps are wrong, "
        fix += f"give --rate {RATE_HZ}."
        raise source.error(
            f"too few raw samples a second ({rate_hz:.3g}; a Muse gives {RATE_HZ}). "
            + (_MIND_MONITOR_FIX if source.format == "mind-monitor" else fix)
        )
    if not rate_hz <= MAX_RATE_HZ:
        raise source.error(
            f"its rate of {rate_hz:.3g} Hz is over the limit of {MAX_RATE_HZ} Hz. "
            "Resample it; or, if its timestamps are wrong, give the true rate with --rate."
        )


def _muse_rate_hz(
    source: Reader, rate_hz: float, usual_hz: int | None, regular: bool, uv: Floats
) -> float:
    """Decide between the rate that the file states, `rate_hz`, and the rate of a Muse.

    Args:
        usual_hz: The usual rate of the headband whose converter's grid the values fit, if any.
        regular: Whether the rate is declared or the timestamps step evenly.
        uv: The first rows, of shape (rows, channels).
    """
    known = [usual_hz] if usual_hz else [RATE_HZ, MUSE_2014_RATE_HZ]
    if usual_hz == MUSE_2014_RATE_HZ:
        known.append(_RESEARCH_RATE_HZ)
    nearest = min(known, key=lambda known_hz: abs(known_hz - rate_hz))
    ratio = rate_hz / nearest
    # The tolerance is wide because some tools declare 257 Hz, and clocks jitter. It is narrow
    # around 220 Hz if the values are not on a Muse's grid, since a near miss is then chance.
    tolerance = 0.08 if not regular else 0.035 if usual_hz or nearest == RATE_HZ else 0.005
    if abs(ratio - 1) < min(tolerance, _SAME_RATE):
        return nearest
    by_mains = rate_by_mains(uv, nearest, rate_hz)
    polled = regular and abs(rate_hz / _POLLED_HZ - 1) < 0.003
    if by_mains == rate_hz or (polled and by_mains is None):
        rate_hz = _POLLED_HZ if polled else _rounded(rate_hz, regular)
        log.warning(
            "%s has %g rows a second, which is not the rate of a Muse (%d Hz). Taking it as it "
            "is. %s",
            *(source.path, rate_hz, nearest),
            "Its mains hum confirms that rate."
            if by_mains
            else f"If it holds every sample and its timestamps are wrong, give --rate {nearest}.",
        )
        return rate_hz
    # A few seconds of arrival times cannot measure a rate to better than some percent.
    if abs(ratio - 1) < tolerance and (by_mains or not (regular or len(uv) > _SURE_ROWS)):
        return nearest
    lowest, highest = (0.5, 1.5) if not regular else (0.9 if source.rate_hz else 0.55, 1.1)
    if abs(ratio - 1) < tolerance or (usual_hz and lowest < ratio < highest):
        cause = "samples are missing" if ratio < 1 else "its clock is wrong, or rows are repeated"
        log.warning(
            "%s has %.0f rows a second, but seems to be from a Muse at %d Hz: %s. Taking it as "
            "%d Hz; give --rate if it has another.",
            *(source.path, rate_hz, nearest, cause, nearest),
        )
        return nearest
    rate_hz = _rounded(rate_hz, regular)
    log.warning(
        "%s has %g rows a second, which is not the rate of a Muse (%d Hz). Taking it as it is. "
        "Unless it was resampled, rows are missing or repeated; give the true rate with --rate.",
        *(source.path, rate_hz, usual_hz or RATE_HZ),
    )
    return rate_hz


def _rounded(rate_hz: float, regular: bool) -> float:
    whole = round(rate_hz)
    return whole if abs(whole - rate_hz) < 0.05 or not regular else round(rate_hz, 2)
