"""From payloads to the words that `watch` and the page show."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_agent.messages import encode
from muse_agent.viewers.advice import fit_hint
from muse_agent.viewers.headbands import MAX_HEADBANDS, TYPES, Headbands
from muse_agent.viewers.view import Run, view
from muse_agent.viewers.viewer import Snapshot
from muse_agent.viewers.watch import screen
from tests.outputs.agent import ID, bands, event, prediction, quality, state, status
from tests.viewers.made_up import gesture, motion, pulse, wearing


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
    for message in (*messages, gesture("bite"), pulse(60.0), motion(), wearing()):
        payload = json.loads(encode(message))
        tell(headbands, message)
        payload[data.draw(st.sampled_from(sorted(payload)))] = data.draw(_VALUES)
        headbands.take(f"muse/{ID}/{message.topic_name}", json.dumps(payload).encode(), False, 0)
    junk = data.draw(st.binary(min_size=1))
    headbands.take(f"muse/{ID}/{data.draw(st.sampled_from(TYPES))}", junk, False, 0)
    shown = look(headbands, 1)
    texts = [shown.headline, shown.detail, shown.hint, *shown.labels, *shown.facts.values()]
    texts += [shown.needed_hint, *shown.body.values()]
    assert all(text.isprintable() for text in texts)
    assert screen(Snapshot(None, "", [shown]), 80, 24)
