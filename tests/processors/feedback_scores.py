"""Feedback on real recordings, through the pipeline. `make scores` prints it."""

import csv
from collections import defaultdict
from functools import cache
from statistics import median

import numpy as np
from scipy.signal import butter, hilbert, sosfiltfilt
from sklearn.metrics import roc_auc_score

from muse_agent.messages import Feedback, Sitting
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.processors.feedback import FeedbackProcessor
from muse_agent.recordings import open_recording
from muse_agent.samples import RATE_HZ, Chunk

# These four played no part in choosing the bands, the weights or the smoothing. The limits for
# setting a window aside were chosen on all twelve.
KEPT_OUT = ("A1-05", "A2-05", "B_06", "C_5")
MODEL = load_model()


def sit(chunks):
    """The `Feedback` and the `Sitting` of a whole signal."""
    pipeline = Pipeline(MODEL, "test")
    pipeline.models.clear()
    pipeline.find(FeedbackProcessor).start(None, new_baseline=False)
    messages = [m for chunk in chunks for m in pipeline.feed(chunk)] + pipeline.finish()
    (sitting,) = (m for m in messages if isinstance(m, Sitting))
    return [m for m in messages if isinstance(m, Feedback)], sitting


def values(feedback):
    return np.array([np.nan if m.db is None else m.db for m in feedback])


@cache
def eyes(data):
    """By person, then label: the chunks of that recording."""
    found = defaultdict(dict)
    with (data / "muse/eyes/labels.csv").open() as file:
        for row in csv.DictReader(file):
            chunks = open_recording(data / "muse/eyes" / row["file"]).chunks()
            found[row["subject"]][row["label"]] = list(chunks)
    return dict(found)


def separation(runs):
    """AUC of closed against open eyes, the share of time with a value, and the closed sitting."""
    (closed, sitting), (opened, _) = sit(runs["eyes_closed"]), sit(runs["eyes_open"])
    db, truth = values(closed + opened), np.arange(len(closed + opened)) < len(closed)
    known = ~np.isnan(db)
    both = 0 < truth[known].sum() < known.sum()
    return roc_auc_score(truth[known], db[known]) if both else 0.5, known.mean(), sitting


def lag_s(chunks):
    """Where the value agrees best with a zero-phase envelope of alpha at the ears."""
    uv = np.hstack([chunk.uv for chunk in chunks])
    alpha_uv = sosfiltfilt(butter(4, (8, 12), "bandpass", fs=RATE_HZ, output="sos"), uv[[0, 3]])
    envelope = np.log(np.abs(hilbert(alpha_uv)) ** 2).mean(axis=0)
    feedback = [m for m in sit([Chunk(uv)])[0] if m.db is not None and m.sample > 4 * RATE_HZ]
    db, at = values(feedback), np.array([m.sample - 1 for m in feedback])
    lags = np.arange(0, 3 * RATE_HZ, 8)
    return lags[np.argmax([np.corrcoef(db, envelope[at - lag])[0, 1] for lag in lags])] / RATE_HZ


def gain_db(uv, act_uv, every_s=3):
    """How much the mean value rises when an act is added to a signal every few seconds."""
    with_acts = uv.copy()
    for at in range(10 * RATE_HZ, uv.shape[1] - act_uv.shape[1], every_s * RATE_HZ):
        with_acts[:, at : at + act_uv.shape[1]] += act_uv
    plain, acted = (values(sit([Chunk(each)])[0])[40:] for each in (uv, with_acts))
    return float(np.nanmean(acted - plain))


def acts(data):
    """Three real examples of each act, less their offset and with soft ends."""
    with (data / "muse/gestures/regions.csv").open() as file:
        rows = sorted(tuple(row.values()) for row in csv.DictReader(file))
    found = defaultdict(list)
    for name, kind, start, end in rows:
        if len(found[kind]) < 3:
            uv = np.hstack([c.uv for c in open_recording(data / "muse/gestures" / name).chunks()])
            uv = uv[:, max(0, int(start) - 32) : int(end) + 64]
            uv = uv - np.linspace(uv[:, :16].mean(axis=1), uv[:, -16:].mean(axis=1), len(uv.T)).T
            found[kind].append(uv)
    return dict(found)


def main(data):
    people = eyes(data)
    scores = {person: separation(runs) for person, runs in people.items()}
    for person, (auc, share, sitting) in scores.items():
        print(
            f"{person:6} AUC {auc:.2f}, a value {share:.0%} of the time, alpha: {sitting.has_alpha}"
        )
    for name, kept_out in ("tuned on", False), ("kept out", True):
        aucs = [auc for person, (auc, *_) in scores.items() if (person in KEPT_OUT) == kept_out]
        print(f"median AUC of the {len(aucs)} people {name}: {median(aucs):.3f}")
    print(f"median AUC of all: {median(auc for auc, *_ in scores.values()):.3f}")
    print(f"median lag: {median(lag_s(runs['eyes_closed']) for runs in people.values()):.2f} s")
    for kind, examples in acts(data).items():
        gains = [
            gain_db(np.hstack([c.uv for c in runs["eyes_open"]])[:, : 40 * RATE_HZ], act_uv)
            for runs, act_uv in zip(people.values(), examples * 4, strict=True)
        ]
        print(f"{kind}: gains {np.nanmedian(gains):+.2f} dB, at most {np.nanmax(gains):+.2f}")
