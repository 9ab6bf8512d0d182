"""Plain-text matrices, as scripts write them and spreadsheets save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse_agent.dsp.iir import LEAD_IN
from muse_agent.errors import RecordingError
from muse_agent.samples import CHANNELS, join
from muse_training.datasets import DatasetError, open_dataset
from muse_training.datasets.matrix_text import read_matrix

NAMES = ("AF7", "AF8", "TP9", "TP10")
UV = np.random.default_rng(0).normal(0, [10, 20, 30, 40], (300, 4)).round(2)
HEADER = "\t".join(NAMES) + "\n"


def body(values=UV, delimiter="\t"):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in values)


def write(folder, text):
    for name in ("01_flower", "01_grey", "02_flower", "02_grey"):
        (folder / f"{name}.txt").write_text(text, "utf-8")
    return folder


def loaded(folder):
    chunk = join(open_dataset(folder).trials[0].load(NAMES))
    return chunk.uv.T[LEAD_IN:], chunk.marks().T[LEAD_IN:] > 0


SAVED = {
    "a row of units": HEADER + "uV\t[µV]\tuV\tuV\n" + body(),
    "millivolts": HEADER + "mV\tmV\tmV\tmV\n" + body(UV / 1000),
    "volts in the header": "\t".join(f"{name} (V)" for name in NAMES) + "\n" + body(UV / 1e6),
    "a note under the header": HEADER + "eyes were open\n-----\n" + body(),
    "a title": "Recorded at Oz today\n" + HEADER + body(),
    "numpy's commented header": "# " + " ".join(NAMES) + "\n" + body(delimiter=","),
    "two words for each": " ".join(f"EEG {name}" for name in NAMES) + "\n" + body(delimiter=" "),
    "a row for each electrode": body([[n, *row] for n, row in zip(NAMES, UV.T, strict=True)]),
    "names above rows": HEADER + body(UV.T),
    "empty columns": "".join(f"\t{line}\t\t\n" for line in (HEADER + body()).splitlines()),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_names_and_units_hold_however_it_was_saved(tmp_path, caplog, way):
    np.testing.assert_allclose(loaded(write(tmp_path, SAVED[way]))[0], UV)
    assert not caplog.text


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#WERT!", "#####", "nan", "inf", ""])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (9, 0), (9, 2), (299, 3)])
def test_a_cell_without_a_value_is_a_hole(tmp_path, caplog, cell, row, column):
    cells = UV.astype(object)
    cells[row, column] = cell
    uv, holes = loaded(write(tmp_path, HEADER + body(cells)))
    assert np.argwhere(holes).tolist() == [[row, column]]
    np.testing.assert_array_equal(uv[~holes], UV[~holes])
    assert f"01_flower.txt: a value is missing on line {row + 2}" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + body() + "1\t2\n", "line 302 has 2 cells"),
        (HEADER + body() + "1\t2\t3\t4\t5\n", "line 302 has 5 cells"),
        (HEADER + body() + "1\t2\tO.5\t4\n", "line 302 holds 'O.5'"),
        (HEADER + "1\t2\toops\t4\n" + body(), "line 2 holds 'oops'"),
        ("AF7\tAF8\tTP9\n" + body(), "3 electrodes over 4 columns"),
        ("AF7\tAF7\tTP9\tTP10\n" + body(), "another electrode"),
        ("# rate_hz = 5\n" + body(), "rate_hz must be"),
    ],
    ids=range(7),
)
def test_a_folder_of_bad_matrices_is_told_the_mistake(tmp_path, text, cause):
    with pytest.raises(DatasetError, match=f"01_flower.txt.*{cause}") as error:
        open_dataset(write(tmp_path, text))
    assert "labels.csv" not in str(error.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER, "no row of numbers"),
        (body([[*row, "note"] for row in UV]), "no row of numbers"),
        (body(np.c_[np.arange(300), UV]) + "1\t2\n", "a column of times"),
    ],
    ids=range(3),
)
def test_other_text_files_are_told_why_they_are_no_matrices(tmp_path, text, cause):
    (tmp_path / "notes 1.txt").write_text(text)
    with pytest.raises(DatasetError, match=r"no labels\.csv"):
        open_dataset(tmp_path)
    (tmp_path / "notes 1.txt").unlink()
    with pytest.raises(DatasetError, match=f"01_flower.txt is not a matrix: .*{cause}"):
        open_dataset(write(tmp_path, text))


CELLS = st.sampled_from(["1", "-2,5", "", " ", "AF7", "Oz", "mV", "#REF!", "#", '"', "nan", "x"])


@given(st.lists(st.lists(CELLS, max_size=5), max_size=6), st.sampled_from("\t,; "))
def test_any_text_is_read_or_refused(tmp_path, rows, delimiter):
    (tmp_path / "a.txt").write_text(body(rows, delimiter))
    try:
        matrix = read_matrix(tmp_path / "a.txt")
    except RecordingError as error:
        assert str(error).endswith(".")
    else:
        assert len(matrix.channels) == len(matrix.uv) > 0


def test_the_reported_matrices(data):
    trial = open_dataset(data / "faults/0.2.0/matrix_units_row").trials[0]
    assert join(trial.load(CHANNELS)).uv.std(axis=1) == pytest.approx([30, 10, 20, 40], rel=0.15)
    uv, holes = loaded(data / "faults/0.2.0/matrix_error_cell")
    assert (len(uv), np.argwhere(holes).tolist()) == (300, [[9, 0]])
