"""Plays one recording through the agent's pipeline, and notes what it published in each trial."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from muse_agent.errors import RecordingError
from muse_agent.messages import Prediction, SignalMessage, State
from muse_agent.model.runner import Model
from muse_agent.model.trial import answer_trial
from muse_agent.pipeline import Pipeline
from muse_agent.samples import RATE_HZ, Chunk
from muse_training.datasets import Trial
from muse_training.windows.continuity import places
from muse_training.windows.epochs import INCOMPLETE, cut_epochs

# A prediction's label, or None and the reason.
Outcomes = Counter[tuple[str | None, str | None]]


@dataclass(frozen=True)
class Played:
    """One trial, in seconds of signal from its start.

    Attributes:
        state: The label of `state` as the trial began.
        turns: The time and the new label of each change of `state`.
        probabilities: Those of a trial model's one answer, if it gave a label.
    """

    seconds: float
    outcomes: Outcomes
    state: str | None
    turns: list[tuple[float, str]]
    probabilities: list[float] | None = None

    def reached_s(self, label: str) -> float | None:
        """When `state` first showed `label`, if it did."""
        times_s = (time_s for time_s, turned in self.turns if turned == label)
        return 0.0 if self.state == label else next(times_s, None)


@lru_cache(maxsize=1)
def model_of(data: bytes) -> Model:
    """The model in a file's bytes, loaded once in each process."""
    return Model(data)


def play(data: bytes, trials: Sequence[Trial]) -> list[Played | str]:
    """Play one of `continuity.runs`. Each trial gets its result, or the reason why it has none."""
    if model_of(data).manifest.trial:
        return list(_answer_each(model_of(data), trials))
    pipeline, whole = Pipeline(model_of(data), "evaluate"), trials[0].whole
    try:
        chunks = (whole or trials[0].load)(pipeline.channels)
    except RecordingError as error:
        return [str(error)] * len(trials)
    spans = places(trials, chunks) if whole else [(0, sum(c.uv.shape[1] for c in chunks))]
    messages = _messages(pipeline, chunks, spans[-1][1])
    message, state = next(messages, None), None
    results: list[Played | str] = []
    for start, stop in spans:
        outcomes, turns, before = Outcomes(), [], state
        while message and message.sample <= stop:
            within = message.sample > start
            if isinstance(message, State):
                if within and message.label not in (None, state):
                    turns.append(((message.sample - start) / RATE_HZ, str(message.label)))
                state = message.label
                before = before if within else state
            elif within:
                outcomes[message.label, message.reason] += 1
            message = next(messages, None)
        if outcomes:
            results.append(Played((stop - start) / RATE_HZ, outcomes, before, turns))
        elif start == stop:
            results.append("the recording has no signal then. Give seconds from its first sample.")
        else:
            results.append("it is too short for a prediction.")
    return results


def _answer_each(model: Model, trials: Sequence[Trial]) -> Iterator[Played | str]:
    """A trial model has no state, so each epoch goes straight to the function that answers it."""
    for cut in cut_epochs(model.manifest, trials):
        if isinstance(cut, str):
            yield Played(0, Outcomes([(None, "gap")]), None, []) if cut == INCOMPLETE else cut
            continue
        answer = answer_trial(model.manifest, model.predict, cut.raw_uv, cut.filtered_uv, cut.holes)
        shares = [*answer.probabilities.values()] if answer.label and answer.probabilities else None
        yield Played(0, Outcomes([(answer.label, answer.reason)]), None, [], shares)


def _messages(pipeline: Pipeline, chunks: list[Chunk], stop: int) -> Iterator[Prediction | State]:
    def published() -> Iterator[SignalMessage]:
        for chunk in chunks:
            if pipeline.sample < stop:
                yield from pipeline.feed(chunk)
        yield from pipeline.flush()

    return (message for message in published() if isinstance(message, Prediction | State))
