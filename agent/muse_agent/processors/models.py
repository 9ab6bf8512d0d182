"""Runs one model on the signal: the main one, or a further one that has a name of its own."""

import math

from muse_agent.errors import ModelError
from muse_agent.messages import (
    FurtherPrediction,
    FurtherState,
    Prediction,
    Reason,
    State,
)
from muse_agent.model.decision import Debouncer
from muse_agent.model.eyes import WearerModel
from muse_agent.model.frontend import LONGEST_MISSED_S
from muse_agent.model.predictor import Answer, Classifier, Predictor
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.signal import Signal
from muse_agent.profile import EyesPart, Profile
from muse_agent.samples import AUX


class ModelProcessor(Processor):
    """What every kind of model has. Raises ModelError if the signal lacks one of its channels.

    Attributes:
        name: None for the main model.
        recent: The signal through the model's filter.
    """

    def __init__(self, signal: Signal, model: Classifier, name: str | None, n_samples: int) -> None:
        super().__init__(signal)
        self.model, self.name = model, name
        manifest = model.manifest
        if absent := [channel for channel in manifest.channels if channel not in signal.readable]:
            raise ModelError(
                f"the model reads {', '.join(absent[:8])}, but the signal has "
                f"{', '.join(signal.channels[:8])}. Train it on those channels."
            )
        self.recent = signal.recent(manifest.filter, n_samples, aux=AUX in manifest.channels)

    @property
    def urgent(self) -> bool:
        """Whether somebody is waiting for its next answer."""
        return False

    def state(self) -> State | FurtherState:
        """The debounced label, or why there is none."""
        return self._state(None, "uncertain")

    def on_failure(self) -> Messages:
        return self.on_gap(math.inf) if self.state().label else ()

    def _state(self, label: str | None, reason: Reason | None) -> State | FurtherState:
        kind = FurtherState if self.name else State
        name = self.name or self.model.manifest.name
        return kind(**self.signal.stamp(), model=name, label=label, reason=reason)


class WindowProcessor(ModelProcessor):
    """Slides a window over the signal. Gives a prediction each hop, and the state as it changes."""

    def __init__(self, signal: Signal, model: Classifier, name: str | None = None) -> None:
        manifest = model.manifest
        super().__init__(signal, model, name, manifest.window_samples)
        self.period_samples = manifest.hop_samples
        self._waiting: Reason = "warming_up"
        self._missed_s = 0.0
        self._eyes: EyesPart | None = None
        self._start(model)

    def _start(self, classifier: Classifier) -> None:
        manifest = classifier.manifest
        self._predictor = Predictor(classifier, self.signal.readable)
        self._debouncer = Debouncer(manifest.smoothing, manifest.hop_samples, manifest.labels)
        self._state_is_news = True

    def set_profile(self, profile: Profile) -> Messages:
        # Only the bundled model is fitted to the wearer. A user's own class has no such attribute.
        if getattr(self.model, "is_bundled", False) and profile.eyes != self._eyes:
            self._eyes = part = profile.eyes
            self._start(WearerModel(self.model.manifest, part) if part else self.model)
        return ()

    def state(self) -> State | FurtherState:
        return self._state(self._debouncer.label, self._debouncer.reason)

    def on_gap(self, length_s: float) -> Messages:
        self._waiting = "gap" if self.signal.sample else "warming_up"
        self._missed_s += length_s
        if self._missed_s <= LONGEST_MISSED_S:
            return ()
        self._missed_s = 0.0
        self._predictor.evidence.reset()
        self._debouncer.force(self.signal.sample, None, "gap")
        return [self.state()]

    def step(self) -> Messages:
        manifest, sample = self.model.manifest, self.signal.sample
        if self.recent.usable >= manifest.window_samples:
            answer = self._predictor.answer(sample, self.recent)
            self._missed_s = 0.0
        else:
            answer = Answer(None, self._waiting)
        prediction = (FurtherPrediction if self.name else Prediction)(
            **self.signal.stamp(),
            model=self.name or manifest.name,
            label=answer.label,
            reason=answer.reason,
            confidence=answer.confidence,
            probabilities=answer.probabilities,
            filled=self._predictor.filled(self.recent),
        )
        changed = self._debouncer.update(sample, answer.label, answer.reason, answer.feature_values)
        if changed or self._state_is_news:
            self._state_is_news = False
            return [prediction, self.state()]
        return [prediction]
