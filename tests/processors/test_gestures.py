from collections import Counter
from itertools import islice

import numpy as np
import pytest
from scipy import signal

from muse_agent.messages import Event, Gesture, Quality
from muse_agent.processors.face import FaceProcessor
from muse_agent.processors.face.muscle import Muscle
from muse_agent.profile import GesturePart
from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS, RATE_HZ, TICK, Chunk
from muse_agent.simulator.wearer import Wearer
from tests.processors import gesture_trials as real
from tests.processors.gesture_trials import GESTURES, LAST_TUNED_TRIAL

each_gesture = pytest.mark.parametrize("gesture", GESTURES)


def names(uv, sensitivity=1.0):
    return [name for name, _, _ in real.detect([Chunk(uv)], sensitivity)[0]]


def example(data, gesture):
    return real.mirrored(real.trials(data, gesture)[10 if gesture == "eyebrow_raise" else 3])


@pytest.mark.slow
@each_gesture
@pytest.mark.parametrize(
    "alter",
    [
        lambda trial: trial,
        lambda trial: real.scaled(trial, 0.5),
        lambda trial: real.act_scaled(trial, 2),
        lambda trial: real.lossy(trial, 0.05),
    ],
    ids=["as recorded", "halved", "act doubled", "packets lost"],
)
def test_held_out_trials_give_their_gesture_in_time_and_nothing_else(data, gesture, alter):
    held_out = real.trials(data, gesture)[LAST_TUNED_TRIAL:]
    score = real.score(gesture, (alter(real.mirrored(trial)) for trial in held_out))
    assert len(score.caught) >= 0.9 * len(held_out) > 0
    assert not score.others


@pytest.mark.slow
@each_gesture
def test_gestures_can_follow_each_other(data, gesture):
    each = real.trials(data, gesture)
    assert len(real.score_joined(gesture, each).caught) >= 0.9 * len(each)


@each_gesture
def test_one_act_gives_one_message_and_a_clench_its_event(data, gesture):
    expected = ["jaw_clench", "clench"] if gesture == "clench" else [gesture]
    assert names(example(data, gesture).uv) == expected


@each_gesture
def test_sensitivity_sets_the_size_needed(data, gesture):
    weak_uv = real.act_scaled(example(data, gesture), 0.4).uv
    assert gesture not in names(weak_uv, 0.5)
    assert set(names(weak_uv, 4)) & set(GESTURES) == {gesture}


@each_gesture
def test_one_noisy_forehead_electrode_hides_no_gesture(data, gesture):
    uv = example(data, gesture).uv
    uv[1] += 25 * np.random.default_rng(0).standard_normal(uv.shape[1])
    assert gesture in names(uv)


@pytest.mark.parametrize("gesture", ["clench", "bite"])
def test_a_click_after_the_act_hides_no_gesture(data, gesture):
    trial = example(data, gesture)
    trial.uv[:, trial.end + 70] += 300
    assert gesture in names(trial.uv)


def test_chewing_is_no_row_of_bites(data):
    trial = example(data, "bite")
    chews_uv = np.tile(trial.uv[:, trial.start - 20 : trial.start + 130], 12)
    rest_uv = trial.uv[:, : trial.start - 20]
    assert not set(names(np.hstack([rest_uv, chews_uv, rest_uv]))) & set(GESTURES)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["desk/p0_*-12.*", "desk/p1_*-14.2*", "eyes/C_1_*"])
def test_held_out_recordings_without_gestures_give_none(data, pattern):
    paths = sorted((data / "muse").glob(pattern))
    assert paths
    for path in paths:
        found, _ = real.detect(open_recording(path, CHANNELS).chunks())
        assert not {name for name, _, _ in found} & {*GESTURES, "jaw_clench"}, path


