"""From a classifier's probabilities to an answer, or a reason to give none."""

import math
from collections.abc import Sequence
from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType

from muse_agent.messages import Reason
from muse_agent.samples import RATE_HZ

# One overconfident window must not outweigh many others.
_LEAST_PROBABILITY = 1e-3
# A label outlasts a cough or a lost packet, but not a headband put down.
_HOLD_S = 5.0
# A proof that waits for its label keeps this many times its amount, so that it soon goes stale.
_MOST_PROOF = 1.5


class Cusum(Struct, frozen=True, forbid_unknown_fields=True):
    """What one label must show to become the state, since a false change to it costs the most.

    The excess of a feature over `level`, on the usable channel where it is highest, adds up over
    time and never falls below zero: Page's CUSUM (Biometrika 41, 1954).

    Attributes:
        amount: The sum that proves `label`, in the feature's unit times seconds.
        max_excess: No window counts for more, so one burst proves nothing.
        hold_s: How long the state outlasts doubt, while the signal is usable.
    """

    label: Annotated[str, Meta(min_length=1, max_length=100)]
    feature: Annotated[str, Meta(min_length=1, max_length=100)]
    level: Annotated[float, Meta(ge=-1e6, le=1e6)]
    amount: Annotated[float, Meta(gt=0, le=1e6)]
    max_excess: Annotated[float, Meta(gt=0, le=1e6)] = 1e6
    hold_s: Annotated[float, Meta(ge=0, le=600)] = 30.0


class Smoothing(Struct, frozen=True, forbid_unknown_fields=True):
    """How evidence becomes a label.

    Attributes:
        time_constant_s: Of the moving average of log probabilities; 0 for none.
        gain: Multiplies that average: how many independent windows it is taken to be worth.
        max_odds: No label leads another by more. With a high gain this lets weak evidence add up
            slowly, yet a strong lead is soon undone, as in a CUSUM.
        min_confidence: Below this smoothed probability the answer is `uncertain`.
        settle_s: How long a label must stand to become the state.
        proof: What more one of the labels needs for that.
    """

    time_constant_s: Annotated[float, Meta(ge=0, le=600)] = 2.0
    gain: Annotated[float, Meta(gt=0, le=100)] = 1.0
    max_odds: Annotated[float, Meta(gt=1, le=1e6)] = 1000.0
    min_confidence: Annotated[float, Meta(ge=0, le=1)] = 0.55
    settle_s: Annotated[float, Meta(ge=0, le=600)] = 1.0
    proof: Cusum | UnsetType = UNSET

    def check(self, feature_names: Sequence[str]) -> None:
        """Raises ValueError if the proof reads a feature that is not among these."""
        if self.proof and self.proof.feature not in feature_names:
            raise ValueError(
                f"the proof reads '{self.proof.feature}', which no feature gives. Name one that "
                f"does, such as '{feature_names[0]}', or remove [smoothing.proof]"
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
    """Turns the stream of answers into a state that changes seldom."""

    def __init__(self, smoothing: Smoothing) -> None:
        self._settle_samples = smoothing.settle_s * RATE_HZ
        self._proof = smoothing.proof or None
        self._last_sample: int | None = None
        self.label: str | None = None
        self.reason: Reason | None = "warming_up"
        self._candidate: tuple[str | None, Reason | None] = (None, "warming_up")
        self._candidate_since = self._last_agreed = self._last_usable = 0
        self._proven = 0.0

    def update(
        self, sample: int, label: str | None, reason: Reason | None, sign: float | None = None
    ) -> bool:
        """Take the answer for the window ending at `sample`; say whether the state changed.

        `sign` is the value of the proof's feature, if there is one and the window was usable.
        """
        if proof := self._proof:
            self._add_proof(proof, sample, sign)
            if label == proof.label != self.label and self._proven < proof.amount:
                label, reason = None, "uncertain"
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
        self.label, self.reason = withdrawn
        self._last_agreed = sample
        return True

    def force(self, sample: int, label: str | None, reason: Reason | None) -> None:
        """Set the state at once."""
        self._candidate = self.label, self.reason = label, reason
        self._candidate_since = self._last_agreed = sample
        self._proven = 0.0

    def _add_proof(self, proof: Cusum, sample: int, sign: float | None) -> None:
        if sign is not None:
            passed_s = (sample - (self._last_sample or sample)) / RATE_HZ
            total = self._proven + min(sign - proof.level, proof.max_excess) * passed_s
            self._proven = min(max(total, 0.0), _MOST_PROOF * proof.amount)
            self._last_usable = sample
        elif sample - self._last_usable >= _HOLD_S * RATE_HZ:
            self._proven = 0.0
        self._last_sample = sample

    def _holds(self, sample: int) -> bool:
        """Whether the state stands, though the answer does not agree with it."""
        hold_s = _HOLD_S
        if self._proof and self.label and sample - self._last_usable < _HOLD_S * RATE_HZ:
            hold_s = self._proof.hold_s
        return sample - self._last_agreed < hold_s * RATE_HZ
