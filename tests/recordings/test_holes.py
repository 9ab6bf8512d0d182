"""Lost packets, as each tool writes them, and what becomes of them."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from muse_agent.model.runner import load_model
from muse_agent.recordings import open_recording
from muse_agent.recordings.facts import facts_of
from muse_agent.recordings.formats.capture import format_line
from muse_agent.recordings.formats.edf_writer import write_edf
from muse_agent.recordings.formats.muse_lsl import write_csv
from muse_agent.recordings.replay import Replay
from muse_agent.samples import CHANNELS, UV_PER_COUNT, Chunk, Hole, join
from muse_agent.simulator.encoders import athena_packets, classic_packets
from tests.recordings.files import START_S, noise, read, times, write_rows, write_table

N = 3000
# Never zero by chance, so that a hole's edges are exact.
UV = np.where(noise(N) == 0, UV_PER_COUNT, noise(N))
JITTER_S = np.random.default_rng(1).uniform(0, 0.03, N // 12).repeat(12)
CLOCKS = {
    "even": times(N).round(3),
    "arrivals": (times(N // 12, 256 / 12).repeat(12) + JITTER_S).round(3),
    "dates": [
        datetime.fromtimestamp(t).isoformat(" ", "milliseconds") for t in times(N) + JITTER_S
    ],
    "none": None,
}


def replay(path):
    return list(Replay(open_recording(path), load_model(), "x", "float"))


def predictions(path):
    return [message for message in replay(path) if message.topic_name == "prediction"]


@pytest.mark.slow
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("cell", ["0.0", "nan", "", "#N/A"])
def test_a_lost_packet_is_a_hole_however_it_is_written(tmp_path, clock, cell):
    lost = np.zeros(UV.shape, bool)
    lost[605:617, 0] = lost[1200:1224] = lost[2000:2012, 3] = True
    rows = np.where(lost, cell, UV.astype(str)).tolist()
    header = list(CHANNELS)
    if CLOCKS[clock] is not None:
        header = ["timestamps", *header]
        rows = [[stamp, *row] for stamp, row in zip(CLOCKS[clock], rows, strict=True)]
    path = write_rows(tmp_path / "a.csv", [header, *rows])
    found = read(path)
    np.testing.assert_array_equal(found.uv, np.where(lost, np.nan, UV))
    facts = facts_of(open_recording(path))
    assert (facts.samples, facts.gaps, facts.rate_hz) == (N, 0, 256)
    assert facts.missing_percent == {"TP9": 1.2, "AF7": 0.8, "AF8": 0.8, "TP10": 1.2}


@pytest.mark.parametrize("clock", ["even", "arrivals"])
def test_a_long_run_of_empty_rows_is_a_gap(tmp_path, clock):
    uv = UV.copy()
    uv[1200:1320] = np.nan
    found = read(write_table(tmp_path / "a.csv", CLOCKS[clock], uv))
    assert (found.gaps, found.holes, len(found.uv)) == ([1200], [], N - 120)


@pytest.mark.parametrize("acc_beside_eeg", ["nan", "0.5"])
def test_another_sensors_rows_are_no_holes(tmp_path, acc_beside_eeg):
    rows = []
    for index, (stamp, row) in enumerate(zip(CLOCKS["arrivals"], UV.tolist(), strict=True)):
        rows += [[stamp, *row, acc_beside_eeg]] + [[stamp, *["nan"] * 4, 0.5]] * 3 * (
            index % 15 == 7
        )
    found = read(write_rows(tmp_path / "a.csv", [["timestamps", *CHANNELS, "acc_1"], *rows]))
    np.testing.assert_array_equal(found.uv, UV)


@pytest.mark.slow
@settings(max_examples=5, phases=[Phase.generate])
@given(st.sets(st.integers(0, 30), min_size=1, max_size=8))
def test_zeros_are_found_across_batches(tmp_path, packets):
    uv = np.tile(UV, (7, 1))
    for packet in packets:
        uv[16300 + 13 * packet : 16312 + 13 * packet, packet % 4] = 0
    found = read(write_table(tmp_path / "a.csv", times(len(uv)), uv))
    np.testing.assert_array_equal(found.uv, np.where(uv == 0, np.nan, uv))


@pytest.mark.parametrize("ripple", [0, 0.03])
def test_a_flat_channel_is_no_contact_and_not_missing(tmp_path, ripple):
    uv = UV.copy()
    uv[1000:] = UV_PER_COUNT * (np.random.default_rng(0).random((N - 1000, 4)) < ripple)
    uv[1000:1100] = 0
    path = write_table(tmp_path / "a.csv", times(N), uv)
    assert np.isfinite(read(path).uv[1500:]).all()
    assert {p.reason for p in predictions(path) if p.sample > 2200} == {"no_contact"}


def test_the_lower_rail_of_the_vendors_scale_is_no_hole(tmp_path):
    stored = (UV / UV_PER_COUNT + 2048) * 1650 / 4095
    stored[600:612, 0] = 0
    found = read(write_table(tmp_path / "a.csv", times(N), stored))
    np.testing.assert_allclose(found.uv[600:612, 0], -1000)


def test_a_hole_at_another_rate_is_bridged_before_resampling_and_stays_marked(tmp_path):
    def tone(t):
        return 50 * np.sin(2 * np.pi * np.outer(t, [10, 11, 12, 13]))

    uv = tone(np.arange(11000) / 220)
    uv[1100:1122, 2] = uv[8250:8261, 0] = np.nan
    whole = join(
        list(open_recording(write_table(tmp_path / "a.csv", times(11000, 220), uv)).chunks())
    )
    np.testing.assert_allclose(whole.uv.T[64:-64], tone(np.arange(12800) / 256)[64:-64], atol=1)
    marked = [np.flatnonzero(row == Hole.BRIDGED).tolist() for row in whole.holes]
    assert marked == [list(range(9600, 9613)), [], list(range(1280, 1306)), []]


def lossy_capture(path, pack):
    """5 % of packets lost, and all of them for 2 s."""
    rng = np.random.default_rng(0)
    packets = [p._replace(time_s=START_S + p.time_s) for p in pack([Chunk(noise(7680).T / 3)])]
    packets = [p for p in packets if rng.random() > 0.05 and not 10 < p.time_s - START_S < 12]
    path.write_text("".join(map(format_line, packets)))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("pack", [classic_packets, athena_packets])
@pytest.mark.parametrize("name", ["out.csv", "out.edf"])
def test_a_converted_capture_keeps_its_holes_and_its_answers(tmp_path, pack, name):
    source, out = lossy_capture(tmp_path / "a.tsv", pack), tmp_path / name
    if name == "out.csv":
        write_csv(out, open_recording(source).own_chunks())
    else:
        write_edf(out, open_recording(source))
    before, after = read(source), read(out)
    assert np.isnan(before.uv).mean() > 0.02
    assert after.gaps == before.gaps != []
    np.testing.assert_allclose(after.uv, before.uv, atol=1e-6)
    one, other = (
        [(p.sample, p.label, p.reason, p.filled) for p in predictions(f)] for f in (source, out)
    )
    assert one == other
    assert any(label and filled for _, label, _, filled in one)


def test_a_gap_that_takes_no_time_stays_a_gap(tmp_path):
    chunks = [Chunk(UV.T, START_S), Chunk(UV.T[::-1], START_S + N / 256, gap=True)]
    write_csv(tmp_path / "a.csv", chunks)
    assert read(tmp_path / "a.csv").gaps == [N]


def test_concealed_values_are_not_written(tmp_path):
    uv = UV.copy()
    uv[600:612, 1] = np.nan
    write_csv(
        tmp_path / "b.csv", open_recording(write_table(tmp_path / "a.csv", times(N), uv)).chunks()
    )
    np.testing.assert_array_equal(read(tmp_path / "b.csv").uv, uv)


def test_muse_lsls_real_zeros(data):
    path = data / "muse/eyes/A2_01_EC.csv.gz"
    stored = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4))
    runs = np.lib.stride_tricks.sliding_window_view(stored == 0, 12, axis=0).all(axis=2)
    in_a_run = np.column_stack([np.convolve(run, np.ones(12)) > 0 for run in runs.T])
    assert in_a_run[:, 0].mean() > 0.13
    np.testing.assert_allclose(read(path).uv, np.where(in_a_run, np.nan, stored))


def test_small_steps_of_a_real_clock_cost_no_answer(data):
    found = predictions(data / "faults/recordings/openmuse_clock_steps.xdf")
    assert "gap" not in {prediction.reason for prediction in found}
    assert 0 < max(prediction.filled for prediction in found) < 0.02
