"""From a classifier's probabilities to an answer, and from answers to a state that is steady."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from msgspec import UNSET, Meta, Struct, UnsetType

from muse_agent.messages import Reason
from muse_agent.samples import RATE_HZ, TICK

_Name = Annotated[str, Meta(min_length=1, max_length=100)]
_Level = Annotated[float, Meta(ge=-1e6, le=1e6)]
_Positive = Annotated[float, Meta(gt=0, le=1e6)]

# Probabilities are raised to this, so that one overconfident window cannot outweigh many others.
_LEAST_PROBABILITY = 1e-3
# The state outlasts this much bad signal: a cough or a lost packet, but not a headband put down.
_HOLD_S = 5.0
# A CUSUM is capped at this multiple of its threshold, so that old evidence cannot confirm a later
# change of state.
_CUSUM_CAP = 1.5


class FeatureValues(NamedTuple):
    """One window's value of a `Cusum`'s feature, and of its release's veto feature."""

    value: float
    veto: float = 0.0


class Release(Struct, frozen=True, forbid_unknown_fields=True):
    """A second CUSUM, which runs the other way and ends the state that a `Cusum` guards.

    Attributes:
        level: The sum grows by however much the guarded label's feature falls short of this.
        amount: The sum that ends the state.
        veto: A feature that speaks against the guarded label, as a blink does against closed eyes.
        veto_weight: Each second, the veto's value times this is added to the sum that ends the
            state, or taken from the sum that begins it.
    """

    level: _Level
    amount: _Positive
    veto: _Name
    veto_weight: Annotated[float, Meta(ge=0, le=1e6)]

    def vetoes(self, values: FeatureValues) -> bool:
        """Whether the veto is so strong that one second of it would end the state."""
        return self.veto_weight * values.veto >= self.amount


class Cusum(Struct, frozen=True, forbid_unknown_fields=True):
    """Guards the label for which a false change of state costs most, by asking for more evidence.

    The excess of a feature over `level` is added up over time, and the sum never falls below zero.
    This is Page's cumulative sum, or CUSUM (Biometrika 41, 1954). The feature is read on the usable
    channel where it is highest.

    Attributes:
        amount: The sum at which `label` may become the state, in the feature's unit times seconds.
        max_excess: No window counts for more than this, so that one burst is not enough.
        hold_s: How long any state outlasts answers that disagree, while the signal is usable.
        release: What ends the state. Without it, the state ends when another label has settled.
    """

    label: _Name
    feature: _Name
    level: _Level
    amount: _Positive
    max_excess: _Positive = 1e6
    hold_s: Annotated[float, Meta(ge=0, le=600)] = 30.0
    release: Release | UnsetType = UNSET

    @property
    def features(self) -> tuple[str, ...]:
        """The names of the features that it reads, in the order of `FeatureValues`."""
        return (self.feature, self.release.veto) if self.release else (self.feature,)


class Smoothing(Struct, frozen=True, forbid_unknown_fields=True):
    """How evidence becomes a label.

    Attributes:
        time_constant_s: How far back the moving average of log probabilities reaches; 0 for none.
        gain: Multiplies that average: how many independent windows it is taken to be worth.
        max_odds: No label leads another by more than these odds. Weak evidence can then add up
            over many windows, and yet a long lead is soon undone.
        min_confidence: Below this smoothed probability the answer is `uncertain`.
        settle_s: How long a label must stand to become the state.
        proof: A CUSUM that one of the labels must also pass to become the state. Recipes and model
            files store it under this key.
    """

    time_constant_s: Annotated[float, Meta(ge=0, le=600)] = 2.0
    gain: Annotated[float, Meta(gt=0, le=100)] = 1.0
    max_odds: Annotated[float, Meta(gt=1, le=1e6)] = 1000.0
    min_confidence: Annotated[float, Meta(ge=0, le=1)] = 0.55
    settle_s: Annotated[float, Meta(ge=0, le=600)] = 1.0
    proof: Cusum | UnsetType = UNSET

    def check(self, feature_names: Sequence[str]) -> None:
        """Raises ValueError if the CUSUM reads a feature that is not among these."""
        for name in self.proof.features if self.proof else ():
            if name not in feature_names:
                raise ValueError(
                    f"the proof reads '{name}', which no feature gives. Name one that does, such "
                    f"as '{feature_names[0]}', or remove [smoothing.proof]"
                )


class Evidence:
    """An exponential moving average of log probabilities, aged by the samples that pass.

    It starts from no opinion, so the first windows after a pause are not overconfident.
    """

    def __init__(self, smoothing: Smoothing, hop_samples: int) -> None:
        time_constant = smoothing.time_constant_s * RATE_HZ
        self._keep = math.exp(-hop_samples / time_constant) if time_constant else 0.0
        self._weight = (1 - self._keep) * smoothing.gain
        self._least_score = -math.log(smoothing.max_odds)
        self._hop_samples = hop_samples
        self.reset()

    def reset(self) -> None:
        self._scores: list[float] = []
        self._sample = 0

    def update(self, sample: int, rows: Sequence[Sequence[float]]) -> list[float]:
        """Add the window ending at `sample`, given its usable rows' probabilities.

        Returns the smoothed probability of each label.
        """
        keep = self._keep ** ((sample - self._sample) / self._hop_samples)
        weight = self._weight / len(rows)
        scores = [keep * score for score in self._scores] or [0.0] * len(rows[0])
        for row in rows:
            for i, probability in enumerate(row):
                scores[i] += weight * math.log(max(probability, _LEAST_PROBABILITY))
        best = max(scores)
        self._scores = [max(score - best, self._least_score) for score in scores]
        self._sample = sample
        odds = [math.exp(score) for score in self._scores]
        total = sum(odds)
        return [value / total for value in odds]


