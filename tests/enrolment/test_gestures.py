from functools import cache
from itertools import islice

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_agent.enrolment.gestures import fit_gesture
from muse_agent.profile import GesturePart
from muse_agent.samples import RATE_HZ, Chunk
from muse_agent.simulator.wearer import Wearer
from tests.processors import gesture_trials as real
from tests.processors.gesture_trials import GESTURES, LAST_TUNED_TRIAL

each_gesture = pytest.mark.parametrize("kind", GESTURES)


@cache
def desk_uv(data):
    """Five minutes of a wearer whose headband fits well."""
    return real.read(data / "muse/desk/p0_2020-11-23-11.44.52.csv.gz")


def five(data, kind, strength):
    return real.added(desk_uv(data), real.trials(data, kind)[10:15], strength)[0]


def minute(data):
    return desk_uv(data)[:, 30 * RATE_HZ : 90 * RATE_HZ]


def later(data, kind, strength, count=10, every_s=4.0):
    trials = real.trials(data, kind)[LAST_TUNED_TRIAL:][:count]
    return real.added(desk_uv(data)[:, 100 * RATE_HZ :], trials, strength, every_s)[0]


def simulated(kind, count, every_s):
    wearer = Wearer(blinks=False)
    blocks = [chunk.uv for chunk in islice(wearer, 40)]
    for _ in range(count):
        wearer.make("jaw_clench" if kind == "clench" else kind)
        blocks += [chunk.uv for chunk in islice(wearer, round(8 * every_s))]
    return np.hstack(blocks + [chunk.uv for chunk in islice(wearer, 16)])


def heard(uv, **parts):
    return [name for name, _, _ in real.detect([Chunk(uv)], parts=parts)[0] if "blink" not in name]


@pytest.mark.parametrize("kind", ["bite", "eyebrow_raise"])
def test_a_weak_gesture_is_caught_after_the_set_up(data, kind):
    part = fit_gesture(kind, five(data, kind, 0.3), minute(data))
    assert (part.verdict, part.twice, part.reason) == ("dependable", False, None)
    assert msgspec.json.decode(msgspec.json.encode(part), type=GesturePart) == part
    assert heard(later(data, kind, 0.3), **{kind: part}) in [[kind] * n for n in (8, 9, 10)]
    assert heard(later(data, kind, 1), **{kind: part}) in [[kind] * n for n in (9, 10)]
    assert not heard(desk_uv(data), **{kind: part})


def test_a_faint_gesture_counts_only_twice_in_a_row(data):
    part = fit_gesture("bite", five(data, "bite", 0.18), minute(data))
    assert part.usable
    assert part.twice
    assert "two in a row" in part.reason
    assert len(heard(later(data, "bite", 0.18, every_s=2), bite=part)) >= 4
    assert not heard(desk_uv(data), bite=part)


@each_gesture
@pytest.mark.parametrize(
    ("count", "every_s", "pairs"), [(1, 2, 0), (3, 2.5, 1), (4, 3, 2), (3, 6, 0)]
)
def test_only_two_that_are_close_together_make_a_pair(kind, count, every_s, pairs):
    found = heard(simulated(kind, count, every_s), **{kind: GesturePart(usable=True, twice=True)})
    assert found.count(kind) == pairs


@each_gesture
def test_a_gesture_that_hardly_shows_is_asked_for_again(data, kind):
    part = fit_gesture(kind, five(data, kind, 0.05), None)
    assert part.verdict == "try_again"
    assert "firmly" in part.reason or "as high as" in part.reason


@each_gesture
@pytest.mark.parametrize("strength", [1, 0.3])
def test_another_act_is_refused(data, kind, strength):
    for made in {*GESTURES, "blink"} - {kind}:
        part = fit_gesture(kind, five(data, made, strength), None)
        assert part.verdict == "try_again", made
        assert ("These look like" in part.reason) == (made != "blink") or strength < 1


@each_gesture
@pytest.mark.parametrize(
    "name",
    ["firm-blinks/a", "firm-blinks/b", "moving/walking", "phone/phone-2_01", "looks/left_01"],
)
def test_a_recording_without_gestures_is_refused(data, kind, name):
    uv = real.read(data / f"muse/everyday/{name}.csv.gz")
    assert fit_gesture(kind, uv, None).verdict == "try_again"


def test_the_electrode_that_hides_the_examples_is_named(data):
    uv = five(data, "eyebrow_raise", 0.3)
    uv[2] += 900 * np.random.default_rng(0).standard_normal(uv.shape[1])
    reason = fit_gesture("eyebrow_raise", uv.clip(-1000, 1000), None).reason
    assert "AF8" in reason
    assert "AF7" not in reason


def test_ordinary_activity_with_look_alikes_makes_the_rule_stricter(data):
    def fit(background_uv):
        return fit_gesture("bite", five(data, "bite", 1), background_uv)

    fainter_uv = later(data, "bite", 0.35, count=3, every_s=8)
    assert heard(fainter_uv)
    strict = fit(fainter_uv)
    assert (strict.usable, strict.twice) == (True, False)
    assert not heard(fainter_uv, bite=strict)
    assert len(heard(later(data, "bite", 1), bite=strict)) >= 8
    assert fit(later(data, "bite", 1, count=3, every_s=8)).twice
    assert fit(later(data, "bite", 1, every_s=2)).verdict == "not_for_you"


@each_gesture
def test_a_part_that_is_not_usable_silences_only_its_gesture(data, kind):
    for made in GESTURES:
        uv = real.mirrored(real.trials(data, made)[10]).uv
        found = real.detect([Chunk(uv)], parts={kind: GesturePart(usable=False)})[0]
        assert [name for name, _, _ in found][-1:] == ([] if made == kind else [made])


@each_gesture
def test_the_simulated_wearer_can_be_set_up(kind):
    assert fit_gesture(kind, simulated(kind, 5, 4), None).verdict == "dependable"


@settings(max_examples=40)
@given(
    st.sampled_from(GESTURES),
    st.integers(0, 8 * RATE_HZ),
    st.lists(st.sampled_from([0, 1e-9, 10, 900, 1e300, np.nan, np.inf]), min_size=4, max_size=5),
)
def test_useless_signal_is_refused_without_an_error(kind, length, scales):
    noise = np.random.default_rng(length).standard_normal((len(scales), length))
    uv = noise * np.array(scales)[:, None]
    assert fit_gesture(kind, uv, uv).verdict == "try_again"


@pytest.mark.parametrize("limits", ['{"size_uv": 0}', '{"size_uv": 1e99}', '{"colour": 1}'])
def test_damaged_limits_are_refused_on_reading(limits):
    with pytest.raises(msgspec.ValidationError):
        msgspec.json.decode(f'{{"usable": true, "limits": {limits}}}', type=GesturePart)
