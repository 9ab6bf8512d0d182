"""Runs a trial model: one answer for each marker, from the epoch of signal that follows it."""

from bisect import insort
from collections.abc import Collection
from typing import NamedTuple

from muse_agent.dsp.iir import LEAD_IN
from muse_agent.messages import FurtherTrial, Trial, TrialReason
from muse_agent.model.frontend import Epoch
from muse_agent.model.predictor import Classifier
from muse_agent.model.trial import TrialAnswer, answer_trial
from muse_agent.processors.base import Marker, Messages
from muse_agent.processors.models import ModelProcessor
from muse_agent.processors.signal import Signal, Stamp
from muse_agent.samples import RATE_HZ

# How far a marker's own time may lie before and after the moment at which it arrives.
MAX_LATE_S, MAX_EARLY_S = 3.0, 1.0
# Fifty markers a second with the longest epoch.
_MOST_WAITING = 2000
_SET_CLOCKS = "Set the clocks of the sender and the agent from the same time server"
PROBLEMS: dict[TrialReason | None, str] = {
    "too_old": f"a marker's time was over {MAX_LATE_S:g} s behind the agent's clock. "
    f"{_SET_CLOCKS}, and send each marker at once.",
    "in_future": f"a marker's time was over {MAX_EARLY_S:g} s ahead of the agent's clock. "
    f"{_SET_CLOCKS}, and give the time in seconds.",
    "malformed": "a marker could not be read. Send up to 256 bytes of text, or JSON such as "
    '{"marker": "face", "time": 1767225600.123}, with the time in seconds on the Unix clock.',
    "too_many": "more than 50 markers came in a second. Send fewer.",
}


class _Waiting(NamedTuple):
    text: str
    stamp: Stamp


class TrialProcessor(ModelProcessor):
    """Gives a `Trial` as soon as a marker's epoch is complete. Epochs may overlap.

    Args:
        markers: The texts to answer; None for all.
    """

    def __init__(
        self,
        signal: Signal,
        model: Classifier,
        name: str | None,
        epoch: Epoch,
        markers: Collection[str] | None,
    ) -> None:
        since_start = max(epoch.length_samples, -epoch.start_samples)
        super().__init__(signal, model, name, since_start + round((MAX_LATE_S + 1) * RATE_HZ))
        self._epoch, self._markers = epoch, markers
        self._rows = [signal.readable.index(channel) for channel in model.manifest.channels]
        self._waiting: list[_Waiting] = []
        self._too_early: TrialReason = "warming_up"

    @property
    def urgent(self) -> bool:
        return bool(self._waiting)

    def next_step(self, after: int) -> int | None:
        return self._waiting[0].stamp["sample"] + self._epoch.end_samples if self._waiting else None

    def on_marker(self, marker: Marker) -> Messages:
        signal = self.signal
        wanted = self._markers is None or marker.text in self._markers
        # A marker that cannot be read may well have been meant for this model.
        if not wanted and marker.refused != "malformed":
            return ()
        time = signal.time(signal.clock_s(marker.sample))
        trial = _Waiting(marker.text, Stamp(id=signal.id, time=time, sample=max(marker.sample, 0)))
        if marker.refused or marker.sample < 0:
            return [self._refusal(trial, marker.refused or "warming_up")]
        if len(self._waiting) >= _MOST_WAITING:
            return [self._refusal(trial, "too_many")]
        insort(self._waiting, trial, key=lambda each: each.stamp["sample"])
        return ()

    def step(self) -> Messages:
        now, end = self.signal.sample, self._epoch.end_samples
        answers = [self._answer(trial, now - end - trial.stamp["sample"]) for trial in self._due()]
        del self._waiting[: len(answers)]
        return answers

    def on_failure(self) -> Messages:
        answers = [self._refusal(trial, "uncertain") for trial in self._due()]
        del self._waiting[: len(answers)]
        return answers

    def on_gap(self, length_s: float) -> Messages:
        self._too_early = "gap" if self.signal.sample else "warming_up"
        waiting, self._waiting = self._waiting, []
        return [self._refusal(trial, "gap") for trial in waiting]

    def finish(self, shortest_s: float) -> Messages:
        return self.on_gap(0.0)

    def _due(self) -> list[_Waiting]:
        last = self.signal.sample - self._epoch.end_samples
        return [trial for trial in self._waiting if trial.stamp["sample"] <= last]

    def _answer(self, trial: _Waiting, ago: int) -> Trial | FurtherTrial:
        """For the epoch that ended `ago` samples before the newest."""
        recent, length = self.recent, self._epoch.length_samples
        if ago + length > recent.usable:
            return self._refusal(trial, self._too_early)
        if ago + length > recent.raw_uv.shape[1]:
            return self._refusal(trial, "too_old")
        start, stop, rows = -ago - length, -ago or None, self._rows
        answer = answer_trial(
            self.model.manifest,
            self.model.predict,
            recent.raw_uv[rows, start:stop],
            recent.filtered_uv[rows, start:stop],
            None if recent.holes is None else recent.holes[rows, start - LEAD_IN : stop],
        )
        return self._message(trial, answer, answer.reason)

    def _refusal(self, trial: _Waiting, reason: TrialReason) -> Trial | FurtherTrial:
        return self._message(trial, TrialAnswer(None, None), reason)

    def _message(
        self, trial: _Waiting, answer: TrialAnswer, reason: TrialReason | None
    ) -> Trial | FurtherTrial:
        return (FurtherTrial if self.name else Trial)(
            **trial.stamp,
            marker=trial.text,
            model=self.name or self.model.manifest.name,
            label=answer.label,
            reason=reason,
            confidence=answer.confidence,
            probabilities=answer.probabilities,
            filled=answer.filled,
            problem=PROBLEMS.get(reason),
        )
