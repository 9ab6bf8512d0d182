import json
from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_agent.messages import Bands, Event, Prediction, Quality, State, encode
from muse_agent.model.frontend import extract
from muse_agent.model.runner import load_model
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.recordings.formats.capture import Capture
from muse_agent.samples import RATE_HZ, Chunk
from muse_agent.simulator.wearer import Wearer
from tests.support import validate

MODEL = load_model()
WINDOW = MODEL.manifest.window_samples


def simulated(activity, seconds):
    return np.hstack([chunk.uv for chunk in islice(Wearer(activity), 8 * seconds)])


def feed(*chunks, engine="float"):
    pipeline = Pipeline(MODEL, "test", engine)
    return [message for chunk in chunks for message in pipeline.feed(chunk)]


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


OPEN, CLOSED = simulated("eyes_open", 10), simulated("eyes_closed", 10)


@settings(max_examples=25)
@given(st.sets(st.integers(1, OPEN.shape[1] - 1), max_size=40))
def test_how_the_stream_is_cut_changes_nothing(cuts):
    edges = [0, *sorted(cuts), OPEN.shape[1]]
    assert feed(*(Chunk(OPEN[:, a:b]) for a, b in pairwise(edges))) == feed(Chunk(OPEN))


@settings(max_examples=50)
@given(st.integers(0, 2**33), st.integers(0, RATE_HZ - 1))
def test_times_are_spelt_as_datetime_spells_them(seconds, sample):
    first = feed(Chunk(OPEN[:, :64], seconds + sample / RATE_HZ))[0]
    moment = datetime.fromtimestamp(seconds, UTC) + timedelta(seconds=(sample + 63) / RATE_HZ)
    assert first.time == moment.isoformat(timespec="milliseconds")


def test_messages_come_at_their_rates_and_fit_their_schemas():
    messages = feed(Chunk(OPEN, 1_700_000_000.0))
    for message in messages:
        validate(json.loads(encode(message)))
    assert [m.sample for m in only(Prediction, messages)] == list(range(64, 2561, 64))
    assert [m.sample for m in only(Quality, messages)] == list(range(256, 2561, 256))
    assert [m.sample for m in only(Bands, messages)] == list(range(768, 2561, 256))
    assert only(Event, messages)
    assert only(Prediction, messages)[0].reason == "warming_up"
    assert only(Quality, messages)[0].time == "2023-11-14T22:13:20.996+00:00"


def test_band_power_is_in_square_microvolts():
    sine = 20 * np.sin(2 * np.pi * 10 * np.arange(6 * RATE_HZ) / RATE_HZ)
    bands = only(Bands, feed(Chunk(800 + np.tile(sine, (4, 1)))))[-1]
    assert bands.absolute["alpha"]["AF7"] == pytest.approx(20**2 / 2, rel=0.02)
    assert bands.relative["alpha"]["AF7"] == pytest.approx(1, abs=0.01)


def test_no_window_spans_a_gap():
    messages = feed(Chunk(CLOSED), Chunk(CLOSED + 500, gap=True))
    end = CLOSED.shape[1]
    spanning = [m for m in messages if end < m.sample <= end + WINDOW]
    assert {(m.label, m.reason) for m in only(Prediction, spanning)} == {(None, "gap")}
    assert not only(Bands, spanning)
    assert only(Prediction, messages)[-1].label == "eyes_closed"
    assert only(State, messages)[-1].sample < end


def test_an_interruption_withdraws_the_state_and_forgets_the_evidence():
    pipeline = Pipeline(MODEL, "test")
    assert only(State, pipeline.feed(Chunk(CLOSED)))[-1].label == "eyes_closed"
    (state,) = pipeline.interrupt()
    assert (state.label, state.reason) == (None, "gap")
    labels = {m.label for m in only(Prediction, pipeline.feed(Chunk(OPEN)))}
    assert labels == {None, "eyes_open"}


def test_both_engines_give_the_same_predictions():
    for_float, for_q31 = (only(Prediction, feed(Chunk(OPEN), engine=e)) for e in ("float", "q31"))
    assert [m.label for m in for_float] == [m.label for m in for_q31]
    assert for_float[-1].confidence == pytest.approx(for_q31[-1].confidence, abs=1e-3)


def test_only_the_channels_that_the_model_reads_can_silence_it():
    noise = np.random.default_rng(0).uniform(-900, 900, CLOSED.shape)
    foreheads = np.array([[False], [True], [True], [False]])
    assert only(Prediction, feed(Chunk(np.where(foreheads, noise, CLOSED))))[-1].label
    last = only(Prediction, feed(Chunk(np.where(foreheads, CLOSED, noise))))[-1]
    assert (last.label, last.reason) == (None, "no_contact")


def test_a_movement_is_an_artifact():
    uv = CLOSED.copy()
    uv[:, -128:-64] += 1500 * np.hanning(64)
    assert only(Prediction, feed(Chunk(uv)))[-1].reason == "artifact"


@pytest.mark.parametrize("level_uv", [0.0, -1000.0, 1e6])
def test_a_flat_signal_is_not_worn(level_uv):
    messages = feed(Chunk(np.full((4, 5 * RATE_HZ), level_uv)))
    for message in messages:
        validate(json.loads(encode(message)))
    assert not only(Quality, messages)[-1].worn
    assert only(Prediction, messages)[-1].reason == "no_contact"


