"""Sentences that tell the wearer why something is missing, and what to do about it."""

from muse_agent.messages import Enrolment, Pulse, Quality
from muse_agent.samples import CHANNELS
from muse_agent.viewers.headbands import Headband
from muse_agent.viewers.words import PLACES, places, plain

LOW_BATTERY_PERCENT = 15
_MAX_NOTES = 8
_VERDICTS = {"try_again": "is off until you set it up again", "not_for_you": "is not for you"}
_OUTPUTS = {
    "eyes": "Telling open from closed eyes",
    "clench": "The clench",
    "bite": "The bite",
    "eyebrow_raise": "The eyebrow raise",
}
_PULSE_REASONS = {
    "warming_up": "The pulse needs about ten seconds of keeping still.",
    "not_worn": "There is no pulse while the headband is not worn.",
    "moving": "Movement hides the pulse. Keep still for ten seconds.",
    "weak_signal": "The pulse is too faint. Press the middle of the band to your forehead.",
    "no_data": "The headband's pulse sensor sends nothing.",
    "no_sensor": "This headband has no pulse sensor.",
    "preset_refused": "The headband refused to switch its pulse sensor on.",
}
_PULSE_OFF = (
    "No pulse is being sent. For a live headband, set pulse = true under [[headband]] in the "
    "agent's settings."
)


def fit_hint(quality: Quality | None) -> str:
    """What the wearer should adjust, if anything."""
    if quality is None:
        return ""
    if not quality.worn:
        return "Not worn. Put it on: snug across the forehead, and behind both ears."
    poor = [PLACES[name] for name in CHANNELS if quality.contact.get(name, "good") != "good"]
    if not poor:
        return "All four electrodes touch well."
    advice = f"Adjust: {', '.join(poor)}."
    if any(place.endswith(" ear") for place in poor):
        advice += " Move hair and glasses from under the ear piece."
    if any(place.endswith("forehead") for place in poor):
        advice += " Wipe the forehead with a damp cloth, and tighten the band."
    return advice


def needed_hint(needed: list[str]) -> str:
    if len(needed) == len(CHANNELS):
        return "The model needs all four electrodes."
    return f"The model needs {places(needed)}." if needed else ""


def battery_warning(headband: Headband) -> str:
    status = headband.status
    if headband.online is False or not status or status.link != "streaming":
        return ""
    percent = status.battery_percent
    low = percent is not None and round(percent) <= LOW_BATTERY_PERCENT
    return "Battery low. Charge the headband soon." if low else ""


def pulse_hint(pulse: Pulse | None) -> str:
    """Why a live headband gives no pulse, if it gives none."""
    if pulse is None:
        return _PULSE_OFF
    return "" if pulse.bpm is not None else _PULSE_REASONS.get(pulse.reason or "", "")


def unheard(headband: Headband) -> list[str]:
    """Which gestures cannot be heard just now, with the electrodes to adjust."""
    quality, controls = headband.quality, headband.controls
    if controls and not controls.gestures:
        return ["Gestures are switched off."]
    if quality is None or not quality.worn:
        return []
    return [
        f"{_output(gesture)} cannot be heard. Adjust {places(channels) or 'the fit'}."
        for gesture, channels in list(quality.unheard.items())[:_MAX_NOTES]
    ]


def unusable(enrolment: Enrolment | None) -> list[str]:
    """Each output that the set-up found the wearer cannot rely on, and why."""
    if enrolment is None:
        return []
    notes = [
        f"{_output(name)} {_VERDICTS[one.verdict]}. {_sentence(one.reason or '')}".strip()
        for name, one in list(enrolment.verdicts.items())[:_MAX_NOTES]
        if one.verdict in _VERDICTS
    ]
    return [_sentence(enrolment.problem), *notes] if enrolment.problem else notes


def _output(name: str) -> str:
    return _OUTPUTS.get(name) or f"The {plain(name).replace('_', ' ')}"


def _sentence(text: str) -> str:
    text = plain(text, 400).strip()
    return text and text[0].upper() + text[1:] + "." * text[-1].isalnum()
