"""From payloads to the words that `watch` and the page show."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_agent.messages import Enrolment, LabelTimes, ModelStatus, encode
from muse_agent.messages.control import Verdict
from muse_agent.viewers.advice import fit_hint
from muse_agent.viewers.headbands import MAX_HEADBANDS, TYPES, Headbands
from muse_agent.viewers.view import Run, view
from muse_agent.viewers.viewer import Snapshot
from muse_agent.viewers.watch import Lines, screen
from muse_agent.viewers.words import duration
from tests.outputs.agent import ID, bands, event, prediction, quality, state, status
from tests.viewers.made_up import (
    controls,
    feedback,
    further,
    gesture,
    motion,
    pulse,
    sitting,
    trial,
    wearing,
)


def tell(headbands, *messages, at_s=0.0, id=ID, retained=False):
    for message in messages:
        if isinstance(message, bytes):
            headbands.take(f"muse/{id}/availability", message, retained, at_s)
        else:
            headbands.take(f"muse/{id}/{message.topic_name}", encode(message), retained, at_s)
    return headbands


def look(headbands, at_s=0.0):
    (headband,) = headbands.current(at_s)
    return view(headband, at_s)


@pytest.mark.parametrize(
    ("last", "headline"),
    [
        (quality(), "eyes_open"),
        (prediction(reason="no_contact"), "No contact"),
        (prediction(reason="uncertain"), "Unsure"),
        (prediction(reason="artifact"), "Unsure"),
        (prediction(reason="gap"), "Unsure"),
        (prediction(reason="warming_up"), "Warming up"),
        (status(link="searching"), "No headband"),
        (status(link="unavailable"), "No Bluetooth"),
        (quality(worn=False), "Not worn"),
        (b"offline", "Offline"),
    ],
)
def test_the_headline_follows_the_last_word(last, headline):
    headbands = tell(Headbands(), b"online", status(), prediction("eyes_open"), last)
    assert look(headbands).headline == headline


def test_old_signal_is_never_shown_as_current():
    signal = [prediction("eyes_open"), state("eyes_open"), quality(), bands()]
    headbands = tell(Headbands(), status(), *signal)
    assert look(headbands, 1).bands_percent["alpha"] == 40
    for shown in (look(headbands, 5), look(tell(Headbands(), status(), *signal, retained=True))):
        assert shown.headline == "Waiting for signal"
        assert {*shown.contact.values(), *shown.bands_percent.values()} == {None}
        assert "Settled state" not in shown.facts


def test_history_has_a_hole_where_the_signal_paused():
    headbands = Headbands()
    for at_s, label in [(0, "a"), (2, "a"), (4, None), (6, "b"), (8, "b"), (20, "b")]:
        tell(headbands, prediction(label), at_s=at_s)
    runs = [Run(21, 17, "a"), Run(17, 15, None), Run(15, 13, "b"), Run(1, 0, "b")]
    assert look(headbands, 21).history == runs
    assert look(headbands, 200).history == []


def test_the_hint_names_what_to_adjust():
    assert fit_hint(quality(TP10="bad")).startswith("Adjust: right ear. Move hair")
    assert fit_hint(quality(AF7="fair")).startswith("Adjust: left forehead. Wipe")
    assert fit_hint(quality(worn=False)).startswith("Not worn")


def test_a_crowd_of_old_ids_is_bounded_and_cannot_hide_a_live_one():
    headbands = Headbands()
    for n in range(2 * MAX_HEADBANDS):
        tell(headbands, b"offline", id=f"old{n}")
    ids = [headband.id for headband in tell(headbands, prediction("a")).current(0)]
    assert len(ids) == MAX_HEADBANDS
    assert ID in ids


def test_a_forgotten_headband_goes():
    assert tell(Headbands(), b"offline", status(), b"").current(0) == []


def test_a_pulse_that_stops_is_not_shown_on():
    headbands = tell(Headbands(), pulse(60.0), motion())
    assert look(tell(headbands, quality(), at_s=3), 3).body["Pulse"] == "60 bpm"
    assert look(tell(headbands, quality(), at_s=6), 6).body == {}
    assert look(tell(headbands, pulse(reason="moving"), at_s=7), 7).body["Pulse"] == "none: moving"


@pytest.mark.parametrize(
    ("messages", "warned"),
    [
        ([status(battery_percent=15.0)], True),
        ([status(battery_percent=16.0)], False),
        ([status(battery_percent=None)], False),
        ([status(battery_percent=5.0), b"offline"], False),
    ],
)
def test_a_low_battery_is_warned_of(messages, warned):
    assert bool(look(tell(Headbands(), *messages)).warning) == warned


def test_the_last_ten_wearings_are_kept_once_each():
    headbands = Headbands()
    for length_s in range(12):
        tell(headbands, wearing(length_s=length_s))
    tell(headbands, wearing(length_s=11), retained=True)
    assert [one.length_s for one in look(headbands).wearings] == list(range(11, 1, -1))


def test_watch_has_a_line_for_each_model_verdict_and_unheard_gesture():
    models = {
        "focus": ModelStatus(model="personal", labels=["busy"], channels=[]),
        "off": ModelStatus(model="personal", labels=[], channels=[], enabled=False),
        "old": ModelStatus(model=None, labels=[], channels=[], problem="cannot read old.onnx"),
    }
    verdicts = {
        "eyes": Verdict(verdict="not_for_you", reason="Your alpha barely changes."),
        "bite": Verdict(verdict="dependable", reason=None),
    }
    noisy = quality()
    noisy.unheard = {"eyebrow_raise": ["AF8", "AF7"]}
    summary = wearing(models={"focus": LabelTimes(label_s={"busy": 87.0}, unlabelled_s=7.0)})
    headbands = tell(Headbands(), status(models=models), *further("focus", "busy"), summary, noisy)
    tell(headbands, Enrolment(id=ID, set_up=True, verdicts=verdicts), trial(None, reason="gap"))
    shown = look(tell(headbands, prediction(reason="uncertain")))
    text = "\n".join(Lines().changes(Snapshot(None, "", [shown])))
    for line in [
        "no label: No label. The set-up could not tell",
        "model focus: busy (settled state: busy)",
        "model off: Switched off.",
        "model old: Failed. cannot read old.onnx",
        "trial: p300 on marker 'face': Unsure. Some signal was lost.",
        "not usable: Telling open from closed eyes is not for you. Your alpha barely changes.",
        "unheard: The eyebrow raise cannot be heard. Adjust AF7 (left forehead) and AF8",
        "Model focus: busy 1 min 27 s, no label 7 s.",
    ]:
        assert line in text
    assert "bite" not in text


def test_a_model_of_trials_is_not_said_to_be_warming_up():
    assert look(tell(Headbands(), status(per_trial=True), quality())).headline == "Ready"


def test_durations_are_exact_so_that_they_add_up():
    shown = [duration(seconds) for seconds in (0, 7, 87, 94, 3600, 3661)]
    assert shown == ["0 s", "7 s", "1 min 27 s", "1 min 34 s", "1 h", "1 h 1 min 1 s"]


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["TP9", "alpha", "x"]), inner),
    max_leaves=5,
)


@settings(max_examples=25)
@given(st.data())
def test_whatever_others_publish_the_view_is_printable(data):
    headbands = Headbands()
    messages = [status(), state("a"), prediction("a"), quality(), bands(), event("blink")]
    messages += [*further("focus", "a"), trial("a"), controls(), feedback(50), sitting()]
    messages += [Enrolment(id=ID, set_up=True)]
    for message in (*messages, gesture("bite"), pulse(60.0), motion(), wearing()):
        payload = json.loads(encode(message))
        tell(headbands, message)
        payload[data.draw(st.sampled_from(sorted(payload)))] = data.draw(_VALUES)
        headbands.take(f"muse/{ID}/{message.topic_name}", json.dumps(payload).encode(), False, 0)
    junk = data.draw(st.binary(min_size=1))
    headbands.take(f"muse/{ID}/{data.draw(st.sampled_from(TYPES))}", junk, False, 0)
    shown = look(headbands, 1)
    texts = [shown.headline, shown.detail, shown.hint, *shown.labels, *shown.facts.values()]
    texts += [shown.needed_hint, *shown.body.values(), *shown.unusable, *shown.unheard]
    texts += Lines().changes(Snapshot(None, "", [shown]))
    assert all(text.isprintable() for text in texts)
    assert screen(Snapshot(None, "", [shown]), 80, 24)
