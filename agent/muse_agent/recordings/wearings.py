"""Finds the wearings in a recording, by the rules that the daemon follows live."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from muse_agent.dsp.concealment import conceal
from muse_agent.messages import SignalMessage, Wearing
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.processors.contact import ContactProcessor
from muse_agent.processors.wearing import AWAY_S, SHORTEST_S, WearingProcessor
from muse_agent.recordings.markers import Piece
from muse_agent.recordings.recording import Recording
from muse_agent.recordings.resample import Resampler
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk


class Span(NamedTuple):
    """Part of a recording, in seconds from its first sample, gaps included."""

    from_s: float
    to_s: float


def find_wearings(
    recording: Recording, survey: Iterable[tuple[float, Piece]] | None = None
) -> list[Span]:
    """Each time from putting the headband on to taking it off.

    Args:
        recording: Its first channels must be the Muse's four.
        survey: Its `survey`, if the caller wants to watch that pass too.
    """
    pipeline = Pipeline(load_model(), "wearings")
    # Only electrode contact decides a wearing, and the other processors would take most of the
    # time.
    pipeline.processors = [pipeline.find(ContactProcessor), pipeline.find(WearingProcessor)]
    pipeline.models.clear()
    restarts_s: deque[float] = deque()
    chunks = _by_stopwatch(survey or recording.survey(), restarts_s)
    if recording.rate_hz != RATE_HZ:
        chunks = Resampler(recording.rate_hz).process(conceal(chunks, recording.rate_hz))
    spans = []
    for chunk in chunks:
        if restarts_s and (chunk.time_s or 0.0) >= restarts_s[0]:
            restarts_s.popleft()
            spans += _spans(pipeline.finish(SHORTEST_S))
        spans += _spans(pipeline.feed(chunk))
    return spans + _spans(pipeline.finish())


def _by_stopwatch(
    survey: Iterable[tuple[float, Piece]], restarts_s: deque[float]
) -> Iterator[Chunk]:
    """The Muse's four channels, timed in seconds from the first sample.

    A clock that steps back hides a pause of unknown length, as when a Pi boots in the past. Such
    places are added to `restarts_s`.
    """
    last_s = -math.inf
    for at_s, (chunk, _, _) in survey:
        if (clock_s := chunk.time_s or 0.0) < last_s - AWAY_S:
            restarts_s.append(at_s)
        last_s = clock_s
        yield replace(chunk, uv=chunk.uv[: len(CHANNELS)], time_s=at_s)


def _spans(messages: list[SignalMessage]) -> list[Span]:
    """The span of each wearing. Its message times the ends of its first and last seconds."""
    return [
        Span(max(0.0, _seconds(m.start) - 1 + 1 / RATE_HZ), _seconds(m.time) + 1 / RATE_HZ)
        for m in messages
        if isinstance(m, Wearing) and m.start and m.time
    ]


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
