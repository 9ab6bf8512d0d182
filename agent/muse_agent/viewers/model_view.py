"""A line for each further model, and one for the latest trial."""

from msgspec import Struct

from muse_agent.viewers.headbands import MAX_MODELS, Further, Headband
from muse_agent.viewers.words import NOT_WORN, Headline, Tone, answer, plain

WAITING_FOR_MARKER: Headline = ("idle", "Ready", "This model answers once for each marker.")


class ModelView(Struct):
    """A further model's latest answer, or why it has none. `state` is its debounced label."""

    name: str
    tone: Tone
    headline: str
    detail: str
    state: str | None
    labels: list[str]


class TrialView(Struct):
    """A model's answer to one marker. Its model, marker and sample together identify it."""

    model: str
    marker: str
    sample: int
    age_s: int
    tone: Tone
    headline: str
    detail: str


def model_views(headband: Headband) -> list[ModelView]:
    """A view of each further model that the status names, or that has given a prediction."""
    status = None if headband.online is False else headband.status
    heard = {name for name, further in headband.further.items() if further.prediction}
    views = []
    for name in sorted({*(status.models if status else ()), *heard})[:MAX_MODELS]:
        further, known = headband.further.get(name, Further()), status and status.models.get(name)
        label = None
        if known and known.problem:
            headline: Headline = ("trouble", "Failed", plain(known.problem, 400))
        elif known and not known.enabled:
            headline = ("idle", "Switched off", "")
        elif not headband.live:
            headline = ("idle", "No signal", "")
        elif headband.off_head:
            headline = NOT_WORN
        elif known and known.per_trial:
            headline = WAITING_FOR_MARKER
        else:
            now = further.prediction
            headline = answer(now.label, now.reason, now.confidence) if now else answer()
            label = further.state.label if further.state else None
        labels = [plain(label) for label in known.labels[:256]] if known else []
        views.append(ModelView(plain(name), *headline, label and plain(label), labels))
    return views


def trial_view(headband: Headband, now_s: float) -> TrialView | None:
    if headband.trial is None:
        return None
    at_s, trial = headband.trial
    tone, headline, detail = answer(trial.label, trial.reason, trial.confidence)
    detail = plain(trial.problem, 400) if trial.problem else detail
    model, marker = plain(trial.model), plain(trial.marker)
    return TrialView(model, marker, trial.sample, int(now_s - at_s), tone, headline, detail)
