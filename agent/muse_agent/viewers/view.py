"""A headband in plain words and a few numbers: all that `watch` and the web page show."""

from itertools import pairwise
from typing import Literal

from msgspec import Struct

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.errors import printable
from muse_agent.messages import Contact, Motion, Pulse, Quality, Wearing
from muse_agent.samples import CHANNELS
from muse_agent.tally import band_shares
from muse_agent.viewers.headbands import RECENT_S, Headband

Tone = Literal["answer", "unsure", "trouble", "idle"]
LOW_BATTERY_PERCENT = 15

_REASONS: dict[str, tuple[Tone, str, str]] = {
    "warming_up": ("idle", "Warming up", "Collecting the first seconds of signal."),
    "no_contact": ("trouble", "No contact", "The electrodes that the model reads do not touch."),
    "artifact": ("unsure", "Unsure", "Movement or muscle is hiding the signal. Keep still."),
    "gap": ("unsure", "Unsure", "Some signal was lost. Move closer to the receiver."),
    "uncertain": ("unsure", "Unsure", "The evidence favours no label enough."),
}
_LINKS: dict[str, tuple[Tone, str, str]] = {
    "searching": ("idle", "No headband", "Switch it on, and disconnect it from any phone."),
    "connecting": ("idle", "Connecting", "The headband has been found."),
    "streaming": ("idle", "Waiting for signal", "No fresh signal has come from the agent."),
    "unavailable": ("trouble", "No Bluetooth", "Run 'muse-agent doctor' beside the agent."),
    "stopped": ("idle", "Stopped", "The agent has been stopped."),
}
_PLACES = {"TP9": "left ear", "AF7": "left forehead", "AF8": "right forehead", "TP10": "right ear"}


class Run(Struct):
    """Equal answers from `from_s` to `to_s` ago; `label` is null where the model abstained."""

    from_s: float
    to_s: float
    label: str | None


class RecentEvent(Struct):
    """An event or a gesture. Its name and sample tell it from any other."""

    name: str
    sample: int
    age_s: int


class WearingView(Struct):
    """`label_s` has the longest labels first, and null for the time without one."""

    start: str | None
    length_s: float
    label_s: list[tuple[str | None, float]]
    facts: dict[str, str]


class View(Struct):
    """Every string is one bounded line of printable text, and may still look like markup.

    `needed` are the electrodes that the model reads, or none if the agent does not say. `body` has
    pulse and motion while they are on. `wearings` are the recent ones, newest first.
    """

    id: str
    tone: Tone
    headline: str
    detail: str
    contact: dict[str, Contact | None]
    hint: str
    labels: list[str]
    history: list[Run]
    bands_percent: dict[str, int | None]
    events: list[RecentEvent]
    facts: dict[str, str]
    gestures: list[RecentEvent]
    needed: list[str]
    needed_hint: str
    warning: str
    body: dict[str, str]
    wearings: list[WearingView]


def plain(text: str, limit: int = 100) -> str:
    """Text from the broker, without what could drive a terminal or reorder a line."""
    return printable(text[:limit]) + "…" * (len(text) > limit)


def view(headband: Headband, now_s: float) -> View:
    quality, bands, status = headband.quality, headband.bands, headband.status
    shares = band_shares(bands, quality) if bands else {}
    history = [
        Run(
            round(min(now_s - start_s, RECENT_S), 1),
            round(now_s - end_s, 1),
            plain(answer) if isinstance(answer, str) else None,
        )
        for (start_s, answer), (end_s, _) in pairwise([*headband.answers, (now_s, None)])
        if answer is not False and now_s - end_s < RECENT_S
    ]
    # The model's order where it is known, so that a label keeps its colour.
    labels = [plain(label) for label in status.labels[:256]] if status else []
    labels += sorted({run.label for run in history if run.label} - set(labels))
    needed = [name for name in CHANNELS if status and name in status.channels]
    return View(
        headband.id,
        *_headline(headband),
        contact={name: quality.contact.get(name) if quality else None for name in CHANNELS},
        hint=fit_hint(quality),
        labels=labels,
        history=history,
        bands_percent={b: round(100 * shares[b]) if b in shares else None for b in BANDS_HZ},
        events=[
            RecentEvent(event.event_type.replace("_", " "), event.sample, int(now_s - at_s))
            for at_s, event in reversed(headband.events)
            if now_s - at_s < RECENT_S
        ],
        facts=_facts(headband),
        gestures=[
            RecentEvent(gesture.gesture.replace("_", " "), gesture.sample, int(now_s - at_s))
            for at_s, gesture in reversed(headband.gestures)
            if now_s - at_s < RECENT_S
        ],
        needed=needed,
        needed_hint=_needed_hint(needed),
        warning=_battery_warning(headband),
        body=_body(headband.pulse, headband.motion),
        wearings=[_wearing(wearing) for wearing in reversed(headband.wearings)],
    )


