"""One signal, saved in the many ways of tools, spreadsheets and locales."""

import csv
import gzip
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from muse_agent.errors import RecordingError
from muse_agent.protocol import athena
from muse_agent.recordings import open_recording
from muse_agent.recordings.formats.tables.cells import number
from muse_agent.samples import CHANNELS, UV_PER_COUNT
from tests.recordings.files import START_S, noise, read, times, write_rows, write_table

UV = noise(6000)
HEADER = ["timestamps", *CHANNELS]
ROWS = [[f"{t:.4f}", *map(repr, row)] for t, row in zip(times(6000), UV.tolist(), strict=True)]
TEXT = "".join(",".join(row) + "\n" for row in [HEADER, *ROWS])


def assert_clean(path, uv=UV):
    found = read(path)
    np.testing.assert_allclose(found.uv, uv, atol=1e-3)
    assert (found.gaps, found.holes, found.rate_hz) == ([], [], 256)
    return found


def spelt(pattern, digits=-3):
    return lambda t: datetime.fromtimestamp(t).strftime(pattern)[:digits]


CLOCKS = {
    "seconds": lambda t: f"{t:.6f}",
    "milliseconds": lambda t: round(t * 1e3),
    "microseconds": lambda t: round(t * 1e6),
    "nanoseconds": lambda t: round(t * 1e9),
    "hundredths": lambda t: f"{t:.2f}",
    "tenths": lambda t: f"{t:.1f}",
    "whole seconds": int,
    "seconds from zero": lambda t: f"{t - START_S:.4f}",
    "milliseconds from zero": lambda t: round((t - START_S) * 1e3),
    "iso": spelt("%Y-%m-%d %H:%M:%S.%f"),
    "iso with a zone": lambda t: datetime.fromtimestamp(t, UTC).isoformat(),
    "german": spelt("%d.%m.%Y %H:%M:%S,%f"),
    "american": spelt("%m/%d/%Y %I:%M:%S %p", None),
    "month name": spelt("%d %b %Y %H:%M:%S.%f"),
    "excel minutes": spelt("%M:%S.%f", -5),
    "day number": lambda t: f"{25569 + t / 86400:.10f}",
    "rounded day number": lambda t: f"{25569 + t / 86400:.5f}",
}


@pytest.mark.slow
@pytest.mark.parametrize("clock", CLOCKS)
def test_every_clock_gives_the_rate_and_shows_a_gap(tmp_path, clock):
    stamps = [CLOCKS[clock](t) for t in times(7000).tolist()]
    assert_clean(write_table(tmp_path / "a.csv", stamps[:6000], UV))
    found = read(write_table(tmp_path / "b.csv", stamps[:3000] + stamps[4000:], UV))
    assert (found.rate_hz, found.gaps) == (256, [pytest.approx(3000, abs=12)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "clock", ["milliseconds", "iso", "iso with a zone", "german", "month name"]
)
def test_a_dated_clock_gives_unix_time(tmp_path, clock):
    path = write_table(tmp_path / "a.csv", map(CLOCKS[clock], times(6000).tolist()), UV)
    assert read(path).start_s == pytest.approx(START_S, abs=0.01)


def test_a_timestamp_on_each_packets_first_row_is_enough(tmp_path):
    stamps = [row[0] if index % 12 == 0 else "" for index, row in enumerate(ROWS)]
    assert_clean(write_table(tmp_path / "a.csv", stamps, UV))


def test_a_clock_without_a_date_gives_no_time(tmp_path):
    path = write_table(tmp_path / "a.csv", times(6000) - START_S + 4592, UV)
    assert {chunk.time_s for chunk in open_recording(path).chunks()} == {None}


def test_timestamps_that_a_spreadsheet_ruined_are_set_aside(tmp_path, caplog):
    assert_clean(write_table(tmp_path / "a.csv", ["1.70E+09"] * 6000, UV))
    assert "no usable timestamps" in caplog.text


@pytest.mark.parametrize("lost", [1, 2, 12, 84, 85, 300])
def test_an_even_clock_shows_the_smallest_loss(tmp_path, lost):
    stamps = np.delete(times(6000 + lost), np.s_[2000 : 2000 + lost]).round(3)
    found = read(write_table(tmp_path / "a.csv", stamps, UV))
    assert (found.holes, found.gaps) == (([(2000, lost)], []) if lost <= 84 else ([], [2000]))


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 999), at=st.integers(50, 3900), lost=st.sampled_from([0, 5, 100]))
def test_late_packets_are_not_gaps_and_lost_ones_are(tmp_path, seed, at, lost):
    delays = np.random.default_rng(seed).exponential(0.02, 4000 + lost).clip(0, 0.1)
    arrivals = np.maximum.accumulate(times(4000 + lost, 256 / 12) + delays)
    stamps = np.delete(arrivals, np.s_[at : at + lost]).repeat(12).round(3)
    found = read(write_table(tmp_path / "a.csv", stamps, noise(48000)))
    assert found.gaps == [pytest.approx(12 * at, abs=24)] * (lost == 100)
    assert found.holes == [pytest.approx((12 * at, 60), abs=24)] * (lost == 5)
    assert np.isfinite(found.uv).all(axis=1).sum() == 48000


