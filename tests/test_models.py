"""Several models in one pipeline, and models that answer markers."""

import json
import math
from datetime import datetime
from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly, sosfilt

from muse_agent.daemon.markers import parse_marker
from muse_agent.messages import (
    FurtherPrediction,
    FurtherState,
    FurtherTrial,
    Prediction,
    State,
    Trial,
    Wearing,
    decode,
    encode,
    topics,
)
from muse_agent.model.frontend import Epoch, extract
from muse_agent.model.runner import Model, load_model
from muse_agent.pipeline import Pipeline
from muse_agent.processors.base import Marker
from muse_agent.protocol.decoder import Decoder
from muse_agent.recordings import open_recording
from muse_agent.recordings.replay import Replay
from muse_agent.samples import AUX, RATE_HZ, Chunk
from muse_training.datasets import open_dataset
from tests.benchmarks.markers import delays_ms, errors_ms, link
from tests.remote.models import variant
from tests.support import validate
from tests.test_pipeline import CLOSED, OPEN, only

MAIN = load_model()
SIGNAL = np.hstack([OPEN, CLOSED, CLOSED])
FURTHER = FurtherPrediction | FurtherState | FurtherTrial


class Altered:
    """The bundled classifier behind another manifest."""

    def __init__(self, **changes):
        self.manifest, self.broken = msgspec.structs.replace(MAIN.manifest, **changes), False

    def predict(self, inputs):
        return 1 / 0 if self.broken else MAIN.predict(inputs)


def per_trial(start=0, **changes):
    return Altered(trial=Epoch(start, MAIN.manifest.window_samples), **changes)


def run(main=MAIN, further=(), markers=(), uv=SIGNAL, late=0):
    """Each marker is given when the signal is `late` samples past it."""
    pipeline, messages, at = Pipeline(main, "test"), [], 0
    for name, model in dict(further).items():
        pipeline.set_model(model, name)
    for text, sample in markers:
        if (stop := min(sample + late, uv.shape[1])) > at:
            messages += pipeline.feed(Chunk(uv[:, at:stop], at / RATE_HZ))
            at = stop
        messages += pipeline.mark(Marker(text, sample))
    if at < uv.shape[1]:
        messages += pipeline.feed(Chunk(uv[:, at:], at / RATE_HZ))
    return messages + pipeline.finish()


def without_model(messages):
    return [json.loads(encode(message)) | {"model": None} for message in messages]


@pytest.mark.parametrize("changes", [{}, {"hop_samples": 100}, {"window_samples": 5 * RATE_HZ}])
def test_a_further_model_changes_nothing_and_answers_as_it_would_alone(changes):
    other, markers = Altered(**changes), [("x", 700), ("x", 1333)]
    together = run(further={"b": other, "c": per_trial()}, markers=markers)
    own = [m for m in together if not isinstance(m, FURTHER | Wearing)]
    assert own == [m for m in run() if not isinstance(m, Wearing)]
    further = only(FurtherPrediction | FurtherState, together)
    assert {(m.model, m.topic_name[:9]) for m in further} == {("b", "models/b/")}
    assert without_model(further) == without_model(only(Prediction | State, run(other)))


def test_the_wearing_has_a_part_for_each_model():
    (wearing,), (alone,) = only(Wearing, run(further={"b": MAIN})), only(Wearing, run())
    assert msgspec.structs.replace(wearing, models={}) == alone
    assert wearing.models["b"].label_s == alone.label_s != {}
    assert wearing.models["b"].unlabelled_s == alone.unlabelled_s


@pytest.mark.parametrize("name", [None, "b"])
def test_the_label_of_a_replaced_model_stops_counting_in_the_wearing(name):
    def wearing(after_uv):
        pipeline = Pipeline(MAIN, "test")
        pipeline.set_model(MAIN, "b")
        pipeline.feed(Chunk(CLOSED))
        pipeline.set_model(per_trial(), name)
        pipeline.feed(Chunk(after_uv))
        (whole,) = only(Wearing, pipeline.finish())
        return whole.models[name] if name else whole

    assert wearing(SIGNAL).label_s == wearing(OPEN[:, :1]).label_s != {}


def test_a_model_that_fails_loses_its_state_and_the_others_go_on():
    pipeline, other, errors = Pipeline(MAIN, "test"), Altered(), []
    pipeline.set_model(other, "b")
    pipeline.on_error = lambda processor, error: errors.append(processor.name)
    assert only(FurtherState, pipeline.feed(Chunk(CLOSED)))[-1].label
    other.broken = True
    messages = pipeline.feed(Chunk(CLOSED))
    assert set(errors) == {"b"} and [m.label for m in only(FurtherState, messages)] == [None]
    assert only(Prediction, messages)[-1].label == "eyes_closed"
    other.broken = False
    assert only(FurtherState, pipeline.feed(Chunk(CLOSED)))[-1].label == "eyes_closed"


