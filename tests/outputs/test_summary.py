"""What Home Assistant's recorder gets to see, and how seldom."""

from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse_agent.messages import decode
from muse_agent.outputs.home_assistant.summary import ABSTENTIONS, PERIOD, Summariser, state_names
from tests.outputs.agent import (
    ID,
    bands,
    controls,
    event,
    feedback,
    further_state,
    model,
    motion,
    pulse,
    quality,
    sitting,
    state,
    status,
)
from tests.support import run


def changes(*messages):
    summariser = Summariser(ID)
    summaries = (summariser.update(message) or summariser.summary() for message in messages)
    return [summary for summary, _ in groupby(summaries)]


def test_state_and_link_pass_at_once():
    seen = changes(
        status(link="searching"),
        status(link="connecting"),
        status(),
        state("eyes_open"),
        state(reason="artifact"),
        state("eyes_closed"),
        status(link="unavailable"),
    )
    assert [(summary.link, summary.state) for summary in seen] == [
        ("searching", "no_signal"),
        ("streaming", "warming_up"),
        ("streaming", "eyes_open"),
        ("streaming", "artifact"),
        ("streaming", "eyes_closed"),
        ("unavailable", "no_signal"),
    ]


def test_a_further_model_says_why_it_has_no_state():
    models = {"a": model("calm"), "b": model("calm", enabled=False), "c": model(model=None)}
    models |= {"d": model("face", per_trial=True), "e": model("switched_off")}
    states = [further_state("a", reason="artifact"), further_state("e", "switched_off")]
    assert changes(status(models=models), *states)[-1].models == {
        "a": "artifact",
        "b": "switched_off",
        "c": "not_loaded",
        "d": "per_trial",
        "e": "label_switched_off",
    }


@pytest.mark.parametrize("end", [sitting(), controls(), status(link="searching"), feedback(None)])
def test_the_level_changes_every_five_seconds_and_only_in_a_sitting(end):
    minute = [feedback(None if n % 2 else n / 4) for n in range(240)]
    levels = [summary.level for summary in changes(status(), *minute, *[end] * 20)]
    assert levels == [None, *range(2, 60, 5), None]


def test_values_that_flicker_change_once_a_period():
    messages = [status(), *[quality()] * 3]
    for second in range(10 * PERIOD):
        messages += [quality(worn=second % 3 != 0, TP9="fair" if second % 3 else "bad")]
        messages += [bands(alpha=second / 400), status(battery_percent=80 - second / 10)]
    seen = changes(*messages)[len(changes(*messages[:4])) :]
    assert len(seen) == 10
    assert all(summary.worn and summary.contact["TP9"] == "fair" for summary in seen)
    assert seen[-1].bands_percent["alpha"] == 71  # The mean of seconds 270 to 298, over 400.
    assert seen[-1].battery_percent == 50


def test_taking_it_off_or_losing_it_clears_what_was_measured():
    worn = [status(), *[quality(), bands()] * 2 * PERIOD]
    assert changes(*worn)[-1].bands_percent["alpha"] == 40
    for ending in ([quality(worn=False)] * 3, [status(link="searching")]):
        last = changes(*worn, *ending)[-1]
        assert (last.worn, last.bands_percent) == (False, {})


def test_the_problem_passes_at_once():
    seen = changes(status(), status(problem="Charge it."), status())
    assert [summary.problem for summary in seen] == [None, "Charge it.", None]


def test_blink_rate_and_pulse_are_given_only_while_worn():
    messages = [status()]
    for second in range(6 * PERIOD):
        messages += [quality(), pulse([60, 61, 140, None][second % 4])]
        messages += [event("blink"), event("double_blink")] * (second % 5 == 0)
    assert {(s.blinks_per_min, s.bpm) for s in changes(*messages[:30])} == {(None, None)}
    last = changes(*messages)[-1]
    assert (last.blinks_per_min, last.bpm) == (12, 61)
    assert changes(*messages, *[quality(), pulse()] * 2 * PERIOD)[-1].bpm is None
    last = changes(*messages, *[quality(worn=False)] * 3)[-1]
    assert (last.blinks_per_min, last.bpm) == (None, None)


def test_motion_passes_at_once_but_does_not_flicker():
    trembling = [motion(False, 10 + n % 3, 179 * (-1) ** n) for n in range(20)]
    fidgeting = [motion(n % 3 == 0, 10, 179) for n in range(20)]
    turned = [motion(False, -30, 0)] * 5
    seen = changes(status(), *trembling, *fidgeting, *turned, status(link="searching"))
    assert [(s.moving, s.pitch_deg, s.roll_deg) for s in seen] == [
        (None, None, None),
        (False, 10, 179),
        (True, 10, 179),
        (True, -30, 0),
        (False, -30, 0),
        (None, None, None),
    ]


def test_an_electrode_that_does_not_touch_is_left_out_of_the_bands():
    noisy = bands()
    noisy.relative["alpha"]["TP9"] = 1.0
    last = changes(status(), *[quality(TP9="bad"), noisy] * 2 * PERIOD)[-1]
    assert last.bands_percent["alpha"] == 40


@pytest.mark.slow
def test_real_eeg_changes_the_summary_a_few_times_a_minute(data):
    lines = run("muse-agent", "replay", data / "muse/eyes/B_01_EC.csv.gz").stdout.splitlines()
    messages = [m for m in map(decode, lines) if m.topic_name != "status"]
    seen = changes(status(), *messages)
    assert "eyes_closed" in {summary.state for summary in seen}
    assert len(seen) < 5 + 12 * messages[-1].sample / 256 / 60


_AWKWARD = ["None", "unknown", "gap", "label_gap", "a b", " a\nb", "label_a b", " "]


@pytest.mark.slow
@given(st.lists(st.sampled_from(_AWKWARD) | st.text(min_size=1, max_size=4), unique=True))
def test_every_label_gets_a_state_of_its_own_that_home_assistant_keeps(labels):
    names = state_names([*labels, "relaxed"])
    assert names["relaxed"] == "relaxed"
    assert len(set(names.values())) == len(labels) + 1
    for name in names.values():
        assert name.isprintable()
        assert name == name.strip()
        assert name.lower() not in {"", "none", "unknown", "unavailable", *ABSTENTIONS}


def test_contact_that_can_no_longer_be_judged_is_withdrawn():
    summariser = Summariser(ID)
    summariser.update(status())
    for clock_s in range(30):
        summariser.update(quality())
        summariser.wait(clock_s)
    summariser.wait(35)
    assert summariser.summary().worn and summariser.summary().contact
    summariser.wait(41)
    assert not summariser.summary().worn and not summariser.summary().contact