def test_stepping_back_is_jitter_unless_it_is_far(tmp_path, caplog):
    stamps = times(6000) + np.random.default_rng(0).normal(0, 0.01, 500).repeat(12)
    stamps[1234] = 5.0
    assert_clean(write_table(tmp_path / "a.csv", stamps, UV))
    other = write_table(tmp_path / "b.csv", times(6000), noise(6000, seed=1)).read_text()
    (tmp_path / "joined.csv").write_text(TEXT + other)
    assert read(tmp_path / "joined.csv").gaps == [6000]
    assert "steps back" in caplog.text


SAVED = {
    "byte-order mark": lambda: TEXT.encode("utf-8-sig"),
    "utf-16": lambda: TEXT.encode("utf-16"),
    "utf-16 unmarked": lambda: TEXT.encode("utf-16-le"),
    "legacy title": lambda: ("Séance du matin\n\n" + TEXT).encode("cp1252"),
    "windows": lambda: TEXT.replace("\n", "\r\n").encode() + b"\x1a",
    "old mac": lambda: TEXT.replace("\n", "\r").encode(),
    "blank rows": lambda: TEXT.replace("\n", "\n\n,,,,\n").encode(),
    "semicolons": lambda: ("sep=;\n" + TEXT.replace(",", ";").replace(".", ",")).encode(),
    "tabs": lambda: TEXT.replace(",", "\t").encode(),
    "blanks": lambda: TEXT.replace(",", "   ").encode(),
    "minus signs": lambda: TEXT.replace("-", "\u2212").encode(),
    "total row": lambda: (TEXT + "Total,59645.4,42850.6,56903.7,85615.2\n").encode(),
    "no last line end": lambda: TEXT.rstrip().encode(),
    "no header": lambda: TEXT.partition("\n")[2].encode(),
    "zeros after a power cut": lambda: TEXT.encode() + bytes(5000),
    "gzip under another name": lambda: gzip.compress(TEXT.encode()),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(tmp_path, way):
    (tmp_path / "a.csv").write_bytes(SAVED[way]())
    assert_clean(tmp_path / "a.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    "header",
    [
        "TIME,tp9,af7,af8,tp10",
        "TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10",
        "time,EEG_TP9,EEG_AF7,EEG_AF8,EEG_TP10",
        "timestamps,eeg_1,eeg_2,eeg_3,eeg_4",
        "t,ch0,ch1,ch2,ch3",
        "Time (s),TP9 [µV],Fp1 [µV],Fp2 [µV],TP10 [µV]",
    ],
)
@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4), (4, 2, 0, 3, 1)])
def test_columns_are_found_by_meaning(tmp_path, header, order):
    table = [["Alpha_TP9", *(header.split(",")[i] for i in order), "note"]]
    table += [["0.5", *(row[i] for i in order), "a, b"] for row in ROWS]
    assert_clean(write_rows(tmp_path / "a.csv", table, quoting=csv.QUOTE_ALL))


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ((UV / UV_PER_COUNT + 2048) * 1650 / 4095, UV),
        ((UV / UV_PER_COUNT + 8192) * 1450 / 16383, UV / UV_PER_COUNT * athena.UV_PER_COUNT),
        (UV * 1e-6, UV),
    ],
    ids=["vendor classic", "vendor athena", "volts"],
)
def test_offsets_and_scales_come_to_one_convention(tmp_path, stored, meant):
    assert_clean(write_table(tmp_path / "a.csv", times(6000), stored), meant)


def test_the_scale_is_found_after_a_flat_start(tmp_path):
    uv = np.vstack([np.full((40000, 4), -1000.0), UV])
    stored = (uv / UV_PER_COUNT + 2048) * 1650 / 4095
    assert_clean(write_table(tmp_path / "a.csv", times(46000), stored), uv)