def _headline(headband: Headband) -> tuple[Tone, str, str]:
    """The label or the reason why there is none, and a sentence more."""
    prediction, status = headband.prediction, headband.status
    if prediction and prediction.label is not None:
        confidence = prediction.confidence
        detail = "" if confidence is None else f"Model confidence {100 * confidence:.0f} %"
        return "answer", plain(prediction.label), detail
    if headband.live:
        return _REASONS[(prediction.reason if prediction else None) or "warming_up"]
    if headband.online is False:
        return "trouble", "Offline", "The agent is not running, or cannot reach the broker."
    tone, title, detail = _LINKS[status.link if status else "streaming"]
    return tone, title, plain(status.problem, 400) if status and status.problem else detail


def fit_hint(quality: Quality | None) -> str:
    """What the wearer should adjust, if anything."""
    if quality is None:
        return ""
    if not quality.worn:
        return "Not worn. Put it on: snug across the forehead, and behind both ears."
    poor = [_PLACES[name] for name in CHANNELS if quality.contact.get(name, "good") != "good"]
    if not poor:
        return "All four electrodes touch well."
    advice = f"Adjust: {', '.join(poor)}."
    if any(place.endswith(" ear") for place in poor):
        advice += " Move hair and glasses from under the ear piece."
    if any(place.endswith("forehead") for place in poor):
        advice += " Wipe the forehead with a damp cloth, and tighten the band."
    return advice


def _needed_hint(needed: list[str]) -> str:
    if len(needed) == len(CHANNELS):
        return "The model needs all four electrodes."
    places = " and ".join(f"{name} ({_PLACES[name]})" for name in needed)
    return places and f"The model needs {places}."


def _battery_warning(headband: Headband) -> str:
    status = headband.status
    if headband.online is False or not status or status.link != "streaming":
        return ""
    low = (
        status.battery_percent is not None and round(status.battery_percent) <= LOW_BATTERY_PERCENT
    )
    return "Battery low. Charge the headband soon." if low else ""


def _body(pulse: Pulse | None, motion: Motion | None) -> dict[str, str]:
    body = {}
    if pulse and pulse.bpm is not None:
        body["Pulse"] = plain(f"{pulse.bpm:.0f} bpm")
    elif pulse:
        body["Pulse"] = plain(f"none: {pulse.reason or 'unknown'}".replace("_", " "))
    if motion:
        body["Head"] = "moving" if motion.moving else "still"
        body["Tilt"] = plain(f"pitch {motion.pitch_deg:z.0f}°, roll {motion.roll_deg:z.0f}°")
    return body


def _wearing(wearing: Wearing) -> WearingView:
    longest = sorted(wearing.label_s.items(), key=lambda item: -item[1])[:6]
    label_s: list[tuple[str | None, float]] = [(plain(label), s) for label, s in longest]
    facts = {}
    if wearing.mean_bpm is not None:
        facts["Mean pulse"] = plain(f"{wearing.mean_bpm:.0f} bpm")
    if wearing.blinks_per_min is not None:
        facts["Blinks"] = plain(f"{wearing.blinks_per_min:.0f} a minute")
    if shares := [f"{b} {100 * wearing.bands[b]:.0f} %" for b in BANDS_HZ if b in wearing.bands]:
        facts["Power"] = plain(", ".join(shares))
    start = wearing.start and plain(wearing.start)
    return WearingView(start, wearing.length_s, [*label_s, (None, wearing.unlabelled_s)], facts)


def _facts(headband: Headband) -> dict[str, str]:
    status, state, facts = headband.status, headband.state, {}
    if headband.online is False and not headband.live:
        facts["Link"] = "offline"
    elif status:
        streaming = status.link == "streaming"
        facts["Link"] = status.link + (f", {status.loss_percent:.1f} % lost" if streaming else "")
        if streaming and status.battery_percent is not None:
            facts["Battery"] = f"{status.battery_percent:.0f} %"
    if status and status.headband:
        facts["Headband"] = plain(status.headband)
    if source := headband.prediction or status:
        facts["Model"] = plain(source.model)
    if headband.live and state and state.label:
        facts["Settled state"] = plain(state.label)
    if headband.live and status and status.problem:
        facts["Problem"] = plain(status.problem, 400)
    return facts
