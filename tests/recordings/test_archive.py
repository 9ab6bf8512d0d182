"""The limits on a recording's text."""

import gzip

import pytest

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.archive import (
    MAX_BLANK_BYTES,
    MAX_IDLE_LINES,
    MAX_LINE_CHARACTERS,
    line_blocks,
)
from tests.recordings.files import noise, read, times, write_table


def characters(path):
    return sum(map(len, line_blocks(path)))


@pytest.mark.parametrize("blank", [b"\n", b"\0", b",,,,\r\n"])
def test_a_small_archive_full_of_blanks_is_refused(tmp_path, blank):
    path = tmp_path / "eeg.csv.gz"
    path.write_bytes(gzip.compress(blank * ((MAX_BLANK_BYTES + 2**20) // len(blank)), 1))
    with pytest.raises(RecordingError, match="over 32 MB of blanks"):
        characters(path)


def test_text_that_only_starts_blank_in_every_piece_is_read_whole(tmp_path):
    path = tmp_path / "eeg.csv"
    size = path.write_bytes((b"\n" * 2**16 + b"1,2\n" * 3 * 2**14) * (MAX_BLANK_BYTES // 2**18 + 4))
    assert characters(path) == size


def test_an_endless_line_is_refused(tmp_path):
    path = tmp_path / "eeg.csv"
    path.write_bytes(b"1," * MAX_LINE_CHARACTERS)
    with pytest.raises(RecordingError, match="a line of over 1 MB"):
        characters(path)


def test_too_many_lines_without_eeg_are_refused(tmp_path):
    path = write_table(tmp_path / "eeg.csv", times(600), noise(600))
    path.write_text(path.read_text() + "\n" * 3 * MAX_IDLE_LINES)
    with pytest.raises(RecordingError, match="200,000 lines in a row"):
        read(path)
