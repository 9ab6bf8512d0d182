"""Files that are easy to read wrong: each is read right, or its cause is named."""

import csv
import gzip

import edfio
import numpy as np
import pytest

from muse_agent.errors import RecordingError
from muse_agent.protocol import athena
from muse_agent.recordings import open_recording
from muse_agent.recordings.facts import facts_of
from muse_agent.samples import CHANNELS, UV_PER_COUNT
from tests.recordings.files import START_S, noise, read, times, write_rows, write_table, xdf

N = 2040
UV, T, ROW = noise(N), times(N), np.arange(N)
COUNTS = UV / UV_PER_COUNT
ARRIVALS = (T[::12] + np.random.default_rng(0).uniform(0, 0.02, N // 12)).repeat(12).round(3)
EEG = dict(zip(CHANNELS, UV.T, strict=True))


def table(tmp_path, columns):
    rows = zip(*(np.broadcast_to(c, N).tolist() for c in columns.values()), strict=True)
    return write_rows(tmp_path / "a.csv", [list(columns), *rows])


def assert_read(path, uv=UV, **hints):
    found = read(path, **hints)
    np.testing.assert_allclose(found.uv, uv, atol=1e-3)
    assert (found.gaps, found.rate_hz) == ([], 256)
    return found


CLOCKS = {
    "base and remainder": {
        "timestamps": (T - START_S + 4253).round(3),
        "Secondary Timestamp (Base)": START_S - 60 + 128 * (ROW >= 1100),
        "Secondary Timestamp (Remainder)": (T - START_S + 60 - 128 * (ROW >= 1100)).round(4),
    },
    "secondary": {"Secondary Timestamp": (T - START_S) % 5, "timestamps": T.round(3)},
    "seconds and their milliseconds": {"time": T // 1, "ms": (T % 1 * 1000).round()},
    "time in the trial": {"timestamp": T.round(3), "time_s": (T - START_S) % 4},
    "milliseconds dated by another": {"elapsed_ms": (T - START_S + 9) * 1e3, "unix": T.round(1)},
    "a counter beside a clock": {"timestamp": ROW, "time": ARRIVALS},
    "a counter beside a nameless clock": {"timestamp": ROW, "received": T},
    "brackets": {"timestamps": [f"[{t:.6f}]" for t in T]},
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_the_right_clock_is_chosen(tmp_path, kind, caplog):
    found = assert_read(table(tmp_path, CLOCKS[kind] | EEG))
    assert found.start_s == pytest.approx(START_S, abs=1 if "their" in kind else 0.06)
    assert not caplog.text


@pytest.mark.parametrize("counter", [ROW + 1, ROW % 256, ROW // 12 + 7, ROW * 1.0 + 5e4])
def test_a_counter_named_timestamp_is_no_clock(tmp_path, counter, caplog):
    assert_read(table(tmp_path, {"timestamp": counter} | EEG))
    assert "no usable timestamps" in caplog.text


def test_a_counter_shows_what_it_skips(tmp_path):
    path = table(tmp_path, {"timestamp": ROW + 12 * (ROW >= 900)} | EEG)
    assert read(path).holes == [(900, 12)]


REPEATS = {
    "rows": ROW.repeat(2),
    "packets": np.tile(ROW.reshape(-1, 12), 2).ravel(),
    "packets three times": np.tile(ROW.reshape(-1, 12), 3).ravel(),
    "one packet": np.insert(ROW, 600, ROW[588:600]),
    "each save with the last again": np.concatenate([ROW[:700], ROW[:1400], ROW[700:]]),
    "the whole": np.tile(ROW, 2),
}


@pytest.mark.parametrize("stamps", [T, ARRIVALS], ids=["even", "arrivals"])
@pytest.mark.parametrize("kind", REPEATS)
def test_what_was_written_twice_is_read_once(tmp_path, kind, stamps, caplog):
    assert_read(write_table(tmp_path / "a.csv", stamps[REPEATS[kind]], UV[REPEATS[kind]]))
    assert f"dropped {len(REPEATS[kind]) - N} repeated rows" in caplog.text


@pytest.mark.parametrize("kind", ["rows", "packets"])
def test_repeats_with_times_of_their_own_are_refused(tmp_path, kind):
    path = write_table(tmp_path / "a.csv", times(2 * N, 512), UV[REPEATS[kind]])
    with pytest.raises(RecordingError, match=r"50% of its samples are repeated rows.*--rate"):
        read(path)
    assert len(read(path, rate_hz=512).uv) == 2 * N


@pytest.mark.parametrize("stamps", [ARRIVALS, T // 1], ids=["arrivals", "seconds"])
def test_rails_and_chance_are_no_repeats(tmp_path, stamps):
    uv = (COUNTS / 40).round() * UV_PER_COUNT + 30 * UV_PER_COUNT
    uv[600:900] = -1000
    uv[1200:1500] = np.where(ROW[:300, None] % 5 < 2, -1000, 999.51171875)
    assert_read(write_table(tmp_path / "a.csv", stamps, uv), uv)


OSC = {
    "muse-player": "{t} {path} {tags}  {blanks}",
    "blanks": "{t} {path} {blanks}",
    "tabs": "{t}\t{path}\t{tabs}",
    "tags in a cell": "{t},{path},{tags},{commas}",
    "semicolons": "{t};{path};{semicolons}",
    "bars": "{t}|{path}|{bars}",
    "one cell": '{t},{path},"{commas}"',
    "blanks in a cell": "{t},{path},{blanks}",
    "a tuple": "{t} {path} ({spaced})",
    "a list": '{t},"{path}","[{spaced}]"',
    "a date": "2024-05-06 10:11:{s:09.6f} {path} {tags} {blanks}",
    "an index": "{i},{t},{path},{commas}",
    "path first": "{path},{t},{commas}",
    "path last": "{t},{commas},{path}",
    "no time": "{path} {tags} {blanks}",
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*OSC, "header"])
def test_only_the_eeg_is_taken_from_among_osc_paths(tmp_path, kind):
    line = OSC.get(kind, "{t},{path},{commas}")
    lines = ["timestamp,address,TP9,AF7,AF8,TP10"] * (kind == "header")
    for i, row in enumerate(UV.tolist()):
        others = [("/muse/eeg/quantization", [1] * 4), ("/muse/elements/alpha_absolute", [0.5] * 4)]
        for path, values in [("/muse/eeg", row), *others[: (i % 16 == 0) + (i % 32 == 0)]]:
            marks = {"blanks": " ", "tabs": "\t", "commas": ",", "semicolons": ";", "bars": "|"}
            cells = {k: m.join(map(str, values)) for k, m in (marks | {"spaced": ", "}).items()}
            fields = {"t": f"{T[i]:.6f}", "s": i / 256, "i": len(lines), "tags": "ffff"}
            lines.append(line.format(path=path, **fields, **cells))
    (tmp_path / "a.osc").write_text("\n".join(lines) + "\n")
    assert_read(tmp_path / "a.osc")


@pytest.mark.slow
@pytest.mark.parametrize("stem", ["Channel_", "ch", "eeg_", "EEG "])
@pytest.mark.parametrize("after", [[], [0.0], [0.0, T, 0.0]], ids=["five", "six", "eight"])
@pytest.mark.parametrize("counter", [ROW // 12 + 408.0, ROW % 256], ids=["packets", "samples"])
def test_a_counter_among_numbered_channels(tmp_path, stem, after, counter):
    columns = {f"{stem}{i}": column for i, column in enumerate([counter, *UV.T, *after])}
    assert_read(table(tmp_path, {"Timestamp": T - START_S} | columns))


def test_a_number_that_may_be_a_counter_is_settled_by_the_option(tmp_path):
    path = table(tmp_path, {"time": T} | {f"ch{i}": c for i, c in enumerate([7, *UV.T])})
    with pytest.raises(RecordingError, match=r"ambiguous.*--columns"):
        read(path)
    assert_read(path, columns=("ch1", "CH2", "5", "6"))
    with pytest.raises(RecordingError, match="'ch9' is not one of its columns"):
        read(path, columns=("ch1", "ch2", "ch3", "ch9"))


def test_columns_are_chosen_in_every_format(tmp_path):
    order, names = ("4", "3", "2", "1"), ("a", "b", "c", "d")
    path = table(tmp_path, dict(zip(names, UV.T, strict=True)) | {"time": T})
    with pytest.raises(RecordingError, match=r"no columns of raw EEG.*--columns"):
        read(path)
    assert_read(path, columns=names)
    wide = np.column_stack([UV, noise(N, 1), noise(N, 2), noise(N, 3)])
    assert_read(write_rows(tmp_path / "b.csv", wide.tolist()), UV[:, ::-1], columns=order)
    (tmp_path / "a.xdf").write_bytes(xdf(("EEG", names, T, UV)))
    assert_read(tmp_path / "a.xdf", UV[:, ::-1], columns=order)
    assert_read(tmp_path / "a.xdf", UV[:, ::-1], columns=names[::-1])
    signals = [edfio.BdfSignal(uv[:1792], 256, label=n) for n, uv in zip(names, UV.T, strict=True)]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert_read(tmp_path / "a.bdf", UV[:1792], columns=names)


def test_unnamed_channels_in_xdf_are_a_muses_only_on_its_grid(tmp_path):
    stored = (np.hstack([COUNTS, noise(N, 1) / UV_PER_COUNT]) + 8192) * athena.UV_PER_COUNT
    (tmp_path / "a.xdf").write_bytes(xdf(("EEG", [""] * 8, T, stored)))
    assert_read(tmp_path / "a.xdf", COUNTS * athena.UV_PER_COUNT)
    (tmp_path / "b.xdf").write_bytes(xdf(("EEG", [""] * 8, T, stored * 0.7531)))
    with pytest.raises(RecordingError, match=r"it has ch1, ch2.*--columns"):
        read(tmp_path / "b.xdf")


@pytest.mark.parametrize("rows", [0, 24])
def test_the_full_xdf_stream_is_read(tmp_path, rows):
    first = ("EEG", CHANNELS, T[:rows], UV[:rows])
    (tmp_path / "a.xdf").write_bytes(xdf(first, ("EEG", CHANNELS, T, UV)))
    assert_read(tmp_path / "a.xdf")


def test_old_brainflows_athena_has_one_scale_with_and_without_a_header(tmp_path):
    stored = (COUNTS + 8192) * 1650 / 4095
    meant = (COUNTS + 8192) * athena.UV_PER_COUNT
    assert_read(write_table(tmp_path / "a.csv", T, stored), meant)
    assert_read(write_rows(tmp_path / "b.csv", np.column_stack([ROW, stored, T]).tolist()), meant)


def test_eegedus_headings(tmp_path):
    assert_read(
        table(tmp_path, {"Timestamp (ms)": T * 1e3} | {f"ch{i}_4ms": UV[:, i] for i in range(4)})
    )
    epochs = {f"ch{i}_{ms}ms": UV[:, i] for i in range(4) for ms in (4, 8, 12)}
    with pytest.raises(RecordingError, match="one epoch a row"):
        read(table(tmp_path, epochs))


@pytest.mark.parametrize("width", [4, 6, 21])
def test_band_powers_under_a_short_header_are_not_eeg(tmp_path, width):
    rows = np.random.default_rng(0).random((60, width)).tolist()
    with pytest.raises(RecordingError, match="no columns of raw EEG") as refusal:
        read(write_rows(tmp_path / "a.csv", [["delta", "theta", "alpha", "beta"], *rows]))
    assert "--columns" not in str(refusal.value)


@pytest.mark.parametrize(
    ("stamped_hz", "gain", "taken_hz", "warning"),
    [
        (257, 1, 256, None),
        (250, 1, 250, "not the rate of a Muse"),
        (251.5, 1, 256, "samples are missing"),
        (220, 1, 256, "samples are missing"),
        (240, 1, 256, "samples are missing"),
        (128, 1, 128, "not the rate of a Muse"),
        (500, 1, 500, "not the rate of a Muse"),
        (216, 0.9, 216, "not the rate of a Muse"),
        (220, 1.6449803 / UV_PER_COUNT, 220, None),
    ],
)
def test_no_rate_but_a_muses_passes_silently(tmp_path, caplog, stamped_hz, gain, taken_hz, warning):
    path = write_table(tmp_path / "a.csv", times(N, stamped_hz), UV * gain)
    assert read(path).rate_hz == taken_hz
    assert warning in caplog.text and "--rate" in caplog.text if warning else not caplog.text
    caplog.clear()
    assert read(path, rate_hz=stamped_hz).rate_hz == stamped_hz
    assert not caplog.text


@pytest.mark.parametrize("rows", [300, N])
def test_a_sparse_file_gets_advice_for_its_own_tool(tmp_path, rows):
    stamps = START_S + np.random.default_rng(0).exponential(1 / 60, rows).cumsum()
    path = write_table(tmp_path / "a.csv", stamps, UV[:rows])
    with pytest.raises(RecordingError, match=r"too few raw samples.*--rate") as refusal:
        read(path)
    assert "Mind Monitor" not in str(refusal.value)
    assert_read(path, UV[:rows], rate_hz=256)


@pytest.mark.slow
@pytest.mark.parametrize("filler", [b"\n", b"\r\n", b",,,,\n", b" " * 300 + b"\n", b"\0", b"x\n"])
def test_a_small_gzip_of_nothing_is_refused(tmp_path, filler):
    start = gzip.compress(write_table(tmp_path / "a.csv", T, UV).read_bytes())
    (tmp_path / "a.gz").write_bytes(start + gzip.compress(filler * (2**20 // len(filler))) * 2000)
    with pytest.raises(RecordingError, match="blank"):
        read(tmp_path / "a.gz")


def test_the_reported_files(data):
    folder = data / "faults/recordings"
    with (folder / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        if not row["samples"]:
            cause = row["right_result"].removeprefix("refuse: ").partition(" (")[0]
            with pytest.raises(RecordingError, match=cause):
                open_recording(folder / row["file"])
            continue
        facts = facts_of(open_recording(folder / row["file"]))
        gaps = 0 if row["gaps"] == "unknowable" else int(row["gaps"])
        meant = (int(row["samples"]), int(row["rate_hz"]), gaps)
        assert (facts.samples, facts.rate_hz, facts.gaps) == meant, row["file"]
    for name in ("brainflow_channel_n_first_six.csv", "brainflow_channel_n_headings.csv"):
        assert read(folder / name).uv[0, 0] == pytest.approx(-34.668, abs=1e-3)
    start_s = read(folder / "bluemuse_secondary_timestamps.csv").start_s
    assert start_s == pytest.approx(START_S + 57.365, abs=0.01)
    assert np.abs(np.median(read(folder / "athena_osc_unlabelled_8ch.xdf").uv, axis=0)).max() < 20
    scaled = read(folder / "brainflow_athena_old_scale_headed.csv").uv
    assert scaled[0, 0] == pytest.approx(3358.022 * 0.21966, abs=0.1)
