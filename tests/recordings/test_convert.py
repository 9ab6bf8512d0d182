"""Getting data out: wearings, spans of time, the other sensors, and filled holes."""

import asyncio
import json
import time
from datetime import datetime

import mne
import numpy as np
import pytest
from click.testing import CliRunner

from muse_agent.cli import main
from muse_agent.dsp.concealment import conceal
from muse_agent.outputs.recorder import Recorder
from muse_agent.outputs.recorder.files import CaptureFile
from muse_agent.protocol import packets as gatt
from muse_agent.recordings import open_recording
from muse_agent.recordings.formats.capture import note
from muse_agent.samples import AUX, CHANNELS
from muse_agent.simulator.encoders import athena_packets, classic_packets
from tests.recordings.files import START_S, noise, read, times, write_table
from tests.recordings.recorder import insert, off_head, save, stream, worn

DAY_S = 86400
SECOND_S = START_S + 3 * 3600
# The decoder first knows the time to about one packet.
CLOCK_S = 0.06


def agent(*args):
    result = CliRunner().invoke(main, list(map(str, args)))
    assert result.exit_code == 0, (result.output, result.exception)
    return result.stdout


def refusal(*args):
    result = CliRunner().invoke(main, list(map(str, args)))
    assert isinstance(result.exception, SystemExit), result.exception
    return result.stderr


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def local(time_s):
    return datetime.fromtimestamp(time_s)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Worn for 30 s, off for 27 s and worn for 21 s. Three hours on, worn for 42 s, with optics."""
    path = tmp_path_factory.mktemp("recordings")
    first = stream(np.hstack([worn(30), off_head(27), worn(21, 1)]))
    second = stream(worn(42, 2), SECOND_S, pulse_bpm=60)
    insert(first, note(START_S + 10, "marker", label="early"))
    insert(second, note(SECOND_S + 20, "marker", label="late", sample=5000, received=5112))
    save(path / "1.tsv.gz", [note(START_S, "header", run="a", sample=0), *first])
    save(path / "2.tsv.gz", [note(SECOND_S, "header", run="b", sample=0), *second])
    return path


def test_inspect_lists_the_wearings_that_replay_sums_up(folder):
    facts = json.loads(agent("inspect", folder, "--json"))
    assert facts["sensors"] == ["eeg", "acceleration", "optics", "rotation"]
    assert [w["number"] for w in facts["wearings"]] == [1, 2, 3]
    spans = [(w["at_s"], w["length_s"]) for w in facts["wearings"]]
    np.testing.assert_allclose(spans, [(0, 30), (57, 21), (3 * 3600, 42)], atol=2.1)
    messages = map(json.loads, agent("replay", folder).splitlines())
    lengths_s = [m["length_s"] for m in messages if m["type"] == "wearing"]
    assert [length_s for _, length_s in spans] == lengths_s
    start = local(SECOND_S).isoformat()[:16]
    assert f"wearing: 3, lasts 0:00:42, from {start}" in agent("inspect", folder)


@pytest.mark.parametrize("number", [3, -1])
def test_one_wearing_has_its_own_rows_and_markers(folder, tmp_path, number):
    agent("convert", folder, tmp_path / "a.csv", "--wearing", number, "--markers")
    found = read(tmp_path / "a.csv")
    np.testing.assert_array_equal(found.uv.T, worn(42, 2))
    assert found.start_s == pytest.approx(SECOND_S, abs=CLOCK_S)
    markers = open_recording(tmp_path / "a.csv").markers()
    assert [(marker.label, marker.sample) for marker in markers] == [("late", 5000)]


@pytest.mark.parametrize(
    "options",
    [
        ["--from", 3 * 3600 + 6, "--to", 3 * 3600 + 18],
        ["--from", "180.1m", "--to", "3.005h"],
        ["--wearing", 3, "--from", "6s", "--to", 18],
        ["--from", SECOND_S + 6, "--to", local(SECOND_S + 18).isoformat()],
        ["--from", local(SECOND_S + 6).time(), "--to", local(SECOND_S + 18).time()],
        ["--from", "2023-11-15T01:13:26Z", "--to", "2023-11-15 02:13:38+01:00"],
    ],
)
def test_each_way_to_give_a_span(folder, tmp_path, options):
    agent("convert", folder, tmp_path / "a.csv", *options)
    rows = table(tmp_path / "a.csv")
    assert rows[0, 0] == pytest.approx(SECOND_S + 6, abs=CLOCK_S)
    assert len(rows) == pytest.approx(12 * 256, abs=CLOCK_S * 256)
    whole = worn(42, 2).T
    (first,) = np.flatnonzero((whole == rows[0, 1:]).all(axis=1))
    np.testing.assert_array_equal(rows[:, 1:], whole[first : first + len(rows)])


def test_a_span_keeps_the_gap_within_it(folder, tmp_path):
    agent("convert", folder, tmp_path / "a.csv", "--from", 72, "--to", 3 * 3600 + 3)
    found = read(tmp_path / "a.csv")
    assert (found.gaps, len(found.uv)) == ([6 * 256], pytest.approx(9 * 256, abs=CLOCK_S * 256))


def test_a_time_of_day_just_before_the_start_means_the_start(folder, tmp_path):
    agent("convert", folder, tmp_path / "a.csv", "--from", local(START_S - 600).time(), "--to", 3)
    assert len(table(tmp_path / "a.csv")) == 3 * 256


def test_mistakes_are_refused_and_nothing_is_written(folder, tmp_path):
    out = tmp_path / "out.csv"
    undated = write_table(tmp_path / "a.csv", times(600) - START_S, noise(600))
    for args, cause in [
        ([folder, out, "--wearing", 4], "it holds 3"),
        ([folder, out, "--wearing", 0], "no wearing 0"),
        ([folder, out, "--from", 500, "--to", 600], "no EEG in that span"),
        ([folder, out, "--from", "9h"], "no EEG in that span"),
        ([folder, out, "--from", 20, "--to", 10], "not after --from"),
        ([folder, out, "--from", "soon"], "a time of day"),
        ([folder, out, "--to", "25:00"], "a time of day"),
        ([folder, out, "--aux"], "not switched on"),
        ([folder, "-", "--streams"], "several files"),
        ([undated, out, "--from", "23:00"], "has no date"),
        ([undated, out, "--streams"], "only from captures"),
        *(
            ([undated, tmp_path / name], "writes CSV and EDF")
            for name in ("b.parquet", "b.mat", "b.json.gz", "b.csv.bz2", "b.edf.zip", "b.NPY")
        ),
    ]:
        assert cause in refusal("convert", *args), args
    assert list(tmp_path.iterdir()) == [undated]


def jittered(packets, seed=0):
    """From a headband whose crystal is 0.1 % fast, in bursts, with one packet in twenty lost."""
    rng = np.random.default_rng(seed)
    kept = [p for p in packets if rng.random() > 0.05]
    arrivals_s = np.ceil(np.array([p.time_s - START_S for p in kept]) / 1.001 / 0.045) * 0.045
    return [p._replace(time_s=START_S + t) for p, t in zip(kept, arrivals_s, strict=True)]


@pytest.mark.parametrize("encode", [classic_packets, athena_packets])
@pytest.mark.parametrize("name", ["a.csv", "a.edf"])
def test_the_pulse_stays_in_step_with_the_eeg(tmp_path, encode, name):
    """The simulated pulse has its steepest rise at each whole second of the EEG's samples."""
    capture = save(tmp_path / "a.tsv", jittered(stream(worn(90), encode=encode, pulse_bpm=60)))
    agent("convert", capture, tmp_path / name, "--streams")
    optics = table(tmp_path / "a-optics.csv")
    seconds, light = optics[:, 0], np.nanmean(optics[:, 1:], axis=1)
    assert (np.diff(seconds) > 0).all()
    assert np.median(np.diff(seconds)) == pytest.approx(1 / 64, rel=0.003)
    assert len(seconds) == pytest.approx(0.95 * 90 * 64, rel=0.03)
    if name == "a.csv":
        eeg_s = table(tmp_path / name)[:, 0]
        seconds = np.interp(seconds, eeg_s, np.arange(len(eeg_s)) / 256)
    for part in np.array_split(np.arange(len(seconds)), 3):
        wave = np.exp(2j * np.pi * seconds[part]) @ (light[part] - light[part].mean())
        assert np.angle(wave / 1j) / (2 * np.pi) == pytest.approx(0, abs=0.05)


