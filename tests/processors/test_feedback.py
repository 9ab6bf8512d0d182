from itertools import pairwise
from statistics import median

import numpy as np
import pytest

from muse_agent.messages import Feedback, Sitting
from muse_agent.pipeline import Pipeline
from muse_agent.processors.feedback import LOST_S, Baseline, FeedbackProcessor
from muse_agent.samples import RATE_HZ, Chunk
from tests.processors import feedback_scores as scores
from tests.test_pipeline import CLOSED, MODEL, OPEN, only, simulated


def started(length_s, new_baseline=False, baseline=None):
    pipeline = Pipeline(MODEL, "test")
    processor = pipeline.find(FeedbackProcessor)
    processor.baseline = baseline
    processor.start(length_s, new_baseline)
    return pipeline, processor


def test_nothing_is_said_without_a_sitting():
    pipeline = Pipeline(MODEL, "test")
    assert not only(Feedback | Sitting, pipeline.feed(Chunk(OPEN)) + pipeline.finish())


def test_a_minute_of_baseline_comes_first_and_sets_the_middle_of_the_scale():
    pipeline, processor = started(20, new_baseline=True)
    saved = []
    processor.on_baseline = saved.append
    uv = np.hstack([simulated("eyes_open", 70), CLOSED, CLOSED])
    messages = pipeline.feed(Chunk(uv, 1.7e9))
    feedback, (sitting,) = only(Feedback, messages), only(Sitting, messages)
    assert {b.sample - a.sample for a, b in pairwise(feedback)} == {64}
    baseline = [m for m in feedback if m.phase == "baseline"]
    assert {m.level for m in baseline} == {None}
    assert sum(m.db is not None for m in baseline) == 240
    assert saved[0].db == pytest.approx(np.nanmedian(scores.values(baseline)), abs=0.1)
    assert feedback[-1].level > 90 and feedback[-1].remaining_s == 0
    assert (sitting.length_s, sitting.outcome, sitting.baseline) == (20, "finished", saved[0].time)
    assert not processor.running


def test_a_stopped_baseline_leaves_the_old_one():
    old = Baseline(db=1.0, time="2026-01-01T00:00:00.000+00:00")
    pipeline, processor = started(60, new_baseline=True, baseline=old)
    pipeline.feed(Chunk(OPEN))
    (sitting,) = processor.stop()
    assert processor.baseline == old and (sitting.length_s, sitting.median_db) == (0, None)


def test_a_lost_link_silences_it_at_once_and_ends_it_later():
    pipeline, processor = started(600)
    pipeline.feed(Chunk(OPEN, 0.0))
    (last,) = only(Feedback, pipeline.interrupt())
    assert (last.db, last.reason) == (None, "gap")
    assert not only(Sitting, pipeline.wait(LOST_S))
    (sitting,) = only(Sitting, pipeline.wait(11 + LOST_S))
    assert sitting.outcome == "lost" and not processor.running


@pytest.mark.parametrize("rms_uv", [60, 900])
def test_one_noisy_ear_does_not_silence_it_but_two_loose_ones_do(rms_uv):
    uv = np.hstack([CLOSED, CLOSED])
    uv[0, 5 * RATE_HZ :] += np.random.default_rng(0).normal(0, rms_uv, 15 * RATE_HZ)
    assert not np.isnan(scores.values(scores.sit([Chunk(uv)])[0][12:])).any()
    uv[[0, 3], 10 * RATE_HZ :] = 0
    assert scores.sit([Chunk(uv)])[0][-1].reason == "no_contact"


def test_a_wearer_with_no_alpha_is_told():
    brown_uv = np.random.default_rng(0).normal(0, 2, (4, 40 * RATE_HZ)).cumsum(axis=1)
    sitting = scores.sit([Chunk(brown_uv)])[1]
    assert sitting.has_alpha is False and "No alpha" in sitting.note
    assert scores.sit([Chunk(simulated("eyes_closed", 40))])[1].has_alpha


@pytest.mark.slow
def test_real_closed_eyes_stand_apart_from_open_ones(data):
    aucs = [scores.separation(runs)[0] for runs in scores.eyes(data).values()]
    assert median(aucs) >= 0.8


@pytest.mark.slow
def test_real_facial_acts_gain_under_a_decibel(data):
    people = scores.eyes(data)
    for examples in scores.acts(data).values():
        for person, act_uv in zip(people, examples * 4, strict=True):
            uv = np.hstack([chunk.uv for chunk in people[person]["eyes_open"]])
            assert scores.gain_db(uv[:, : 40 * RATE_HZ], act_uv) < 1
