"""From messages to the history: its rows, charts, wearings and sittings."""

import csv
import random
import time
from collections import Counter

import pytest
from msgspec.structs import replace

from muse_agent.messages import FurtherState, ModelStatus
from muse_agent.processors.wearing import AWAY_S, OFF_S
from muse_agent.viewers.history.chart import MAX_POINTS, chart
from muse_agent.viewers.history.download import csv_blocks
from muse_agent.viewers.history.keeper import History
from muse_agent.viewers.history.seconds import LAST_S
from muse_agent.viewers.history.sittings import sittings
from muse_agent.viewers.history.wearings import wearings
from tests.outputs.agent import ID, STAMP, bands, event, prediction, quality, state, status
from tests.viewers.made_up import gesture, hear, motion, pulse, sitting, stamped, wearing

NOON = 1_772_366_400  # 2026-03-01, UTC


@pytest.fixture
def history():
    with History() as history:
        yield history


def table(history):
    text = b"".join(csv_blocks(history, ID, 0, LAST_S)).decode("utf-8-sig")
    return list(csv.DictReader(text.splitlines()))


def wear(history, start_s, length_s, label="a", worn=True):
    hear(history, start_s, state(label))
    for second in range(length_s):
        hear(history, start_s + second + 0.5, prediction(label), quality(worn), bands())


def listed(history):
    return history.read(ID, lambda record: wearings(record, int(time.time()), LAST_S)).wearings


def spans(history):
    return [(one.start - NOON, one.end - NOON) for one in reversed(listed(history))]


def drawn(history, span_s, end_s):
    return history.read(ID, lambda record: chart(record.timeline, end_s, span_s, end_s))


def totals(series):
    return {one.name: sum(one.values) for one in series}


def test_a_second_of_messages_is_a_row_with_the_released_columns(history):
    signal = prediction("b"), quality(AF7="fair"), bands(), pulse(61.7), motion(moving=True)
    acts = event("blink"), event("blink"), event("double_blink"), gesture("clench")
    hear(history, NOON - 0.5, state("a"), *signal, *acts)
    assert b"".join(csv_blocks(history, ID, 0, LAST_S)).decode("utf-8-sig").split("\r\n") == [
        "time_utc,state,prediction,worn,contact_TP9,contact_AF7,contact_AF8,contact_TP10,"
        "delta_percent,theta_percent,alpha_percent,beta_percent,gamma_percent,bpm,moving,"
        "blink_count,clench_count,bite_count,eyebrow_raise_count",
        "2026-03-01 11:59:59,a,b,1,good,fair,good,good,30,15,40,10,5,62,1,2,1,0,0",
        "",
    ]


def test_jitter_leaves_no_hole_and_a_pause_does(history):
    for at_s in (0.99, 2.01, 2.99, 4.02, 30.5):
        hear(history, NOON + at_s, prediction("a"), quality())
    hear(history, NOON + 29.9, event("blink"))
    assert [row["time_utc"][-2:] for row in table(history)] == ["00", "01", "02", "03", "30"]


def test_a_gesture_that_is_told_late_counts_in_its_own_second(history):
    wear(history, NOON, 5)
    hear(history, NOON + 2.2, gesture("bite"))
    assert [row["bite_count"] for row in table(history)] == ["0", "0", "1", "0", "0"]


@pytest.mark.parametrize("time_text", [None, "soon", "9999-12-31T23:59:59-23:59", "1901-01-01"])
def test_a_message_without_a_usable_time_is_filed_on_arrival(history, time_text):
    message = quality()
    message.time = time_text
    history.take(ID, message, False, NOON + 0.5)
    assert [row["time_utc"] for row in table(history)] == ["2026-03-01 12:00:00"]


