"""A headband in plain words and a few numbers: all that `watch` and the web page show."""

from itertools import pairwise
from typing import Literal

from msgspec import Struct

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.errors import printable
from muse_agent.messages import Contact, Quality
from muse_agent.outputs.summary import band_shares
from muse_agent.samples import CHANNELS
from muse_agent.viewers.headbands import HISTORY_S, Headband

Tone = Literal["answer", "unsure", "trouble", "idle"]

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
    """An event. Its name and sample tell it from any other."""

    name: str
    sample: int
    age_s: int


class View(Struct):
    """Every string is one bounded line of printable text, and may still look like markup."""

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


def _plain(text: str, limit: int = 100) -> str:
    """Text from the broker, without what could drive a terminal or reorder a line."""
    return printable(text[:limit]) + "…" * (len(text) > limit)


def view(headband: Headband, now_s: float) -> View:
    quality, bands, status = headband.quality, headband.bands, headband.status
    shares = band_shares(bands, quality) if bands else {}
    history = [
        Run(
            round(min(now_s - start_s, HISTORY_S), 1),
            round(now_s - end_s, 1),
            _plain(answer) if isinstance(answer, str) else None,
        )
        for (start_s, answer), (end_s, _) in pairwise([*headband.answers, (now_s, None)])
        if answer is not False and now_s - end_s < HISTORY_S
    ]
    # The model's order where it is known, so that a label keeps its colour.
    labels = [_plain(label) for label in status.labels[:256]] if status else []
    labels += sorted({run.label for run in history if run.label} - set(labels))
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
            if now_s - at_s < HISTORY_S
        ],
        facts=_facts(headband),
    )


def _headline(headband: Headband) -> tuple[Tone, str, str]:
    """The label or the reason why there is none, and a sentence more."""
    prediction, status = headband.prediction, headband.status
    if prediction and prediction.label is not None:
        confidence = prediction.confidence
        detail = "" if confidence is None else f"Model confidence {100 * confidence:.0f} %"
        return "answer", _plain(prediction.label), detail
    if headband.live:
        return _REASONS[(prediction.reason if prediction else None) or "warming_up"]
    if headband.online is False:
        return "trouble", "Offline", "The agent is not running, or cannot reach the broker."
    tone, title, detail = _LINKS[status.link if status else "streaming"]
    return tone, title, _plain(status.problem, 400) if status and status.problem else detail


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
        facts["Headband"] = _plain(status.headband)
    if source := headband.prediction or status:
        facts["Model"] = _plain(source.model)
    if headband.live and state and state.label:
        facts["Settled state"] = _plain(state.label)
    if headband.live and status and status.problem:
        facts["Problem"] = _plain(status.problem, 400)
    return facts