def test_a_model_that_reads_aux_abstains_without_it_and_disturbs_nothing():
    aux = Altered(channels=(AUX,))
    five = np.vstack([SIGNAL, SIGNAL[:1]])
    with_it, lacking = run(further={"b": aux}, uv=five), run(further={"b": aux})
    assert only(FurtherPrediction, with_it)[-1].label == "eyes_closed"
    assert only(FurtherPrediction, lacking)[-1].reason == "gap"
    assert only(Prediction, with_it) == only(Prediction, lacking) == only(Prediction, run())


def test_every_message_decodes_and_belongs_to_its_topic():
    messages = run(further={"b": MAIN, "c": per_trial()}, markers=[("x", 700)])
    for message in messages:
        validate(json.loads(encode(message)))
        assert topics.parse(message.topic_name, encode(message)) == message
        assert json.loads(encode(decode(encode(message)))) == json.loads(encode(message))
    state = only(FurtherState, messages)[0]
    assert topics.parse("models/other/state", encode(state)) is None


@pytest.mark.parametrize("start", [-100, 0, 77])
@pytest.mark.parametrize("late", [0, 3 * RATE_HZ])
def test_an_epoch_is_cut_from_the_continuously_filtered_signal(start, late, monkeypatch):
    cuts = []

    def spy(manifest, predict, raw_uv, filtered_uv, holes):
        cuts.append(filtered_uv)
        return real(manifest, predict, raw_uv, filtered_uv, holes)

    from muse_agent.processors.trials import answer_trial as real

    monkeypatch.setattr("muse_agent.processors.trials.answer_trial", spy)
    model, samples = per_trial(start), [3000, 3001, 3130]
    trials = only(Trial, run(model, markers=[("x", sample) for sample in samples], late=late))
    assert [trial.sample for trial in trials] == samples
    ears_uv = SIGNAL[[0, 3]]
    expected_uv = sosfilt(model.manifest.filter.sos(), ears_uv - ears_uv[:, :64].mean(1)[:, None])
    for cut_uv, first in zip(cuts, np.add(samples, start), strict=True):
        np.testing.assert_allclose(cut_uv, expected_uv[:, first:][:, : cut_uv.shape[1]], atol=1e-6)


def test_a_trial_comes_with_the_last_sample_of_its_epoch_and_no_prediction_comes():
    pipeline, end = Pipeline(per_trial(), "test"), 1001 + MAIN.manifest.window_samples
    pipeline.mark(Marker("x", 1001))
    assert not only(Trial | Prediction, pipeline.feed(Chunk(SIGNAL[:, : end - 1])))
    assert pipeline.samples_needed == 1
    assert len(only(Trial, pipeline.feed(Chunk(SIGNAL[:, end - 1 : end])))) == 1


def test_nothing_carries_over_from_one_trial_to_the_next():
    (alone,) = only(Trial, run(per_trial(), markers=[("x", 4000)]))
    after_others = run(per_trial(), markers=[("x", sample) for sample in range(1000, 4001, 100)])
    assert only(Trial, after_others)[-1] == alone and alone.label


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from("mmmfffgis"), st.integers(-1200, 600)), max_size=25))
def test_every_marker_gets_exactly_one_answer_whatever_happens(steps):
    pipeline, messages, sent = Pipeline(per_trial(), "test"), [], []
    for action, n in steps:
        if action == "m":
            sent.append(str(len(sent)))
            messages += pipeline.mark(Marker(sent[-1], pipeline.sample + n))
        elif action in "fg":
            messages += pipeline.feed(Chunk(SIGNAL[:, : abs(n) + 1], gap=action == "g"))
        else:
            messages += pipeline.interrupt() if action == "i" else pipeline.set_model(per_trial())
    trials = only(Trial, messages + pipeline.finish())
    assert sorted(trial.marker for trial in trials) == sorted(sent)
    assert all((trial.label is None) != (trial.reason is None) for trial in trials)


def test_a_model_answers_only_the_markers_that_its_settings_list():
    pipeline = Pipeline(MAIN, "test")
    pipeline.set_model(per_trial(), "b", markers=["face"])
    for text in "face", "Face", "start":
        pipeline.mark(Marker(text, 500))
    assert [m.marker for m in only(FurtherTrial, pipeline.feed(Chunk(OPEN)))] == ["face"]


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        (b"\xef\xbb\xbf face\r\n", ("face", None, True)),
        (b"12", ("12", None, True)),
        (b'{"marker": "face", "time": 1767225600.123}', ("face", 1767225600.123, True)),
        (b'{"marker": 2}', ("2", None, True)),
        (b'{"block": 2}', ('{"block": 2}', None, True)),
        (b'{"marker": "face", "time": "noon"}', ("face", None, False)),
        (b'{"marker": "face", "time": true}', ("face", None, False)),
        (b'{"time": 5}', ('{"time": 5}', None, False)),
        (b'{"marker": "fa', ('{"marker": "fa', None, False)),
    ],
)
def test_markers_are_text_or_json(payload, expected):
    assert parse_marker(payload) == expected


