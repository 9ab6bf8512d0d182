"""Real recordings with known eyes, and what the agent's pipeline says about them."""

import csv
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from muse_agent.messages import Prediction, State
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.profile import Profile
from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS, RATE_HZ, TICK, Chunk
from muse_training.datasets import open_dataset

# The truth, the prediction and the state are arrays of these, with one value for each hop.
OPEN, CLOSED, UNKNOWN = 0, 1, -1
_CODES = {"eyes_open": OPEN, "eyes_closed": CLOSED, None: UNKNOWN}
HOPS_A_SECOND = RATE_HZ // TICK

BASELINES = "physionet/eegmmidb-baselines"
# Who was held out. This was fixed before the bundled model was tuned.
HELD_OUT = {
    "muse/athena-days": lambda person, name: person in ("p3", "p6"),
    "muse/desk": lambda person, name: person == "p1",
    "muse/rest-language": lambda person, name: person in ("02", "05"),
    "muse/eyes": lambda person, name: person in ("A1-05", "A2-05", "B_06", "C_5"),
    "muse/days-a": lambda person, name: name < "20220930",
    "muse/days-b": lambda person, name: name >= "20251114",
    BASELINES: lambda person, name: int(person[1:]) % 3 == 0,
}


class Take(NamedTuple):
    """A stretch of one person's signal."""

    person: str
    name: str
    held_out: bool
    chunks: list[Chunk]
    truth: np.ndarray

    @property
    def uv(self):
        return np.hstack([chunk.uv for chunk in self.chunks])

    def part(self, start_s, stop_s=None):
        """The signal between those seconds."""
        uv = self.uv[:, start_s * RATE_HZ : stop_s and stop_s * RATE_HZ]
        truth = self.truth[start_s * HOPS_A_SECOND :][: uv.shape[1] // TICK]
        return self._replace(chunks=[Chunk(uv)], truth=truth)

    def signal_of(self, eyes):
        """All the signal with those eyes, shape (channels, samples)."""
        return self.uv[:, np.flatnonzero(np.repeat(self.truth == eyes, TICK))]


class Run(NamedTuple):
    """What the agent said about a take."""

    take: Take
    prediction: np.ndarray
    confidence: np.ndarray
    state: np.ndarray


def read_take(path, eyes, person="", held_out=False):
    return _take(person, path.name, held_out, list(open_recording(path).chunks()), eyes)


def _take(person, name, held_out, chunks, eyes):
    n_hops = sum(chunk.uv.shape[1] for chunk in chunks) // TICK
    return Take(person, name, held_out, chunks, np.full(n_hops, eyes))


def _rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@cache
def takes(data, name):
    """Every recording of a data set whose eyes are known."""
    folder, held_out = data / name, HELD_OUT[name]
    if name == "muse/athena-days":
        return [
            read_take(folder / row["file"], OPEN, row["subject"], held_out(row["subject"], ""))
            for row in _rows(folder / "files.csv")
            if row["eyes"] == "open"
        ]
    if name == "muse/days-a":
        # Its recordings are played whole, since they hold real closings and openings.
        found = {}
        for row in _rows(folder / "labels.csv"):
            if (file := row["file"]) not in found:
                found[file] = read_take(folder / file, UNKNOWN, "a", held_out("a", file))
            start, end = (round(float(row[key]) * HOPS_A_SECOND) for key in ("start_s", "end_s"))
            found[file].truth[start:end] = _CODES[row["label"]]
        return list(found.values())
    return [
        _take(
            trial.subject,
            trial.recording,
            held_out(trial.subject, trial.recording),
            trial.load(CHANNELS),
            _CODES.get(trial.label, OPEN),
        )
        for trial in open_dataset(folder, muse_montage=True).trials
    ]


def by_person(items, person_of=lambda take: take.person):
    groups = defaultdict(list)
    for item in items:
        groups[person_of(item)].append(item)
    return groups


def alternating(own, seed=0):
    """One person's takes, cut and joined so that the eyes change every 10 to 30 s.

    The joins lack the movement of the lids. None if either label has too little signal.
    """
    rng, pieces, truth = np.random.default_rng(seed), [], []
    left = [np.hstack([take.signal_of(eyes) for take in own]) for eyes in (OPEN, CLOSED)]
    for turn in count():
        eyes, n = turn % 2, int(rng.integers(10, 31)) * RATE_HZ
        if left[eyes].shape[1] < n:
            break
        piece, left[eyes] = np.hsplit(left[eyes], [n])
        # Recordings have different offsets, and a step at the join could pass for a blink.
        offset = pieces[-1][:, -TICK:].mean(axis=1) - piece[:, :TICK].mean(axis=1) if pieces else 0
        pieces.append(piece + np.reshape(offset, (-1, 1)))
        truth += [eyes] * (n // TICK)
    if len(pieces) < 3:
        return None
    return own[0]._replace(chunks=[Chunk(np.hstack(pieces))], truth=np.array(truth))


def _gain(factor):
    return lambda uv, t: factor * uv


def _mains(hz):
    return lambda uv, t: uv + 200 * np.sin(2 * np.pi * hz * t)


def _loose(channel):
    """Mains from rail to rail, as an electrode in the air picks up."""
    row = np.array(CHANNELS)[:, None] == channel
    return lambda uv, t: np.where(row, np.clip(3000 * np.sin(2 * np.pi * 50 * t), -1e3, 1e3), uv)


ALTERATIONS = {
    "50 Hz mains": _mains(50),
    "60 Hz mains": _mains(60),
    "gain 0.8": _gain(0.8),
    "gain 1.25": _gain(1.25),
    "TP9 loose": _loose("TP9"),
    "TP10 loose": _loose("TP10"),
}


def play(take, model=None, eyes_part=None, alteration=None):
    """Run a take through the pipeline from a cold start."""
    pipeline, messages = Pipeline(model or load_model(), "test"), []
    # A model answers the same without the other processors, and this halves the time.
    pipeline.processors.clear()
    pipeline.set_profile(Profile(eyes=eyes_part))
    for chunk in take.chunks:
        t = (pipeline.received + np.arange(chunk.uv.shape[1])) / RATE_HZ
        uv = ALTERATIONS[alteration](chunk.uv, t) if alteration else chunk.uv
        messages += pipeline.feed(replace(chunk, uv=uv))
    n_hops = len(take.truth)
    run = Run(take, np.full(n_hops, UNKNOWN), np.zeros(n_hops), np.full(n_hops, UNKNOWN))
    for message in messages + pipeline.flush():
        hop = max(message.sample // TICK - 1, 0)
        if isinstance(message, State):
            run.state[hop:] = _CODES[message.label]
        elif isinstance(message, Prediction):
            run.prediction[hop] = _CODES[message.label]
            run.confidence[hop] = message.confidence or 0
    return run