def brainflow_rows(packets, n_other):
    """As `DataFilter.write_file` saves a Muse board: packet, EEG, other inputs, time, marker."""
    columns = [packets, *UV.T, *[UV[::-1, 0]] * n_other, times(6000), np.zeros(6000)]
    return [[f"{value:f}" for value in row] for row in zip(*columns, strict=True)]


@pytest.mark.parametrize("n_other", [0, 1, 4], ids=["muse 2016", "muse 2", "athena"])
def test_stock_brainflow(tmp_path, n_other):
    rows = brainflow_rows((np.arange(6000) // 12 + 65500) % 2**16, n_other)
    assert assert_clean(write_rows(tmp_path / "a.csv", rows, delimiter="\t")).format == "brainflow"


def test_brainflows_packet_numbers_show_a_loss_that_its_clock_hides(tmp_path):
    rows = brainflow_rows(np.delete(np.arange(501), 100).repeat(12), 1)
    assert read(write_rows(tmp_path / "a.csv", rows, delimiter="\t")).holes == [(1200, 12)]


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["", "nan", "inf", "#N/A"])
def test_a_bad_cell_does_not_change_what_nameless_columns_mean(tmp_path, cell):
    rows = brainflow_rows(np.arange(6000) // 12, 1)
    rows[1][0] = rows[2][6] = cell
    rows = [
        [*row[:6], f"{float(row[6]):,f}".replace(",", " ") if row[6][:1] == "1" else cell]
        for row in rows
    ]
    assert_clean(write_rows(tmp_path / "a.csv", rows, delimiter="\t"))


def test_a_total_named_in_an_unread_column_is_no_sample(tmp_path):
    rows = [["id", *HEADER], *([i, *row] for i, row in enumerate(ROWS)), ["Total", 9, 1, 2, 3, 4]]
    assert_clean(write_rows(tmp_path / "a.csv", rows))


def test_a_missing_value_is_a_hole_but_an_event_is_not(tmp_path):
    rows = [list(row) for row in ROWS]
    rows[100][2] = "nan"
    rows.insert(500, [rows[500][0], "", "", "", "", "/muse/elements/blink"])
    found = read(write_rows(tmp_path / "a.csv", [HEADER, *rows]))
    assert np.argwhere(found.uv != UV).tolist() == [[100, 1]]
    assert np.isnan(found.uv[100, 1])
    assert found.gaps == []


def test_a_cut_off_file_is_read_as_far_as_it_goes(tmp_path, caplog):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(TEXT.encode())[:30000])
    found = read(tmp_path / "a.csv.gz")
    assert len(found.uv) > 1000
    np.testing.assert_array_equal(found.uv[:-1], UV[: len(found.uv) - 1])
    assert "cut short" in caplog.text


def test_a_zip_must_hold_one_recording(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("day/a.csv", TEXT)
        archive.writestr("__MACOSX/day/._a.csv", "")
    assert_clean(tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", TEXT)
    with pytest.raises(RecordingError, match="holds 2 files"):
        open_recording(tmp_path / "a.zip")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (",".join(HEADER) + "\n", "holds no samples"),
        ("a,b,c,d,e\n1,2,3,4,5\n", "no columns of raw EEG"),
        (TEXT.replace("AF8", "AF7"), "two channels are called AF7"),
        (TEXT.replace("AF8", "x"), "has no channel AF8"),
        (TEXT.replace(".", ","), "commas marked both"),
        ("\1\2\3" * 100, "binary format"),
        (TEXT + "9" * 2**21, "line of over 1 MB"),
        ("1," * 2000 + "\n", "over 1024 columns"),
    ],
    ids=lambda value: value[:20] if len(value) < 40 else "",
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(RecordingError, match=cause):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "cell",
    ["-1234.5", "-1,234.5", "-1.234,5", "-1 234,5", "(1234.5)", "1234.5-", "\uff0d1234\uff0e5"],
)
def test_numbers_as_locales_write_them(cell):
    assert number(cell) == -1234.5


@pytest.mark.parametrize("bad", ["2024-13-01 00:00:00.000", "2024", "", "2024-01-01 00:00:00 é"])
def test_one_bad_date_among_thousands_loses_no_sample(tmp_path, bad):
    rows = [[CLOCKS["iso"](float(row[0])), *row[1:]] for row in ROWS]
    rows[3000][0] = bad
    (tmp_path / "a.csv").write_text("".join(",".join(row) + "\n" for row in [HEADER, *rows]))
    assert_clean(tmp_path / "a.csv")
