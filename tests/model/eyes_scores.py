"""The bundled model on real Muse recordings, as they are and altered. `make scores` prints it."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache
from statistics import mean

import numpy as np

from muse_agent.messages import Prediction
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk
from muse_training.datasets import open_dataset
from muse_training.evaluation.replay import MIN_ANSWERS

# No setting was chosen with these people's recordings in view.
HELD_OUT = ("A1-05", "A2-05", "B_06", "C_5")
LABELS = ("eyes_closed", "eyes_open")
_SPLICES_AT_S = (30, 60, 90, 120)
_SIDE = 30 * RATE_HZ


def gain(factor):
    return lambda uv, t: factor * uv


def mains(hz):
    return lambda uv, t: uv + 200 * np.sin(2 * np.pi * hz * t)


def loose(channel):
    """Mains from rail to rail, as an electrode in the air picks up."""
    row = np.array(CHANNELS)[:, None] == channel
    return lambda uv, t: np.where(row, np.clip(3000 * np.sin(2 * np.pi * 50 * t), -1e3, 1e3), uv)


ALTERATIONS = {
    "as recorded": gain(1),
    "50 Hz mains": mains(50),
    "60 Hz mains": mains(60),
    "gain 0.8": gain(0.8),
    "gain 1.25": gain(1.25),
    "TP9 loose": loose("TP9"),
    "TP10 loose": loose("TP10"),
}


@cache
def recordings(data):
    """Chunks by (person, label)."""
    trials = open_dataset(data / "muse/eyes").trials
    return {(trial.subject, trial.label): trial.load(CHANNELS) for trial in trials}


def predict(chunks, alter=ALTERATIONS["as recorded"]):
    pipeline, predictions = Pipeline(load_model(), "test"), []
    for chunk in chunks:
        t = (pipeline.sample + np.arange(chunk.uv.shape[1])) / RATE_HZ
        messages = pipeline.feed(replace(chunk, uv=alter(chunk.uv, t)))
        predictions += [message for message in messages if isinstance(message, Prediction)]
    return predictions


@cache
def labels(data, alteration):
    """Each prediction's label or None, by (person, true label)."""
    return {
        key: [prediction.label for prediction in predict(chunks, ALTERATIONS[alteration])]
        for key, chunks in recordings(data).items()
    }


def accuracies(data, alteration="as recorded"):
    """The balanced accuracy of each person who has enough answers, as `evaluate` has it."""
    recalls = defaultdict(list)
    for (person, truth), given in labels(data, alteration).items():
        answers = Counter(filter(None, given))
        if answers.total() >= MIN_ANSWERS:
            recalls[person].append(answers[truth] / answers.total())
    return {person: mean(both) for person, both in recalls.items() if len(both) == len(LABELS)}


def answered(data, alteration):
    return mean(label is not None for given in labels(data, alteration).values() for label in given)


def flipped(data, alteration):
    """Of the windows answered both with and without the alteration, the share that differ."""
    before, after = labels(data, "as recorded"), labels(data, alteration)
    pairs = (pair for key in before for pair in zip(before[key], after[key], strict=True))
    return mean(a != b for a, b in pairs if a and b)


def delays_s(data):
    """How long the label takes to follow each splice of a scored person's two recordings.

    A splice after which it never follows counts as infinite.
    """
    delays = []
    for person in accuracies(data):
        uv = {t: np.hstack([c.uv for c in recordings(data)[person, t]]) for t in LABELS}
        for old, new in (LABELS, LABELS[::-1]):
            for at in (RATE_HZ * s for s in _SPLICES_AT_S):
                sides = uv[old][:, at - _SIDE : at], uv[new][:, at : at + _SIDE]
                # The two recordings have different offsets, and a step would be an artefact.
                spliced = np.hstack([side - side.mean(axis=1, keepdims=True) for side in sides])
                later = (p for p in predict([Chunk(spliced)]) if p.sample > _SIDE)
                first = next((p.sample for p in later if p.label == new), np.inf)
                delays.append((first - _SIDE) / RATE_HZ)
    return delays


def report(data):
    scored = accuracies(data)
    for name in ALTERATIONS:
        found = accuracies(data, name)
        same = mean(found[person] for person in scored if person in found)
        print(
            f"{name}: accuracy {mean(found.values()):.3f} over {len(found)} people "
            f"({same:.3f} over those scored as recorded), {answered(data, name):.1%} answered, "
            f"{flipped(data, name):.1%} of answers changed"
        )
    for name, held in (("tuning", False), ("held out", True)):
        group = [score for person, score in scored.items() if (person in HELD_OUT) == held]
        print(f"{name}: accuracy {mean(group):.3f} over {len(group)} people")
    delays = sorted(delays_s(data))
    quartiles = ", ".join(f"{delays[len(delays) * i // 4]:.2f}" for i in (1, 2, 3))
    print(f"quartiles of the delay over {len(delays)} splices: {quartiles} s")