def test_the_streams_of_a_span_cover_just_that_span(folder, tmp_path):
    agent("convert", folder, tmp_path / "a.csv.gz", "--streams", "--wearing", 3, "--from", 12)
    eeg_s = table(tmp_path / "a.csv.gz")[:, 0]
    for name, rate_hz in [("acceleration", 52), ("rotation", 52), ("optics", 64)]:
        times_s = table(tmp_path / f"a-{name}.csv.gz")[:, 0]
        np.testing.assert_allclose(times_s[[0, -1]], eeg_s[[0, -1]], rtol=0, atol=0.1)
        assert len(times_s) == pytest.approx(30 * rate_hz, abs=6)


def test_a_classic_headbands_three_lights_share_their_rows(tmp_path):
    packets = []
    for packet in stream(worn(3), pulse_bpm=60):
        packets.append(packet)
        if packet.uuid == gatt.CLASSIC_INFRARED:
            packets.append(packet._replace(uuid=gatt.CLASSIC_PPG[2]))
    agent("convert", save(tmp_path / "a.tsv", packets), tmp_path / "a.csv", "--streams")
    _, ambient, infrared, red = table(tmp_path / "a-optics.csv").T
    assert np.isnan(ambient).all()
    assert infrared.tolist() == red.tolist()


def test_a_real_captures_sensors_agree_with_another_decoder(data, tmp_path):
    agent("convert", data / "captures/athena/amused_172756.tsv", tmp_path / "a.csv", "--streams")
    peer = json.loads((data / "captures/expected/amused_172756.json").read_text())
    eeg_s = table(tmp_path / "a.csv")[:, 0]
    for name, key in [("acceleration", "acc"), ("optics", "optics")]:
        rows = table(tmp_path / f"a-{name}.csv")
        assert len(rows) == peer[key]["samples"]
        np.testing.assert_allclose(rows[:, 1:].mean(axis=0), peer[key]["mean"], atol=1e-3)
        np.testing.assert_allclose(rows[[0, -1], 0], eeg_s[[0, -1]], rtol=0, atol=0.05)


