"""Judges the check's minute, and names the likeliest cause of a failure."""

from collections.abc import Iterable
from statistics import fmean, median
from typing import NamedTuple, TypeVar

from muse_agent.check.minute import CLOSE_AT_S, CLOSED, END_S, OPEN, OPEN_AT_S, Minute
from muse_agent.dsp.contact import FLAT_UV
from muse_agent.enrolment.advice import NOT_WORN, contact_advice
from muse_agent.samples import EARS

T = TypeVar("T")

# Scoring starts some seconds after each instruction, to give `prediction` time to follow.
_OPEN_S, _CLOSED_S = (OPEN_AT_S + 5, CLOSE_AT_S), (CLOSE_AT_S + 10, END_S)
_WHOLE_S = OPEN_AT_S, END_S
_ENOUGH_RIGHT = 0.6
_MOST_TROUBLE = 0.25
_MOST_FILLED = 0.1
# The power from 13 to 45 Hz at an ear is 10 to 150 µV² in clean recordings, and over 290 in noisy.
_NOISY_UV2 = 200.0
_CLEAR_ALPHA_RISE = 1.5
_PERSONAL = "The set-up ('muse-agent enrol') fits it to you, and may do better"


class Verdict(NamedTuple):
    """`advice` is empty if detection works."""

    works: bool
    headline: str
    findings: list[str]
    advice: list[str]


def judge(minute: Minute) -> Verdict:
    """It works if `prediction` and `state` said closed when asked, and not before."""
    opened, closed = _during(minute.moments, _OPEN_S), _during(minute.moments, _CLOSED_S)
    open_right = _share(moment.label == OPEN for moment in opened)
    closed_right = _share(moment.label == CLOSED for moment in closed)
    too_soon = any(moment.state == CLOSED for moment in opened)
    turned_s = [s for s, m in minute.moments.items() if s >= CLOSE_AT_S and m.state == CLOSED]
    rise = _alpha_rise(minute)

    state = f"turned to {CLOSED} after {turned_s[0] - CLOSE_AT_S:.0f} s" if turned_s else ""
    if too_soon:
        state = f"said {CLOSED} while your eyes were open"
    findings = [
        f"Eyes open:   {open_right:.0%} of predictions said so",
        f"Eyes closed: {closed_right:.0%} of predictions said so",
        f"State:       {state or f'never turned to {CLOSED}'}",
    ]
    if rise is not None:
        findings.append(f"Alpha:       {rise:.1f} times as strong with eyes closed")

    misled = too_soon or _share(moment.label == CLOSED for moment in opened) > _MOST_TROUBLE
    if turned_s and not misled and closed_right >= _ENOUGH_RIGHT:
        return Verdict(True, "Eyes detection works for you.", findings, [])
    headline = "Eyes detection does not work for you as the headband sits now."
    if (too_soon or not turned_s) and min(open_right, closed_right) >= _ENOUGH_RIGHT:
        headline = "Eyes detection partly works for you: 'prediction' follows, 'state' does not."
    advice = _signal_advice(minute) or [_wearer_advice(misled, rise)]
    return Verdict(False, headline, findings, advice)


def _signal_advice(minute: Minute) -> list[str]:
    """What was wrong with the signal. Until that is mended, nothing is known of the wearer."""
    moments, quality = _during(minute.moments, _WHOLE_S), _during(minute.quality, _WHOLE_S)
    advice = []
    if _share(not q.worn for q in quality) > 0.5:
        advice.append(NOT_WORN)
    poor = [e for e in EARS if _share(q.contact.get(e) != "good" for q in quality) > _MOST_TROUBLE]
    if fix := contact_advice(poor):
        advice.append(fix)
    # The filter takes out the hum itself. What shows is a clipped ear, or the harmonics.
    noise_uv2 = {ear: _power(minute, _WHOLE_S, ear, "beta", "gamma") for ear in EARS}
    clipped = any(
        noise_uv2[ear] > FLAT_UV**2
        and _share(q.contact.get(ear) == "bad" for q in quality) > _MOST_TROUBLE
        for ear in EARS
    )
    if clipped or min(noise_uv2.values()) > _NOISY_UV2:
        advice.append(
            "Steady noise drowns the signal at the ears, as when mains hum clips it. Unplug "
            "chargers, move away from cables and lamps, dampen the skin behind your ears, and let "
            "your jaw go slack."
        )
    lost = _share(1.0 if moment.reason == "gap" else moment.filled for moment in moments)
    if lost > _MOST_FILLED:
        advice.append(
            f"{lost:.0%} of the signal was lost on the radio. Sit nearer the agent, and keep it "
            "away from Wi-Fi at 2.4 GHz and USB 3 devices."
        )
    if (
        not advice
        and _share(m.reason in ("artifact", "no_contact") for m in moments) > _MOST_TROUBLE
    ):
        advice.append("Movement spoilt much of the signal. Sit still, and do not talk or chew.")
    return advice


def _wearer_advice(misled: bool, rise: float | None) -> str:
    if misled:
        return (
            "Your open eyes look closed: some people show alpha with open eyes, or seldom blink. "
            f"Check again while you read something, and blink as usual. {_PERSONAL}."
        )
    if rise is not None and rise >= _CLEAR_ALPHA_RISE:
        return (
            "Your alpha rises, but not far or steadily enough. Check again with your face slack "
            f"and your eyes still. {_PERSONAL}."
        )
    return (
        "The signal is clean, but little or no alpha rose at your ears, and some people have none "
        "there. Check again, relaxed, with the band lower behind your ears. If that fails too, "
        "wire automations to gestures instead."
    )


def _alpha_rise(minute: Minute) -> float | None:
    """Alpha with closed eyes over that with open ones, at the ear where that is most."""
    powers = (
        (_power(minute, _CLOSED_S, ear, "alpha"), _power(minute, _OPEN_S, ear, "alpha"))
        for ear in EARS
    )
    return max((closed / opened for closed, opened in powers if closed and opened), default=None)


def _power(minute: Minute, span_s: tuple[int, int], ear: str, *bands: str) -> float:
    """The median power in µV², which blinks move little; 0 if there is none."""
    powers = [
        sum(message.absolute.get(band, {}).get(ear, 0.0) for band in bands)
        for message in _during(minute.bands, span_s)
    ]
    return median(powers or [0.0])


def _during(by_second: dict[float, T], span_s: tuple[int, int]) -> list[T]:
    return [value for at_s, value in by_second.items() if span_s[0] <= at_s < span_s[1]]


def _share(values: Iterable[float]) -> float:
    return fmean(list(values) or [0.0])