def test_a_real_unworn_headband_gives_no_label_and_no_event(data):
    pipeline = PacketPipeline(Pipeline(MODEL, "test"))
    packets = Capture(data / "captures/athena/openmuse_p21.tsv")
    messages = [message for packet in packets for message in pipeline.feed(packet)]
    assert {m.label for m in only(Prediction, messages)} == {None}
    assert {m.worn for m in only(Quality, messages)} == {False}
    assert not only(Event, messages)


def without(uv, rows, start, n):
    uv = uv.copy()
    uv[rows, start : start + n] = np.nan
    return uv


def test_a_short_hole_is_bridged_and_declared():
    messages = feed(Chunk(without(CLOSED, [0], 2000, 24)))
    (prediction,) = (m for m in only(Prediction, messages) if m.sample == 2048)
    (bands,) = (m for m in only(Bands, messages) if m.sample == 2048)
    assert prediction.label == "eyes_closed"
    assert prediction.filled == pytest.approx(24 / WINDOW / 2, abs=1e-4)
    assert bands.filled == pytest.approx(24 / 512 / 4, abs=1e-4)
    assert not only(Event, messages)


def test_a_window_with_a_long_hole_or_many_short_ones_is_a_gap():
    many = np.where(np.arange(CLOSED.shape[1]) % 48 < 24, np.nan, CLOSED)
    for uv in without(CLOSED, [0, 3], 2300, 100), many:
        assert only(Prediction, feed(Chunk(uv)))[-1].reason == "gap"


def test_holes_in_channels_that_the_model_does_not_read_cost_it_nothing():
    uv = without(without(CLOSED, [1], 700, 1000), [2], 1900, 12)
    assert only(Prediction, feed(Chunk(uv))) == only(Prediction, feed(Chunk(CLOSED)))


def test_training_takes_the_windows_that_the_pipeline_answers():
    uv = without(without(CLOSED, [0, 3], 1000, 100), [0], 2000, 12)
    table = extract(MODEL.manifest, [Chunk(uv[[0, 3]])])
    answered = [m.sample for m in only(Prediction, feed(Chunk(uv))) if m.probabilities]
    assert table.sample[(table.faults == 0).any(axis=1)].tolist() == answered


@pytest.mark.parametrize("gaps_s", [[3600], [-3600], [2, 2, 2]])
def test_a_long_gap_withdraws_the_state_and_the_evidence_as_an_interruption_does(gaps_s):
    def after(gaps_s, interrupted):
        pipeline, time_s = Pipeline(MODEL, "test"), 10_010.0
        assert only(State, pipeline.feed(Chunk(CLOSED, 10_000.0)))[-1].label == "eyes_closed"
        messages = []
        for i, gap_s in enumerate(gaps_s, 1):
            last = i == len(gaps_s)
            messages += pipeline.interrupt() if interrupted and last else []
            messages += pipeline.feed(Chunk(OPEN if last else OPEN[:, :64], time_s + gap_s, True))
            time_s += gap_s + 0.25
        return only(State | Prediction, messages)

    messages = after(gaps_s, interrupted=False)
    assert messages == after(gaps_s, interrupted=True)
    assert only(State, messages)[0].reason == "gap"
    assert "eyes_closed" not in {m.label for m in messages}


def test_a_short_gap_keeps_the_state():
    messages = feed(Chunk(CLOSED, 0.0), Chunk(CLOSED, 11.0, gap=True))
    assert only(State, messages)[-1].sample < CLOSED.shape[1]


@pytest.mark.parametrize("size", [12, 100])
def test_a_caller_may_reuse_its_buffer(size):
    uv = without(OPEN, [0], 1000, 24)[:, : 200 * 12]
    pipeline, buffer, messages = Pipeline(MODEL, "test"), np.empty((4, size)), []
    for start in range(0, uv.shape[1], size):
        buffer[:] = uv[:, start : start + size]
        messages += pipeline.feed(Chunk(buffer))
    assert messages == feed(Chunk(uv))


@pytest.mark.parametrize("engine", ["float", "q31"])
@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e300, 1e12])
def test_an_impossible_value_counts_as_missing(value, engine):
    uv = CLOSED.copy()
    uv[0, 700] = value
    missing = without(CLOSED, [0], 700, 1)
    assert feed(Chunk(uv), engine=engine) == feed(Chunk(missing), engine=engine)


def test_samples_in_columns_are_refused():
    with pytest.raises(ValueError, match="a row for each"):
        feed(Chunk(OPEN.T))


def choppy(uv, stretch, start_s):
    starts = range(0, uv.shape[1] - stretch, stretch)
    return [Chunk(uv[:, i : i + stretch], start_s + 2 * i / RATE_HZ, gap=True) for i in starts]


@pytest.mark.parametrize("stretch", [100, 150, 300])
def test_a_choppy_link_never_repeats_old_contact_grades(stretch):
    on_the_table = np.zeros((4, 30 * RATE_HZ))
    messages = feed(Chunk(OPEN, 0.0), *choppy(on_the_table, stretch, 10.5))
    assert not any(m.worn for m in only(Quality, messages) if m.sample > OPEN.shape[1])


def test_a_choppy_link_still_gives_contact_where_it_can_be_judged():
    assert len(only(Quality, feed(*choppy(OPEN, 300, 0.0)))) >= 8