def test_fill_gives_what_the_pipeline_works_on(tmp_path):
    uv = noise(3000)
    uv[1000:1012, 1] = uv[2000:2024] = np.nan
    path = write_table(tmp_path / "a.csv", times(3000), uv)
    concealed = np.hstack([chunk.uv for chunk in conceal(open_recording(path).own_chunks())])
    agent("convert", path, tmp_path / "b.csv", "--fill")
    np.testing.assert_allclose(table(tmp_path / "b.csv")[:, 1:].T, concealed, atol=1e-7)
    agent("convert", path, tmp_path / "b.edf", "--fill")
    raw = mne.io.read_raw_edf(tmp_path / "b.edf", verbose="error")
    np.testing.assert_allclose(raw.get_data()[:, :3000] * 1e6, concealed, atol=0.04)
    assert set(raw.annotations.description) == {"BAD_ACQ_SKIP"}


@pytest.mark.parametrize("name", ["a.csv", "a.edf"])
def test_aux_is_kept_where_it_was_in_use(tmp_path, name):
    uv = np.vstack([worn(6), worn(6, 1)[:1]])
    capture = save(tmp_path / "a.tsv", stream(uv, aux=True))
    agent("convert", capture, tmp_path / name)
    np.testing.assert_allclose(read(tmp_path / name, (*CHANNELS, AUX)).uv.T, uv, atol=1e-6)
    assert "aux" in json.loads(agent("inspect", capture, "--json"))["sensors"]
    assert agent("convert", tmp_path / name, "-").startswith("timestamps,TP9,AF7,AF8,TP10\n")
    assert agent("convert", tmp_path / name, "-", "--aux").split()[0].endswith("TP10,AUX")


