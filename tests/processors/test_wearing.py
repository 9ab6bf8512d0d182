import json
from itertools import islice

import numpy as np
import pytest

from muse_agent.messages import Event, Wearing, encode
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.samples import Chunk
from muse_agent.simulator.wearer import Wearer
from tests.support import validate

START_S = 1_700_000_000
SIGNAL = {
    activity: np.hstack([chunk.uv for chunk in islice(Wearer(activity), 8 * 30)])
    for activity in ("eyes_open", "eyes_closed", "unworn")
}


def play(*spells):
    """Each spell is an activity, or "away", and its seconds."""
    pipeline, messages, now_s, gap = Pipeline(load_model(), "me"), [], START_S, False
    for activity, seconds in spells:
        if activity == "away":
            messages += pipeline.interrupt()
        else:
            messages += pipeline.feed(Chunk(SIGNAL[activity][:, : 256 * seconds], now_s, gap))
        now_s, gap = now_s + seconds, activity == "away"
    return pipeline, messages


def wearings(messages):
    return [message for message in messages if isinstance(message, Wearing)]


def test_taking_the_headband_off_gives_a_summary():
    pipeline, messages = play(("unworn", 5), ("eyes_open", 30), ("eyes_closed", 30), ("unworn", 25))
    (wearing,) = wearings(messages)
    validate(json.loads(encode(wearing)))
    assert wearing.start[:18] == "2023-11-14T22:13:2"
    assert wearing.length_s == pytest.approx(60, abs=2)
    assert sum(wearing.label_s.values()) + wearing.unlabelled_s == wearing.length_s
    assert min(wearing.label_s["eyes_open"], wearing.label_s["eyes_closed"]) > 10
    assert sum(wearing.bands.values()) == pytest.approx(1, abs=0.01)
    blinks = sum(isinstance(m, Event) and m.event_type == "blink" for m in messages)
    assert wearing.blinks_per_min == pytest.approx(blinks, abs=1)
    assert wearing.mean_bpm is None
    assert not pipeline.finish()


@pytest.mark.parametrize(("pause", "seconds"), [("away", 40), ("unworn", 10)])
def test_a_short_pause_does_not_split_a_wearing(pause, seconds):
    pipeline, messages = play(("eyes_open", 20), (pause, seconds), ("eyes_open", 20))
    (wearing,) = wearings(messages + pipeline.finish())
    assert wearing.length_s == 40 + seconds
    assert wearing.unlabelled_s >= seconds - 2


def test_a_long_absence_ends_it_whether_or_not_the_signal_returns():
    pipeline, messages = play(("eyes_open", 20), ("away", 600), ("eyes_open", 25))
    assert [w.length_s for w in wearings(messages)] == [20]
    assert not pipeline.wait(START_S + 645 + 50)
    assert [w.length_s for w in pipeline.wait(START_S + 645 + 70)] == [25]


def test_a_moment_of_contact_is_no_wearing():
    pipeline, messages = play(("eyes_open", 4), ("unworn", 25))
    assert not wearings(messages + pipeline.finish())