def test_a_fast_replay_without_dates_keeps_every_second_and_is_one_wearing(history):
    for second in range(1, 181):
        message = replace(quality(), sample=256 * second)
        history.take(ID, message, False, NOON + 0.45 + second / 20)
    summary = wearing(start=None, length_s=180.0, sample=256 * 180)
    history.take(ID, summary, False, NOON + 10)
    assert (len(table(history)), spans(history)) == (180, [(0, 180)])


def test_time_off_the_head_is_neither_a_state_nor_bad_contact(history):
    wear(history, NOON, 10)
    for second in range(10, 15):
        hear(history, NOON + second + 0.5, prediction("a"), quality(False, TP9="bad"))
    shown = drawn(history, 60, NOON + 30)
    assert totals(shown.signal) == {"worn": 10, "not_worn": 5}
    assert totals(shown.state) == totals(shown.prediction) == {"a": 10}
    assert totals(shown.contact["TP9"]) == {"good": 10}
    assert [table(history)[-1][name] for name in ("worn", "state")] == ["0", ""]


@pytest.mark.parametrize("seed", range(4))
def test_charts_and_totals_agree_with_a_plain_list_over_weeks(history, seed):
    """Stretches come in any order and overlap, and only some are saved before they are read."""
    rng, heard = random.Random(seed), {}
    places = [NOON + rng.randrange(-20 * 86400, 0) for _ in range(12)] + [NOON - 200] * 4
    for place in rng.choices(places, k=40):
        start_s, label = place + rng.randrange(100), rng.choice(["a", "b", None])
        hear(history, 0, prediction(label), state(label))  # Ends the stretch before.
        for at_s in range(start_s, start_s + rng.randrange(1, 90)):
            heard[at_s] = label, rng.randrange(40, 200)
            hear(history, at_s + 0.5, quality(), pulse(heard[at_s][1]))
        if rng.random() < 0.3:
            history.save()
    for span_s, end_s in [
        (n, NOON - rng.randrange(99)) for n in (7, 300, 3600, 43200, 10**6, 10**8)
    ]:
        shown = drawn(history, span_s, end_s)
        assert len(shown.bpm.values) <= MAX_POINTS
        assert shown.newest == max(heard)
        for point, bpm in enumerate(shown.bpm.values):
            start_s = shown.start + point * shown.step_s
            inside = [v for at_s, v in heard.items() if start_s <= at_s < start_s + shown.step_s]
            assert bpm == (round(sum(v[1] for v in inside) / len(inside)) if inside else None)
            labels = Counter({series.name: series.values[point] for series in shown.state})
            assert labels == Counter(v[0] for v in inside)
        assert start_s <= end_s < start_s + shown.step_s
    for _ in range(10):
        ends = sorted(rng.sample(sorted(heard), 2))
        sums = history.read(ID, lambda record, ends=ends: record.timeline.total(*ends))
        assert sums["signal"] == {"worn": sum(ends[0] <= at_s < ends[1] for at_s in heard)}
    assert len(table(history)) == len(heard) + 1


def test_endless_labels_and_wild_numbers_stay_within_bounds(history):
    for n in range(300):
        hear(history, NOON + n, prediction(f"label {n}"), quality(), pulse(1e300))
    sums = history.read(ID, lambda record: record.timeline.total(0, LAST_S))
    assert (len(sums["prediction"]), sum(sums["prediction"].values())) == (257, 300)
    assert {row["bpm"] for row in table(history)} == {""}


def test_a_further_model_has_its_own_lane_column_and_part_until_it_is_removed(history):
    focus = ModelStatus(model="personal", labels=["busy"], channels=[])
    history.take(ID, status(models={"focus": focus}), False, 0)
    hear(history, NOON, FurtherState(**STAMP, model="focus", label="busy", reason=None))
    wear(history, NOON, 20)
    history.take(ID, status(), False, 0)
    wear(history, NOON + 20, 10)
    assert totals(drawn(history, 60, NOON + 40).models["focus"]) == {"busy": 20}
    assert [row["state_focus"] for row in table(history)] == ["busy"] * 20 + [""] * 10
    assert listed(history)[0].summary.models == {"focus": [("busy", 20), (None, 10)]}