def test_rows_have_the_true_time_though_the_pi_booted_in_the_past(tmp_path):
    past_s = START_S - 30 * DAY_S
    first, second = stream(worn(6), past_s), stream(worn(18, 1), past_s + 10)
    insert(second, note(past_s + 19, "clock", correction_s=30 * DAY_S))
    caught_up = [note(START_S + 28, "clock", correction_s=0.0), *stream(worn(6, 2), START_S + 30)]
    packets = [note(past_s, "header", run="a", correction_s=0.0), *first, *second, *caught_up]
    capture = save(tmp_path / "a.tsv.gz", packets)
    agent("convert", capture, tmp_path / "a.csv")
    expected_s = np.concatenate(
        [s + np.arange(n * 256) / 256 for s, n in [(0, 6), (10, 18), (30, 6)]]
    )
    np.testing.assert_allclose(table(tmp_path / "a.csv")[:, 0] - START_S, expected_s, atol=CLOCK_S)
    agent("convert", capture, tmp_path / "a.edf")
    assert read(tmp_path / "a.edf").start_s == pytest.approx(START_S, abs=CLOCK_S)


def test_a_later_file_alone_has_its_correction_in_the_header(tmp_path):
    header = note(START_S - DAY_S, "header", run="a", correction_s=DAY_S)
    capture = save(tmp_path / "a.tsv", [header, *stream(worn(3), START_S - DAY_S)])
    assert read(capture).start_s == pytest.approx(START_S, abs=CLOCK_S)


def test_a_laptop_that_wakes_does_not_move_what_it_recorded_before(tmp_path):
    *packets, lost = stream(worn(6))
    woken = note(lost.time_s, "clock", correction_s=DAY_S)
    caught_up = note(START_S + DAY_S + 6, "clock", correction_s=0.0)
    later = stream(worn(3), START_S + DAY_S + 9)
    capture = save(tmp_path / "a.tsv", [*packets, woken, lost, caught_up, *later])
    agent("convert", capture, tmp_path / "a.csv")
    times_s = table(tmp_path / "a.csv")[[0, -1], 0] - START_S
    np.testing.assert_allclose(times_s, [0, DAY_S + 12], atol=CLOCK_S)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["a.csv", "a.edf"])
def test_markers_keep_their_samples_and_their_case(tmp_path, name, seed):
    rng = np.random.default_rng(seed)
    uv, packets, meant = worn(27, seed), [], []
    for part, start_s in enumerate(START_S + 20 * np.arange(3) + rng.random(3)):
        own = stream(uv[:, part * 2304 : (part + 1) * 2304], start_s)
        for label, sample in zip("AaAa", sorted(rng.choice(2304, 4, replace=False)), strict=True):
            # Each note is written a moment before the link is lost, when all is decoded.
            place = {"sample": int(sample), "received": 2304}
            own.insert(-1, note(own[-1].time_s, "marker", label=label, **place))
            meant.append((label, part * 2304 + sample))
        packets += own
    agent("convert", save(tmp_path / "a.tsv", packets), tmp_path / name, "--markers")
    assert [(m.label, m.sample) for m in open_recording(tmp_path / name).markers()] == meant
    if name == "a.edf":
        raw = mne.io.read_raw_edf(tmp_path / name, verbose="error")
        events, _ = mne.events_from_annotations(raw, {"A": 1, "a": 2}, verbose="error")
        at_markers = uv[:, [sample for _, sample in meant]]
        np.testing.assert_allclose(raw.get_data()[:, events[:, 0]] * 1e6, at_markers, atol=1e-6)


def test_markers_that_the_agent_could_not_place_are_counted(tmp_path, caplog):
    packets = stream(worn(3))
    insert(packets, note(START_S + 1, "marker", label="x", sample=9, received=9, refused="too_old"))
    assert len(open_recording(save(tmp_path / "a.tsv", packets)).markers()) == 1
    assert "1 markers could not be placed by their own time" in caplog.text


def test_the_recorders_own_notes_of_a_clock_that_is_set_are_understood(tmp_path):
    async def record():
        recorder = Recorder(CaptureFile(tmp_path / "a.tsv.gz"), dict, lambda: 0)
        for index, packet in enumerate(stream(worn(6), booted_s) + stream(worn(3), booted_s + 9)):
            recorder.on_packet(packet)
            if index == 300:
                recorder.on_clock(true_s - booted_s, 30 * DAY_S)
        await recorder.wait_closed()

    booted_s, true_s = time.monotonic(), time.time() + 30 * DAY_S
    asyncio.run(record())
    agent("convert", tmp_path / "a.tsv.gz", tmp_path / "a.csv")
    times_s = table(tmp_path / "a.csv")[[0, -1], 0] - true_s
    np.testing.assert_allclose(times_s, [0, 12], atol=CLOCK_S)
