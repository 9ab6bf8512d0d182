"""From messages to the last 12 hours, as a chart and as CSV."""

import csv
import random

import pytest

from muse_agent.viewers.chart import MAX_POINTS, chart
from muse_agent.viewers.download import csv_blocks
from muse_agent.viewers.headbands import Headbands
from muse_agent.viewers.history import LENGTH_S
from tests.outputs.agent import ID, bands, event, prediction, quality, state
from tests.viewers.made_up import gesture, motion, pulse
from tests.viewers.test_view import tell

NOON = 1_772_366_400  # 2026-03-01, UTC


def table(headbands, now_s):
    history = headbands.get(ID).history
    rows = history.rows(now_s + 1 - LENGTH_S, now_s + 1)
    text = b"".join(csv_blocks(rows, NOON + 1 - LENGTH_S, history.labels)).decode("utf-8-sig")
    return list(csv.DictReader(text.splitlines()))


def test_a_second_of_messages_is_a_row():
    signal = prediction("b"), quality(AF7="fair"), bands(), pulse(61.7), motion(moving=True)
    acts = event("blink"), event("blink"), event("double_blink"), gesture("clench")
    (row,) = table(tell(Headbands(), state("a"), *signal, *acts, at_s=7.5), 8)
    assert row.items() >= {
        *{"time_utc": "2026-03-01 11:59:59", "state": "a", "prediction": "b"}.items(),
        *{"worn": "1", "contact_TP9": "good", "contact_AF7": "fair"}.items(),
        *{"alpha_percent": "40", "bpm": "62", "moving": "1"}.items(),
        *{"blink_count": "2", "clench_count": "1", "eyebrow_raise_count": "0"}.items(),
    }


def test_a_late_message_leaves_no_hole_and_a_pause_does():
    headbands = Headbands()
    for at_s in (0.99, 2.01, 2.99, 10):
        tell(headbands, quality(), event("blink"), at_s=at_s)
    rows = [(row["time_utc"][-2:], row["blink_count"]) for row in table(headbands, 10)]
    assert rows == [("50", "1"), ("51", "0"), ("52", "2"), ("00", "1")]


@pytest.mark.parametrize("seed", range(5))
def test_the_chart_agrees_with_a_plain_list_over_days(seed):
    rng, headbands, heard, now_s = random.Random(seed), Headbands(), {}, 0
    for _ in range(300):
        now_s += rng.choice([1, 1, 1, 5, 60, 3000]) + LENGTH_S * (rng.random() < 0.005)
        heard[now_s] = rng.choice(["a", "b", None]), rng.randrange(40, 200)
        tell(headbands, prediction(heard[now_s][0]), pulse(heard[now_s][1]), at_s=now_s)
    held = {at_s: values for at_s, values in heard.items() if at_s > now_s - LENGTH_S}
    for span_s, ago_s in [(LENGTH_S, 0), (LENGTH_S, 9000), (3600, 100), (300, 0), (7, 0)]:
        shown = chart(headbands.get(ID).history, now_s, NOON, span_s, ago_s)
        assert len(shown.bpm.values) <= MAX_POINTS
        assert shown.oldest == NOON + min(held) - now_s
        seconds = {series.name: series.values for series in shown.prediction}
        for point, bpm in enumerate(shown.bpm.values):
            start_s = shown.start - NOON + now_s + point * shown.step_s
            inside = [v for at_s, v in held.items() if start_s <= at_s < start_s + shown.step_s]
            assert bpm == (round(sum(v[1] for v in inside) / len(inside)) if inside else None)
            labels = [name for name, values in seconds.items() for _ in range(values[point])]
            assert sorted(labels, key=str) == sorted((v[0] for v in inside), key=str)
        assert start_s <= now_s - ago_s < start_s + shown.step_s


def test_endless_labels_and_wild_numbers_stay_within_bounds():
    headbands = Headbands()
    for n in range(300):
        tell(headbands, prediction(f"label {n}"), pulse(1e300), at_s=n)
    tell(headbands, *[event("blink")] * 300, at_s=299)
    rows = table(headbands, 299)
    assert [rows[0]["prediction"], rows[-1]["prediction"]] == ["label 0", "other labels"]
    assert (rows[-1]["bpm"], rows[-1]["blink_count"]) == ("", "254")


def test_history_outlives_the_broker_but_not_forget():
    headbands = tell(Headbands(), b"online", prediction("a"))
    headbands.lose_broker(1)
    assert [row["prediction"] for row in table(headbands, 2)] == ["a"]
    assert tell(headbands, b"").get(ID) is None


@pytest.mark.parametrize(
    ("label", "cell"),
    [
        *((text, text) for text in ("eyes_open", 'größe, "x"', "marching")),
        *((text, f"'{text}") for text in ("=1+1", "+1", "-x", "@A1", "007", "1/2", "TRUE", "Mar1")),
        ("\t=1", "' =1"),
        ("a\n=1", "a =1"),
        ("a;=1", "a;'=1"),
    ],
)
def test_a_label_stays_text_in_a_spreadsheet(label, cell):
    (row,) = table(tell(Headbands(), state(label), prediction(label)), 0)
    assert row["state"] == row["prediction"] == cell