@pytest.mark.parametrize("saving", [False, True])
def test_wearings_end_where_the_agent_ends_them(history, saving):
    at_s = NOON
    for length_s, worn in [
        *[(30, True), (OFF_S - 1, False), (30, True), (AWAY_S - 1, None), (30, True)],
        *[(OFF_S, False), (30, True), (AWAY_S, None), (30, True), (AWAY_S, None), (3, True)],
    ]:
        wear(history, at_s, 0 if worn is None else length_s, worn=bool(worn))
        at_s += length_s
        if saving:
            history.save()
    assert spans(history) == [(0, 168), (188, 218), (278, 308)]


def test_a_wearing_is_listed_while_it_lasts_and_once_with_its_summary(history):
    now_s = int(time.time())
    wear(history, now_s - 40, 40)
    (one,) = listed(history)
    assert (one.in_progress, one.summary.label_s) == (True, [("a", 40), (None, 0)])
    # The page was started an hour into this wearing.
    summary = wearing(start=None, length_s=3640.0)
    for retained in (False, True):
        hear(history, now_s - 0.5, summary, retained=retained)
        history.save()
    (one,) = listed(history)
    assert (one.in_progress, one.start, one.summary.length_s) == (False, now_s - 3640, 3640)


@pytest.mark.parametrize("saving", [False, True])
def test_a_deleted_wearing_is_gone_and_the_broker_cannot_bring_it_back(history, saving):
    reports = stamped(wearing(start=None, length_s=30.0), NOON + 129.5), sitting(length_s=30.0)
    wear(history, NOON, 20)
    wear(history, NOON + 100, 30, "b")
    hear(history, NOON + 129.5, *reports)
    if saving:
        history.save()
    assert history.delete(ID, NOON + 50) is False
    assert history.delete(ID, NOON + 100)
    hear(history, NOON + 129.5, *reports, retained=True)
    history.save()
    assert spans(history) == [(0, 20)]
    assert history.read(ID, lambda record: record.sittings(9)) == []
    for span_s in (300, 43200, 10**6, 10**8):
        assert totals(drawn(history, span_s, NOON + 200).state) == {"a": 20}
    wear(history, NOON + 100, 30, "b")
    assert spans(history) == [(0, 20), (100, 130)]
    history.delete(ID, None)
    assert (history.ids(), table(history), spans(history)) == ([], [], [])


def test_progress_is_a_median_of_good_sittings_with_one_baseline():
    def progress(*latest_first):
        return sittings(list(enumerate(latest_first)))

    assert progress(sitting(70), sitting(20)).progress.startswith("One sitting means little")
    poor = sitting(99, usable_share=0.2), sitting(99, length_s=5.0), sitting(None)
    older = sitting(1, baseline="2026-01-01T00:00:00+00:00")
    shown = progress(*poor, *map(sitting, [60, 40, 90, 55, 50, 45, 30, 41]), older)
    assert [(g.count, g.median, g.low, g.high) for g in shown.groups] == [
        (5, 55, 40, 90),
        (3, 41, 30, 45),
    ]
    assert "may be chance" in shown.progress
    assert not shown.no_alpha
    renewed = progress(sitting(None, length_s=0.0, baseline="later"), *map(sitting, [1, 2, 3]))
    assert (len(renewed.sittings), renewed.groups) == (3, [])
    assert "no alpha" in progress(sitting(has_alpha=False), sitting(has_alpha=None)).no_alpha
    assert not progress(sitting(has_alpha=False), sitting()).no_alpha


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
def test_a_label_stays_text_in_a_spreadsheet(history, label, cell):
    hear(history, NOON, state(label), prediction(label))
    (row,) = table(history)
    assert row["state"] == row["prediction"] == cell
