"""A headband's present state in plain words and a few numbers, for `watch` and the page."""

from collections.abc import Iterable
from itertools import pairwise

from msgspec import Struct

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.messages import Contact, Controls, Enrolment, Feedback, Motion, Pulse, Sitting
from muse_agent.samples import CHANNELS
from muse_agent.tally import band_shares
from muse_agent.viewers import advice
from muse_agent.viewers.headbands import RECENT_S, Headband, Pause
from muse_agent.viewers.model_view import (
    WAITING_FOR_MARKER,
    ModelView,
    TrialView,
    model_views,
    trial_view,
)
from muse_agent.viewers.wearing_view import WearingView, wearing_view
from muse_agent.viewers.words import NOT_WORN, Headline, Tone, answer, plain

_LINKS: dict[str, Headline] = {
    "searching": ("idle", "No headband", "Switch it on, and disconnect it from any phone."),
    "connecting": ("idle", "Connecting", "The headband has been found."),
    "streaming": ("idle", "Waiting for signal", "No fresh signal has come from the agent."),
    "unavailable": ("trouble", "No Bluetooth", "Run 'muse-agent doctor' beside the agent."),
    "stopped": ("idle", "Stopped", "The agent has been stopped."),
}
_OFFLINE: Headline = ("trouble", "Offline", "The agent is not running, or cannot reach the broker.")
_LET_GO: Headline = ("idle", "Connection off", "Switch it on again under Set-up and switches.")
_NO_EYES: Headline = ("idle", "No label", "The set-up could not tell your open eyes from closed.")


class Run(Struct):
    """Equal answers from `from_s` to `to_s` ago. `label` is null where there was none."""

    from_s: float
    to_s: float
    label: str | None
    worn: bool = True


class RecentEvent(Struct):
    """An event or a gesture. Its name and sample together identify it."""

    name: str
    sample: int
    age_s: int


class View(Struct):
    """Every string is one bounded line of printable text, and may still look like markup.

    `needed` are the electrodes that the model reads, or none if the agent does not say. `body` has
    pulse and motion while they are on. `wearings` are the recent ones, newest first. `unusable`
    has the set-up's unfavourable verdicts, and `unheard` the gestures that the fit silences.
    The last four fields are the latest payloads, just as they came.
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
    online: bool | None
    link: str | None
    worn: bool | None
    pulse_hint: str
    unusable: list[str]
    unheard: list[str]
    models: list[ModelView]
    trial: TrialView | None
    controls: Controls | None
    enrolment: Enrolment | None
    feedback: Feedback | None
    sitting: Sitting | None


def view(headband: Headband, now_s: float) -> View:
    quality, bands, status = headband.quality, headband.bands, headband.status
    shares = band_shares(bands, quality) if bands else {}
    grades = quality.contact if quality and quality.worn else {}
    history = _runs(headband, now_s)
    # The model's order where it is known, so that a label keeps its colour.
    labels = [plain(label) for label in status.labels[:256]] if status else []
    labels += sorted({run.label for run in history if run.label} - set(labels))
    needed = [name for name in CHANNELS if status and name in status.channels]
    return View(
        headband.id,
        *_headline(headband),
        contact={name: grades.get(name) for name in CHANNELS},
        hint=advice.fit_hint(quality),
        labels=labels,
        history=history,
        bands_percent={b: round(100 * shares[b]) if b in shares else None for b in BANDS_HZ},
        events=_recent(((s, e.event_type, e.sample) for s, e in headband.events), now_s),
        facts=_facts(headband),
        gestures=_recent(((s, g.gesture, g.sample) for s, g in headband.gestures), now_s),
        needed=needed,
        needed_hint=advice.needed_hint(needed),
        warning=advice.battery_warning(headband),
        body=_body(headband.pulse, headband.motion),
        wearings=[wearing_view(wearing) for wearing in reversed(headband.wearings)],
        online=headband.online,
        link=status.link if status else None,
        worn=quality.worn if quality else None,
        pulse_hint=advice.pulse_hint(headband.pulse) if quality else "",
        unusable=advice.unusable(headband.enrolment),
        unheard=advice.unheard(headband),
        models=model_views(headband),
        trial=trial_view(headband, now_s),
        controls=headband.controls,
        enrolment=headband.enrolment,
        feedback=headband.feedback,
        sitting=headband.sitting,
    )


def _headline(headband: Headband) -> Headline:
    """The label or the reason why there is none, and a sentence more."""
    prediction, status = headband.prediction, headband.status
    if headband.off_head:
        return NOT_WORN
    if prediction:
        if prediction.reason == "uncertain" and _eyes_unusable(headband):
            return _NO_EYES
        return answer(prediction.label, prediction.reason, prediction.confidence)
    if headband.live:
        per_trial = status.per_trial if status else headband.trial is not None
        return WAITING_FOR_MARKER if per_trial else answer()
    if headband.online is False:
        return _OFFLINE
    if headband.controls and not headband.controls.connected:
        return _LET_GO
    tone, title, detail = _LINKS[status.link if status else "streaming"]
    return tone, title, plain(status.problem, 400) if status and status.problem else detail


def _eyes_unusable(headband: Headband) -> bool:
    eyes = headband.enrolment and headband.enrolment.verdicts.get("eyes")
    about_eyes = headband.status and headband.status.model == "eyes"
    return bool(eyes and about_eyes and eyes.verdict != "dependable")


def _runs(headband: Headband, now_s: float) -> list[Run]:
    return [
        Run(
            round(min(now_s - start_s, RECENT_S), 1),
            round(now_s - end_s, 1),
            plain(label) if isinstance(label, str) else None,
            worn=label is not Pause.NOT_WORN,
        )
        for (start_s, label), (end_s, _) in pairwise([*headband.answers, (now_s, None)])
        if label is not Pause.NO_SIGNAL and now_s - end_s < RECENT_S
    ]


def _recent(events: Iterable[tuple[float, str, int]], now_s: float) -> list[RecentEvent]:
    """The recent events, newest first, from (arrival, name, sample) given oldest first."""
    return [
        RecentEvent(name.replace("_", " "), sample, int(now_s - at_s))
        for at_s, name, sample in reversed([*events])
        if now_s - at_s < RECENT_S
    ]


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
    if headband.live and not headband.off_head and state and state.label:
        facts["Settled state"] = plain(state.label)
    if headband.live and status and status.problem:
        facts["Problem"] = plain(status.problem, 400)
    return facts
