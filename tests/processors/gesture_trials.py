"""Real trials of each gesture, set into a stream and run through the pipeline."""

import csv
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from muse_agent.messages import Event, Gesture
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.profile import Profile
from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk

GESTURES = ("clench", "bite", "eyebrow_raise")
LAST_TUNED_TRIAL = 20
PACKET = 12
_BEFORE, _AFTER = 8 * RATE_HZ, 3 * RATE_HZ // 2
_model = cache(load_model)


@dataclass(frozen=True)
class Trial:
    """`start` and `end` are the marks of the data set's authors."""

    number: int
    uv: np.ndarray
    start: int
    end: int

    @property
    def offset_uv(self):
        return np.nanmedian(self.uv[:, : self.start], axis=1, keepdims=True)

    def between(self, before_uv, after_uv):
        n = before_uv.shape[1]
        uv = np.hstack([before_uv, self.uv, after_uv])
        return Trial(self.number, uv, self.start + n, self.end + n)


def read(path):
    """A whole recording, with NaN where a value is missing."""
    return np.hstack([chunk.uv for chunk in open_recording(path, CHANNELS).own_chunks()])


@cache
def trials(data, gesture):
    folder = data / "muse/gestures"
    with (folder / "regions.csv").open() as file:
        rows = sorted(tuple(row.values()) for row in csv.DictReader(file))
    return [
        Trial(int(name[len(gesture) + 1 :][:2]), read(folder / name), int(start), int(end))
        for name, kind, start, end in rows
        if kind == gesture
    ]


def mirrored(trial):
    """Between mirrored copies of its own quiet start."""
    quiet_uv = trial.uv[:, : trial.start - 32]
    copies_uv = np.tile(np.hstack([quiet_uv, quiet_uv[:, ::-1]]), _BEFORE // quiet_uv.shape[1])
    # Each trial falls differently on the pipeline's ticks.
    return trial.between(copies_uv[:, -_BEFORE + 7 * trial.number :], copies_uv[:, :_AFTER])


def spliced(trial, other_uv):
    """Into someone else's signal, moved to the trial's offset."""
    other_uv = other_uv[:, trial.number * 500 :][:, : _BEFORE + _AFTER]
    other_uv = other_uv - np.nanmedian(other_uv, axis=1, keepdims=True) + trial.offset_uv
    return trial.between(other_uv[:, :_BEFORE], other_uv[:, _BEFORE:])


def scaled(trial, gain):
    """The whole signal, rest included, as from a wearer whose every potential differs."""
    return replace(trial, uv=(trial.uv * gain).clip(-1000, 1000))


def act_scaled(trial, gain):
    """The act alone, as from the same wearer trying more or less hard."""
    n = np.arange(trial.uv.shape[1])
    corners = [trial.start - 24, trial.start - 8, trial.end + 128, trial.end + 160]
    gains = np.interp(n, corners, [1, gain, gain, 1])
    uv = trial.offset_uv + (trial.uv - trial.offset_uv) * gains
    return replace(trial, uv=uv.clip(-1000, 1000))


def lose_packets(uv, share, burst=1, seed=0):
    """Single packets on each channel apart, or bursts on all four together."""
    length = burst * PACKET
    shape = (len(uv) if burst == 1 else 1, uv.shape[1] // length + 1)
    lost = (np.random.default_rng(seed).random(shape) < share).repeat(length, axis=1)
    return np.where(lost[:, : uv.shape[1]], np.nan, uv)


def lossy(trial, share, burst=1):
    return replace(trial, uv=lose_packets(trial.uv, share, burst, seed=trial.number))


def added(host_uv, each, strength, every_s=4.0):
    """Someone else's signal with the trials' acts added to it, and the trials as they now lie."""
    step, placed = round(every_s * RATE_HZ), []
    uv = host_uv[:, : 3 * RATE_HZ + step * len(each) + 3 * RATE_HZ].copy()
    for n, trial in enumerate(each):
        length = trial.uv.shape[1]
        corners = [trial.start - 48, trial.start - 24, length - 24, length - 1]
        gains = strength * np.interp(np.arange(length), corners, [0, 1, 1, 0])
        at = 3 * RATE_HZ + n * step - trial.start + trial.number
        uv[:, at : at + length] += np.nan_to_num(trial.uv - trial.offset_uv) * gains
        placed.append(replace(trial, start=trial.start + at, end=trial.end + at))
    return uv.clip(-1000, 1000), placed


def face_pipeline(sensitivity=1.0, parts=None):
    """A pipeline with those parts of a profile, and without the model, which is not scored here."""
    pipeline = Pipeline(_model(), "test", sensitivity=sensitivity)
    pipeline.models.clear()
    pipeline.set_profile(Profile(gestures=parts or {}))
    return pipeline


def detect(chunks, sensitivity=1.0, parts=None):
    """The name, stamp and sample of arrival of each event and gesture; and the samples in all."""
    pipeline, found = face_pipeline(sensitivity, parts), []
    for chunk in chunks:
        for message in pipeline.feed(chunk):
            if isinstance(message, Event | Gesture):
                name = message.gesture if isinstance(message, Gesture) else message.event_type
                found.append((name, message.sample, pipeline.received))
    return found, pipeline.received


def detect_live(uv, sensitivity=1.0):
    """What `detect` finds when the signal comes a packet at a time."""
    chunks = (Chunk(uv[:, at : at + PACKET]) for at in range(0, uv.shape[1], PACKET))
    return detect(chunks, sensitivity)[0]


@dataclass
class Score:
    """A trial is caught if its gesture comes once, within 1 s of its end.

    `others` counts whatever else is stamped from 0.1 s before the act to 0.5 s after it.
    """

    caught: list = field(default_factory=list)
    others: Counter = field(default_factory=Counter)
    slowest_s: float = 0.0

    def add(self, gesture, trial, found):
        first, last = trial.start - RATE_HZ // 10, trial.end + RATE_HZ // 2
        near = [(name, known) for name, at, known in found if first <= at <= last]
        delays_s = [(known - trial.end) / RATE_HZ for name, known in near if name == gesture]
        if len(delays_s) == 1 and delays_s[0] <= 1:
            self.caught.append(trial.number)
        self.slowest_s = max([self.slowest_s, *delays_s])
        own = {gesture, "jaw_clench"} if gesture == "clench" else {gesture}
        self.others.update(name for name, _ in near if name not in own)


def score(gesture, streams, sensitivity=1.0):
    result = Score()
    for trial in streams:
        result.add(gesture, trial, detect_live(trial.uv, sensitivity))
    return result


def score_joined(gesture, each):
    """The trials end to end, one every 2.5 s."""
    after_uv = mirrored(each[-1]).uv[:, -_AFTER:]
    found = detect_live(np.hstack([*(trial.uv for trial in each), after_uv]))
    result, at = Score(), 0
    for trial in each:
        result.add(gesture, replace(trial, start=trial.start + at, end=trial.end + at), found)
        at += trial.uv.shape[1]
    return result
