"""Made-up messages, and a viewer that has already heard hours of them."""

import random
import tempfile
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from muse_agent.messages import (
    Controls,
    Feedback,
    FurtherPrediction,
    FurtherState,
    Gesture,
    Motion,
    Pulse,
    Sitting,
    Trial,
    Wearing,
)
from muse_agent.viewers.history.keeper import History
from muse_agent.viewers.web import serving
from tests.outputs.agent import ID, SHARES, STAMP, bands, event, prediction, quality, state


def gesture(name, sample=512):
    return Gesture(**STAMP | {"sample": sample}, gesture=name)


def pulse(bpm=None, reason=None):
    return Pulse(**STAMP, bpm=bpm, reason=reason)


def motion(moving=False):
    return Motion(**STAMP, moving=moving, pitch_deg=-12.4, roll_deg=-0.2)


def wearing(**changes):
    fields = {"start": "2026-03-01T21:40:07+00:00", "length_s": 4500.0, "unlabelled_s": 300.0}
    fields |= {"label_s": {"eyes_open": 3000.0, "eyes_closed": 1200.0}, "bands": SHARES}
    return Wearing(**STAMP | fields | {"blinks_per_min": 14.2, "mean_bpm": 63.6} | changes)


def sitting(level=50.0, **changes):
    fields = {"start": None, "length_s": 300.0, "usable_share": 0.9, "median_level": level}
    fields |= {"median_db": 2.5, "baseline": "2026-03-01T20:00:00+00:00", "has_alpha": True}
    return Sitting(**STAMP | fields | changes)


def feedback(level=None, reason=None, **changes):
    fields = {"db": None if reason else 2.5, "level": level, "reason": reason, "remaining_s": 245}
    return Feedback(**STAMP | fields | changes)


def controls(**changes):
    fields = {"connected": True, "gestures": True, "recording": False, "can_record": False}
    return Controls(id=ID, **fields | changes)


def further(model, label):
    """A further model's prediction and state."""
    fields = STAMP | {"model": model, "label": label, "reason": None}
    return FurtherPrediction(**fields, confidence=0.7, probabilities=None), FurtherState(**fields)


def trial(label, marker="face", reason=None):
    fields = {"marker": marker, "model": "p300", "label": label, "reason": reason}
    return Trial(**STAMP | fields, confidence=label and 0.8, probabilities=None)


def day(spells):
    """Yields (seconds ago, message) for `spells` of (label, minutes); None is a break."""
    rng, ago_s = random.Random(0), 60 * sum(minutes for _, minutes in spells)
    alpha, bpm, label_s = 0.2, 70.0, {}
    for label, minutes in spells:
        if label is None:
            length_s = sum(label_s.values())
            times = {"length_s": length_s, "label_s": label_s, "unlabelled_s": 0}
            yield ago_s, wearing(start=None, **times)
            ago_s, label_s = ago_s - 60 * minutes, {}
            continue
        label_s[label] = label_s.get(label, 0) + 60 * minutes
        closed = label == "eyes_closed"
        yield ago_s, state(label)
        for _ in range(60 * minutes):
            ago_s -= 1
            alpha += ((0.5 if closed else 0.15) - alpha) / 30 + rng.gauss(0, 0.01)
            bpm += ((58 if closed else 71) - bpm) / 90 + rng.gauss(0, 0.4)
            moving = not closed and ago_s % 1000 > 930
            rest = {"delta": 0.44, "theta": 0.27, "beta": 0.2, "gamma": 0.09}
            shares = {band: share * (1 - abs(alpha)) for band, share in rest.items()}
            yield ago_s, prediction(reason="artifact") if moving else prediction(label)
            yield ago_s, quality(AF7="fair" if ago_s % 5000 > 4300 else "good")
            yield ago_s, bands(alpha=abs(alpha), **shares)
            yield ago_s, pulse(reason="moving") if moving else pulse(bpm)
            yield ago_s, motion(moving)
            if not closed and rng.random() < 0.24:
                yield ago_s, event("blink", ago_s)
            if not closed and rng.random() < 0.001:
                yield ago_s, gesture(rng.choice(["clench", "eyebrow_raise"]), ago_s)


def stamped(message, time_s):
    return replace(message, time=datetime.fromtimestamp(time_s, UTC).isoformat())


def hear(history, time_s, *messages, retained=False):
    """Give the history these messages, with `time_s` as their own time."""
    for message in messages:
        history.take(ID, stamped(message, time_s), retained, time.time())


@contextmanager
def serving_after(settings, past, **options):
    """The page's address, as if its server had been there for `past`: (seconds ago, message)."""
    with tempfile.TemporaryDirectory() as folder:
        path, now_s = Path(folder, "history.sqlite"), int(time.time())
        with History(path) as history:
            for count, (ago_s, message) in enumerate(past):
                hear(history, now_s - ago_s - 0.5, message)
                if count % 10_000 == 0:
                    history.save()
        with serving(settings, history_file=path, **options) as url:
            yield url
