from collections import Counter
from functools import cache
from itertools import islice

import numpy as np
import pytest

from muse_agent.messages import Event
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.samples import RATE_HZ, Chunk
from muse_agent.simulator.wearer import Wearer
from tests.processors.vendor_marks import GROUPS, compare, count_matches


@cache
def agreement(data, group):
    return compare(sorted((data / "muse/rest-language").glob(GROUPS[group])))


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_blinks_and_contact_agree_with_the_vendor(data, group):
    found = agreement(data, group)
    assert found.theirs["blink"] > 50
    assert found.f1("blink") >= 0.88
    assert found.contact[1, "good"] > 20 * (found.contact[1, "fair"] + found.contact[1, "bad"])
    assert found.contact[4, "bad"] >= 4 * (found.contact[4, "good"] + found.contact[4, "fair"])


def test_a_mark_is_matched_once():
    assert count_matches([10, 11, 50], [10, 30], tolerance=5) == 1
    assert count_matches([10], [8, 12], tolerance=5) == 1


def simulate(gesture, delay, seed=0, spoil=lambda uv: uv):
    """Events from a simulated gesture `delay` samples past 6 s, each with when it was known."""
    wearer, pipeline = Wearer(seed=seed, blinks=False), Pipeline(load_model(), "test")
    blocks = [chunk.uv for chunk in islice(wearer, 56)]
    start = 32 * len(blocks)
    wearer.make(gesture)
    blocks += [chunk.uv for chunk in islice(wearer, 32)]
    skipped = RATE_HZ - delay
    uv = spoil(np.hstack(blocks)[:, skipped:])
    events = []
    for at in range(0, uv.shape[1], 4):
        messages = pipeline.feed(Chunk(uv[:, at : at + 4]))
        events += [(m, pipeline.sample) for m in messages if isinstance(m, Event)]
    return start - skipped, events


@pytest.mark.parametrize("delay", range(0, 64, 9))
@pytest.mark.parametrize(
    ("gesture", "length", "expected"),
    [
        ("blink", 56, {"blink": 1}),
        ("double_blink", 168, {"blink": 2, "double_blink": 1}),
        ("jaw_clench", 256, {"jaw_clench": 1}),
    ],
)
def test_a_simulated_gesture_is_reported_soon_after_its_end(gesture, length, expected, delay):
    start, events = simulate(gesture, delay, seed=delay)
    assert Counter(event.event_type for event, _ in events) == expected
    for event, known_at in events:
        assert start <= event.sample <= start + length
        assert known_at <= start + length + (0.8 if gesture == "jaw_clench" else 0.4) * RATE_HZ


def test_one_ear_is_enough_for_a_blink():
    _, events = simulate("blink", 0, spoil=lambda uv: uv * [[0], [1], [1], [1]])
    assert [event.event_type for event, _ in events] == ["blink"]