@pytest.mark.parametrize("name", ["long_blink_3", "short_blink_3"])
def test_each_of_fifty_cued_blinks_is_a_single_blink(data, name):
    counts = Counter(names(real.read(data / f"muse/cued-blinks/{name}.csv.gz")))
    assert 47 <= counts.pop("blink") <= 51
    # Once, the wearer did blink just before the cue.
    assert counts <= Counter(double_blink=1)


@pytest.mark.parametrize("sensitivity", [1, 2])
@pytest.mark.parametrize(("name", "count"), [("a", 30), ("b", 20)])
def test_firm_blinks_stay_blinks(data, name, count, sensitivity):
    uv = real.read(data / f"muse/everyday/firm-blinks/{name}.csv.gz")
    # In the second file, other movement follows the blinks.
    uv = uv[:, : 30 * RATE_HZ + RATE_HZ // 2] if name == "b" else uv
    counts = Counter(names(uv, sensitivity))
    assert count - 1 <= counts.pop("blink") <= count + 1
    assert not counts


def test_footsteps_are_not_blinks(data):
    found, _ = real.detect([Chunk(real.read(data / "muse/everyday/moving/walking.csv.gz"))])
    # These spans, in which the steps are plain to see, are model-labelled from a plot.
    walking_s = (14, 24), (32, 42), (49, 61), (67, 78)
    steps_s = [at / RATE_HZ - a for _, at, _ in found for a, b in walking_s if a < at / RATE_HZ < b]
    # The first step of a walk comes before anything has shaken.
    assert max(steps_s, default=0) < 0.5
    assert len(found) > len(steps_s)


def test_blinks_are_counted_through_strong_alpha(data):
    assert names(real.read(data / "faults/0.2.0/alpha_while_blinking.edf")) == ["blink"] * 13


@pytest.mark.slow
def test_everyday_activity_gives_under_one_false_gesture_an_hour(data):
    hours, false = 0, []
    for folder in "phone", "prompts", "games", "moving", "looks":
        for path in (data / "muse/everyday" / folder).iterdir():
            found, samples = real.detect(open_recording(path, CHANNELS).chunks())
            hours += samples / RATE_HZ / 3600
            false += [(path.name, name) for name, _, _ in found if name in GESTURES]
    assert len(false) < hours, false


def test_a_click_at_both_ears_is_no_bite(data):
    uv = real.read(data / "muse/desk/p0_2020-11-23-10.41.34.csv.gz")[:, : 60 * RATE_HZ]
    t = np.arange(uv.shape[1]) / RATE_HZ
    # Mains jumps in phase wherever samples went missing unnoticed.
    uv[[0, 3]] += 300 * np.sin(2 * np.pi * 50 * t + 2.5 * (t // 4.03))
    assert "bite" not in names(uv)


def test_a_flat_forehead_electrode_hides_no_gesture_of_the_jaw(data):
    for gesture in "clench", "bite":
        uv = example(data, gesture).uv
        uv[1] = 1000
        assert gesture in names(uv)


def test_only_single_blinks_are_given_while_the_wearer_acts_on_cue():
    wearer, blocks = Wearer(blinks=False), []
    for act in "double_blink", "jaw_clench", "bite", "eyebrow_raise", "blink":
        blocks += [chunk.uv for chunk in islice(wearer, 32)]
        wearer.make(act)
    pipeline = real.face_pipeline()
    pipeline.find(FaceProcessor).cued = True
    given = [m for m in pipeline.feed(Chunk(np.hstack(blocks))) if isinstance(m, Event | Gesture)]
    assert [m.event_type for m in given] == ["blink", "blink"]


def unheard(noise_uv, parts=None):
    """`unheard` in each second of a simulated wearer, with added noise from 10 s to 20 s."""
    uv = np.hstack([chunk.uv for chunk in islice(Wearer(), 8 * 30)])
    noise = np.random.default_rng(0).standard_normal((4, 10 * RATE_HZ))
    uv[:, 10 * RATE_HZ : 20 * RATE_HZ] += np.array(noise_uv)[:, None] * noise
    messages = real.face_pipeline(parts=parts).feed(Chunk(uv))
    return [m.unheard for m in messages if isinstance(m, Quality)]


@pytest.mark.parametrize(
    ("noise_uv", "expected"),
    [
        ([0, 0, 0, 0], {}),
        ([0, 30, 0, 0], {}),
        ([0, 150, 150, 0], {"eyebrow_raise": ["AF7", "AF8"]}),
        ([0, 0, 500, 0], {"eyebrow_raise": ["AF8"]}),
        ([60, 0, 0, 0], {"clench": ["TP9"]}),
        ([90, 0, 0, 90], {"clench": ["TP9", "TP10"], "bite": ["TP9", "TP10"]}),
    ],
)
def test_quality_names_the_electrodes_while_they_hide_a_gesture(noise_uv, expected):
    seconds = unheard(noise_uv)
    assert (seconds[9], seconds[19], seconds[-1]) == ({}, expected, {})


def test_the_warning_follows_the_size_of_the_wearers_own_gesture():
    def warns(**fields):
        parts = {"eyebrow_raise": GesturePart(**fields)}
        return "eyebrow_raise" in unheard([0, 60, 60, 0], parts)[19]

    assert warns(usable=True, size_uv=200)
    assert not warns(usable=True, size_uv=1200)
    assert not warns(usable=False, size_uv=200)


@pytest.mark.slow
@pytest.mark.parametrize("burst", [1, 4])
def test_lost_packets_add_nothing_and_cost_few_blinks(data, burst):
    uv = real.read(data / "muse/desk/p0_2020-11-23-10.41.34.csv.gz")[:, : 100 * RATE_HZ]
    whole, _ = real.detect([Chunk(uv)])
    lossy, _ = real.detect([Chunk(real.lose_packets(uv, 0.05, burst))])
    assert len(lossy) >= 0.8 * len(whole) > 10
    for name, at, _ in lossy:
        assert any(name == other and abs(at - then) < 50 for other, then, _ in whole)


def test_a_dip_that_concealment_made_is_no_blink():
    wearer = Wearer(blinks=False)
    before = [chunk.uv for chunk in islice(wearer, 32)]
    wearer.make("blink")
    uv = np.hstack(before + [chunk.uv for chunk in islice(wearer, 16)])
    holes = np.zeros(uv.shape, np.uint8)
    holes[:, 4 * RATE_HZ : 4 * RATE_HZ + 60] = 1
    assert names(uv) == ["blink"]
    assert not real.detect([Chunk(uv, holes=holes)])[0]


@pytest.mark.parametrize("seconds", [0.25, 1, 3])
def test_lifting_the_headband_off_is_no_gesture(seconds):
    wearer, blocks = Wearer(blinks=False), []
    for wearer.activity, length_s in ("eyes_open", 5), ("unworn", seconds), ("eyes_open", 3):
        blocks += [chunk.uv for chunk in islice(wearer, round(8 * length_s))]
    assert not set(names(np.hstack(blocks), 4)) & set(GESTURES)


def muscle_uv(uv):
    muscle = Muscle()
    for end in range(2 * TICK, uv.shape[1] + 1, TICK):
        muscle.extend(uv[:, :end], None)
    return np.sqrt((muscle.uv**2).mean())


def test_muscle_is_measured_through_strong_mains():
    t = np.arange(4 * RATE_HZ) / RATE_HZ * np.ones((4, 1))
    assert muscle_uv(10 * np.sin(2 * np.pi * 80 * t)) == pytest.approx(10 / 2**0.5, rel=0.01)
    for hz in 49.9, 50, 60, 60.1, 100, 120, 150:
        assert muscle_uv(800 + 400 * np.sin(2 * np.pi * hz * t)) < 1
    assert muscle_uv(200 * signal.chirp(t, 1, 4, 20)) < 1
