"""A worn card or a power cut costs only the part that it touched, and nothing is made up."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.capture import Capture
from muse_agent.samples import CHANNELS
from tests.recordings.files import START_S, noise, read, times, write_rows, xdf, xdf_chunk
from tests.recordings.recorder import save, stream, worn

PAGE = 4096
UV = worn(60)
PACKETS = stream(UV)


def zero_page(path, at):
    data = bytearray(path.read_bytes())
    data[at : at + PAGE] = bytes(len(data[at : at + PAGE]))
    path.write_bytes(data)


@pytest.fixture
def folder(tmp_path):
    third = len(PACKETS) // 3 + 1
    for number in range(3):
        save(tmp_path / f"{number}.tsv.gz", PACKETS[number * third : (number + 1) * third])
    return tmp_path


@pytest.mark.parametrize("page", [0, 1, 5])
def test_a_zeroed_page_is_one_gap_in_a_folder(folder, caplog, page):
    zero_page(folder / "1.tsv.gz", page * PAGE)
    found = read(folder)
    (gap,) = found.gaps
    lost = UV.shape[1] - len(found.uv)
    assert 0 < lost <= 4.2 * 256
    np.testing.assert_array_equal(found.uv, np.delete(UV.T, slice(gap, gap + lost), axis=0))
    assert "1.tsv.gz is cut short or damaged" in caplog.text
    assert len(read(folder / "1.tsv.gz").uv) > 15 * 256


@pytest.mark.parametrize("content", [bytes(3 * PAGE), b"", b"PK\x03\x04 not a zip"])
def test_a_file_with_nothing_in_it_is_named(folder, caplog, content):
    (folder / "1.tsv.gz").write_bytes(content)
    found = read(folder)
    assert (len(found.gaps), len(found.uv) / 256) == (1, pytest.approx(40, abs=0.3))
    assert "1.tsv.gz" in caplog.text
    with pytest.raises(RecordingError, match=r"damaged|empty"):
        read(folder / "1.tsv.gz")


@settings(max_examples=40)
@given(share=st.floats(0, 1), name=st.sampled_from(["a.tsv", "a.tsv.gz"]), flip=st.booleans())
def test_damage_anywhere_invents_no_packet(tmp_path, share, name, flip):
    path = save(tmp_path / name, PACKETS[:1500])
    sound, data = list(Capture(path)), bytearray(path.read_bytes())
    at = round(share * (len(data) - 1))
    if flip and name.endswith(".gz"):
        data[max(at, 2)] ^= 0x10
        path.write_bytes(data)
    else:
        zero_page(path, at)
    found = [packet for packet in Capture(path) if packet.data != b"\0"]
    assert set(found) <= set(sound)
    assert len(set(found)) == len(found) > len(sound) - 550


def test_a_table_without_times_gets_a_gap_and_no_spliced_row(tmp_path, caplog):
    uv = noise(2000)
    path = write_rows(tmp_path / "a.csv", [CHANNELS, *uv.tolist()])
    zero_page(path, 10 * PAGE)
    found = read(path)
    (gap,) = found.gaps
    np.testing.assert_array_equal(found.uv, np.delete(uv, slice(gap, gap - len(found.uv)), axis=0))
    assert "a.csv is cut short or damaged" in caplog.text


def test_a_large_gzip_with_a_wrong_checksum_is_refused(tmp_path):
    text = write_rows(tmp_path / "a.csv", [CHANNELS, *noise(40_000).tolist()]).read_bytes()
    packed = bytearray(gzip.compress(text, 1))
    packed[-6] ^= 1
    (tmp_path / "a.csv.gz").write_bytes(packed)
    with pytest.raises(RecordingError, match="wrong checksum"):
        read(tmp_path / "a.csv.gz")


def test_an_xdf_is_read_on_from_its_next_boundary(tmp_path, caplog):
    uv, stamps = noise(3000), times(3000) - START_S + 100
    header = len(xdf(("EEG", CHANNELS, [], [])))
    first, second = (xdf(("EEG", CHANNELS, stamps[s], uv[s])) for s in np.s_[:1500, 1500:])
    boundary = xdf_chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
    (tmp_path / "a.xdf").write_bytes(first + boundary + second[header:])
    zero_page(tmp_path / "a.xdf", header + 10 * 2515 + 500)
    found = read(tmp_path / "a.xdf")
    assert found.gaps == [1000]
    np.testing.assert_array_equal(found.uv, np.delete(uv, slice(1000, 1500), axis=0))
    assert "damaged" in caplog.text


@pytest.mark.parametrize("cell", ["#DIV/0!", "#WERT!", "Err:502", "about 1700000001.95"])
def test_a_row_with_a_spoilt_time_is_kept(tmp_path, caplog, cell):
    uv = noise(1000)
    rows = np.column_stack([times(1000), uv]).tolist()
    rows[500][0] = cell
    found = read(write_rows(tmp_path / "a.csv", [["time", *CHANNELS], *rows]))
    np.testing.assert_array_equal(found.uv, uv)
    assert "1 rows have cells that are not numbers" in caplog.text


def test_a_row_of_spreadsheet_errors_is_a_hole(tmp_path, caplog):
    rows = noise(1000).tolist()
    rows[500] = ["#VALUE!"] * 4
    found = read(write_rows(tmp_path / "a.csv", [CHANNELS, *rows]))
    assert (len(found.uv), found.holes) == (1000, [(500, 1)])
    assert "1 rows have cells that are not numbers" in caplog.text