class Debouncer:
    """Turns the stream of answers into a state that changes seldom.

    Args:
        labels: The model's labels. If there are two, a release turns the state to the other one.
    """

    def __init__(
        self, smoothing: Smoothing, hop_samples: int = TICK, labels: Sequence[str] = ()
    ) -> None:
        self._settle_samples = smoothing.settle_s * RATE_HZ
        self._hop_samples = hop_samples
        if hop_samples >= max(self._settle_samples, _HOLD_S * RATE_HZ):
            # One answer stands for so long that waiting for a second would only add delay.
            self._settle_samples = 0
        self._cusum = cusum = smoothing.proof or None
        others = [label for label in labels if cusum and label != cusum.label]
        self._released_to = others[0] if len(others) == 1 else None
        self._last_sample: int | None = None
        self._last_usable = 0
        self.force(0, None, "warming_up")

    def force(self, sample: int, label: str | None, reason: Reason | None) -> None:
        """Set the state at once."""
        self.label, self.reason = label, reason
        self._candidate = label, reason
        self._candidate_since = self._last_agreed = sample
        self._sum = 0.0

    def update(
        self,
        sample: int,
        label: str | None,
        reason: Reason | None,
        values: FeatureValues | None = None,
    ) -> bool:
        """Take the answer for the window ending at `sample`, and say whether the state changed.

        `values` is None if the model has no CUSUM or the window was not usable.
        """
        if cusum := self._cusum:
            self._add(cusum, sample, values)
            if (release := self._release) and self._sum >= release.amount:
                self.force(sample, self._released_to, None if self._released_to else "uncertain")
                return True
            if label is not None or reason == "uncertain":
                label = self._allowed(cusum, label, values)
                reason = None if label else "uncertain"
        if (label, reason) != self._candidate:
            self._candidate, self._candidate_since = (label, reason), sample
        if (label, reason) == (self.label, self.reason):
            self._last_agreed = sample
            return False
        if label is not None and sample - self._candidate_since >= self._settle_samples:
            self.force(sample, label, reason)
            return True
        withdrawn = None, reason or "uncertain"
        if self._holds(sample) or withdrawn == (self.label, self.reason):
            return False
        if self._release:
            # What was adding up to end this state must not count towards beginning it again.
            self._sum = 0.0
        self.label, self.reason = withdrawn
        self._last_agreed = sample
        return True

    @property
    def _release(self) -> Release | None:
        """What would end the state, if it is the guarded label and has a release."""
        cusum = self._cusum
        return (cusum.release or None) if cusum and self.label == cusum.label else None

    def _allowed(self, cusum: Cusum, label: str | None, values: FeatureValues | None) -> str | None:
        """The label that an answer supports after the CUSUM's check, or None."""
        if self._release:
            return label if label == cusum.label else None
        if cusum.release and values and cusum.release.vetoes(values):
            return self._released_to
        unproven = label == cusum.label != self.label and self._sum < cusum.amount
        return None if unproven else label

    def _add(self, cusum: Cusum, sample: int, values: FeatureValues | None) -> None:
        """Add a window to the sum, which counts towards the guarded label or away from it."""
        passed_s = (sample - (self._last_sample or sample)) / RATE_HZ
        self._last_sample = sample
        if values is None:
            if sample - self._last_usable >= _HOLD_S * RATE_HZ:
                self._sum = 0.0
            return
        self._last_usable = sample
        release = cusum.release
        veto = release.veto_weight * values.veto if release else 0.0
        if release and self.label == cusum.label:
            rate, amount = (
                veto - min(values.value - release.level, cusum.max_excess),
                release.amount,
            )
        else:
            rate, amount = min(values.value - cusum.level, cusum.max_excess) - veto, cusum.amount
        self._sum = min(max(self._sum + rate * passed_s, 0.0), _CUSUM_CAP * amount)

    def _holds(self, sample: int) -> bool:
        """Whether the state stands, though the answer does not agree with it."""
        hold_samples = _HOLD_S * RATE_HZ
        if self._cusum and self.label and sample - self._last_usable < hold_samples:
            hold_samples = self._cusum.hold_s * RATE_HZ
        settles_slowly = self._settle_samples + self._hop_samples >= hold_samples
        if settles_slowly and self.label and self._candidate[0]:
            # The hold would run out before any new label had settled, so it is extended for a label
            # that first appeared within the hold.
            return self._candidate_since - self._last_agreed <= max(hold_samples, self._hop_samples)
        return sample - self._last_agreed < hold_samples