@given(st.binary(max_size=40) | st.from_regex(rb'\{"marker": ?"?a"?, "time": [-0-9e.]+\}'))
def test_any_payload_parses(payload):
    _, unix_s, _ = parse_marker(payload)
    assert unix_s is None or math.isfinite(unix_s)


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_a_marker_is_placed_within_10_ms_on_a_simulated_bursty_link(firmware):
    by_line, by_packet = errors_ms(firmware, seconds=40, seed=1)
    assert np.std(by_line) < 10 < np.std(by_packet)


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_a_lost_packet_does_not_hold_a_trial_back(firmware):
    hurried_ms, plain_ms = delays_ms(firmware, 30, 1), delays_ms(firmware, 30, 1, hurry=False)
    assert np.median(hurried_ms) < 100
    assert np.percentile(hurried_ms, 90) < np.percentile(plain_ms, 90) - 50


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_hurrying_changes_no_sample_and_no_count_at_a_marker(firmware):
    packets = list(link(firmware, 20, np.random.default_rng(1), speed=1))
    always, seldom = Decoder(), Decoder()
    for number, packet in enumerate(packets):
        always.feed(packet)
        always.hurry()
        seldom.feed(packet)
        if number % 97 == 0:
            seldom.hurry()
            assert seldom.timeline.samples == always.timeline.samples
    always.flush()
    np.testing.assert_array_equal(
        *(
            np.hstack([chunk.uv for chunk in chunks])
            for chunks in (always.timeline.take(), Decoder().chunks(packets))
        )
    )


def written(path, rate_hz, first_s, rows, marked=()):
    """Simulated closed eyes as a table that has only these rows."""
    uv = resample_poly(np.tile(CLOSED, 20), rate_hz, RATE_HZ, axis=1)[:, rows]
    table = np.column_stack([first_s + rows / rate_hz, uv.T, np.isin(np.arange(len(rows)), marked)])
    np.savetxt(path, table, "%.6f", ",", header="timestamps,TP9,AF7,AF8,TP10,Marker", comments="")
    return open_recording(path)


@pytest.mark.parametrize("rate_hz", [220, 500])
def test_markers_keep_their_row_and_time_past_many_gaps_at_another_rate(tmp_path, rate_hz):
    rows = np.flatnonzero(np.arange(150 * rate_hz) % (5 * rate_hz) < 4 * rate_hz + 2)
    marked = np.arange(rate_hz, len(rows), 4 * rate_hz + 2)
    recording = written(tmp_path / "a.csv", rate_hz, 1.7e9, rows, marked)
    trials = only(Trial, Replay(recording, per_trial(), "test", "float"))
    assert [trial.sample for trial in trials] == marked.tolist()
    times_s = [datetime.fromisoformat(trial.time).timestamp() - 1.7e9 for trial in trials]
    np.testing.assert_allclose(times_s, rows[marked] / rate_hz, atol=0.004)


@pytest.mark.parametrize("gap_s", [2, 20, 100])
def test_a_gap_counts_alike_whether_or_not_the_file_has_a_date(tmp_path, gap_s):
    def told(first_s):
        rows = np.r_[: 20 * RATE_HZ, (20 + gap_s) * RATE_HZ : (40 + gap_s) * RATE_HZ]
        recording = written(tmp_path / f"{first_s}.csv", RATE_HZ, first_s, rows)
        messages = list(Replay(recording, MAIN, "test", "float"))
        states = [(state.sample, state.label, state.reason) for state in only(State, messages)]
        return states, [wearing.length_s for wearing in only(Wearing, messages)]

    states, lengths_s = told(first_s=5000)
    assert (states, lengths_s) == told(first_s=1.7e9)
    assert ((20 * RATE_HZ, None, "gap") in states) == (gap_s > 5)
    assert len(lengths_s) == (2 if gap_s > 60 else 1)


def test_training_too_knows_how_long_a_gap_in_an_undated_file_is(tmp_path):
    written(tmp_path / "a.csv", RATE_HZ, 5000, np.r_[: 20 * RATE_HZ, 40 * RATE_HZ : 60 * RATE_HZ])
    (tmp_path / "labels.csv").write_text("file,subject,label,start_s,end_s\na.csv,s,x,1,59\n")
    (trial,) = open_dataset(tmp_path).trials
    assert set(extract(MAIN.manifest, trial.load(MAIN.manifest.channels)).long_gaps) == {0, 1}


@cache
def trial_model_bytes():
    """The bundled classifier as a trial model's file, for tests of the whole daemon."""
    epoch = {"start_samples": 0, "length_samples": MAIN.manifest.window_samples}
    data = variant(name="per-trial", trial=epoch, format_version=3)
    assert Model(data).manifest.trial
    return data
