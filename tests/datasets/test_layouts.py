"""The sets that we do not have, on simulated files written to their documented layouts."""

import gzip
import io
import json
import os
import pickle
import struct

import numpy as np
import pytest
from scipy.io import savemat

from muse_agent.dsp.iir import LEAD_IN
from muse_agent.errors import RecordingError
from muse_training.datasets import DatasetError, open_dataset
from muse_training.datasets.arrays import read_pickle
from tests.support import run


def tones(n_channels, n_samples, rate_hz, hz):
    """Row i is a sine of amplitude i + 1, so the signal shows its row, rate and trial."""
    wave = np.sin(2 * np.pi * hz * np.arange(n_samples) / rate_hz)
    return np.outer(np.arange(1, n_channels + 1), wave)


def assert_tone(trial, channel, row, seconds, hz):
    (chunk,) = trial.load([channel])
    found, expected = chunk.uv[0, LEAD_IN:], tones(row + 1, seconds * 256, 256, hz)[row]
    np.testing.assert_allclose(found[50:-50], expected[50:-50], atol=0.02)


def keirn_trials():
    for hz, task in enumerate(["baseline", "multiplication", "letter-composing"], 5):
        for number in (1, 6):
            broken = (task, number) == ("letter-composing", 6)
            uv = tones(7, 2500, 250, hz) * (np.nan if broken else 1)
            yield "subject 4", task, f"trial {number}", uv.astype(np.float32)


def write_keirn_mat(folder):
    trials = list(keirn_trials())
    cells = np.empty((1, len(trials)), object)
    for index, items in enumerate(trials):
        cells[0, index] = np.empty((1, 4), object)
        for at, item in enumerate(items):
            cells[0, index][0, at] = item
    savemat(folder / "eegdata.mat", {"readme": "text", "data": cells})


def write_keirn_text(folder):
    text = "Each trial begins like subject 9, baseline, trial 9.\n"
    for *heading, uv in keirn_trials():
        rows = ("".join(f"{value:.3f} " for value in row) for row in uv)
        text += "\n".join([", ".join(heading), *rows, "", ""])
    (folder / "alleegdata.ascii.gz").write_bytes(gzip.compress(text.encode()))


@pytest.mark.parametrize("write", [write_keirn_mat, write_keirn_text])
def test_keirn(tmp_path, write):
    write(tmp_path)
    dataset = open_dataset(tmp_path)
    assert dataset.tasks == ("multiplication", "letter-composing", "all")
    assert [(t.subject, t.label, t.day) for t in dataset.trials] == [
        ("4", label, day) for label in ("baseline", "multiplication") for day in "12"
    ]
    assert_tone(dataset.trials[2], "P3", 2, 10, 6)
    with pytest.raises(RecordingError, match="subject 4, letter-composing, trial 6"):
        open_dataset(tmp_path, "all").trials[-1].load(["C3"])
    with pytest.raises(DatasetError, match="no electrodes near"):
        open_dataset(tmp_path, muse_montage=True)


def write_bci3(path, first_hz, **labels):
    content = io.BytesIO()
    trials = np.array([tones(64, 3000, 1000, first_hz + index) for index in range(3)])
    savemat(content, {"X": trials, **labels})
    path.write_bytes(gzip.compress(content.getvalue(), 1))


def test_bci3(tmp_path, caplog):
    write_bci3(tmp_path / "Competition_train.mat.gz", 5, Y=np.array([[-1.0], [1], [1]]))
    write_bci3(tmp_path / "Competition_test.mat.gz", 20)
    assert [t.label for t in open_dataset(tmp_path).trials] == ["finger", "tongue", "tongue"]
    assert "true_labels.txt" in caplog.text
    (tmp_path / "true_labels.txt").write_text("  1.0000000e+00\n -1.0000000e+00\n  1.0000000e+00\n")
    dataset = open_dataset(tmp_path)
    assert len(dataset.channels) == 64
    assert (dataset.trials[4].recording, dataset.trials[4].label) == ("test", "finger")
    assert_tone(dataset.trials[1], "ch3", 2, 3, 6)
    assert_tone(dataset.trials[4], "ch1", 0, 3, 21)


def deap():
    data = np.array([tones(40, 8064, 128, hz) for hz in (5, 6)])
    data[..., :384] = 0
    return {"data": data, "labels": np.array([[7.7, 2, 1, 9], [5, 5.01, 1, 9]])}


def python2_pickle(arrays):
    """What Python 2 wrote with protocol 2: bytes as `str`, under NumPy 1's names."""

    def text(data):
        return b"T" + struct.pack("<I", len(data)) + data

    content = b"\x80\x02}("
    for name, array in arrays.items():
        shape = b"(" + b"".join(b"J" + struct.pack("<i", n) for n in array.shape) + b"t"
        content += text(name.encode()) + b"cnumpy.core.multiarray\n_reconstruct\n"
        content += b"cnumpy\nndarray\nK\x00\x85U\x01b\x87R(K\x01" + shape
        content += b"cnumpy\ndtype\nU\x02f8K\x00K\x01\x87R(K\x03U\x01<NNNJ\xff\xff\xff\xff"
        content += b"J\xff\xff\xff\xffK\x00tb\x89" + text(array.tobytes()) + b"tb"
    return content + b"u."


@pytest.mark.parametrize("name", ["s01.mat", "s01.dat"])
def test_deap(tmp_path, name, caplog):
    if name.endswith(".mat"):
        savemat(tmp_path / name, deap())
    else:
        (tmp_path / name).write_bytes(python2_pickle(deap()))
    (tmp_path / name.replace("1", "2")).write_bytes((tmp_path / name).read_bytes()[:5000])
    dataset = open_dataset(tmp_path)
    assert [t.label for t in dataset.trials] == ["high_valence", "low_valence"]
    assert "s02" in caplog.text
    assert open_dataset(tmp_path, "arousal").trials[1].label == "high_arousal"
    for channel, row in [("O1", 13), ("Oz", 14), ("O2", 31)]:
        assert_tone(dataset.trials[1], channel, row, 60, 6)
    assert "T7, F7, F8, T8" in open_dataset(tmp_path, muse_montage=True).montage


@pytest.mark.parametrize("protocol", [0, 2, 4, 5])
def test_arrays_come_out_of_a_pickle_as_they_went_in(tmp_path, protocol):
    values = np.arange(24).reshape(2, 3, 4)
    arrays = {"c": values / 3, "f": np.asfortranarray(values), "big": values.astype(">f4")}
    (tmp_path / "a").write_bytes(pickle.dumps(arrays, protocol))
    np.testing.assert_equal(read_pickle(tmp_path / "a", list(arrays)), list(arrays.values()))


def test_a_pickle_runs_no_code_and_holds_no_objects(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    for content, cause in [(MakesFolder(), "mkdir"), (np.array([None]), "the type O")]:
        (tmp_path / "s01.dat").write_bytes(pickle.dumps({"labels": content}))
        with pytest.raises(RecordingError, match=cause):
            open_dataset(tmp_path)
    assert not (tmp_path / "made").exists()


def write_matrices(folder, pattern, people=2, noise_uv=0):
    rng = np.random.default_rng(0)
    for person in range(1, people + 1):
        for label, hz in [("flower", 10), ("grey", 20)]:
            path = folder / pattern.format(person, label)
            path.parent.mkdir(exist_ok=True)
            np.savetxt(path, tones(25, 256, 256, hz).T + rng.normal(0, noise_uv, (256, 25)))


@pytest.mark.parametrize(
    "pattern", ["{:02}_{}.txt", "{1}/s{0}.asc", "Subject{}/{}.txt", "{1}{0}.txt"]
)
def test_matrices_are_labelled_by_their_names(tmp_path, pattern):
    write_matrices(tmp_path, pattern)
    (tmp_path / "README.txt").write_text("17 people\n")
    dataset = open_dataset(tmp_path)
    trials = {(trial.subject, trial.label): trial for trial in dataset.trials}
    assert set(trials) == {(person, label) for person in "12" for label in ("flower", "grey")}
    assert len(dataset.channels) == 25
    assert_tone(trials["2", "grey"], "ch25", 24, 1, 20)


def test_a_matrix_may_be_listed_named_turned_or_at_another_rate(tmp_path):
    np.savetxt(
        tmp_path / "a.txt", tones(3, 500, 500, 7).T, header="# rate_hz = 500\nO1 Oz O2", comments=""
    )
    np.savetxt(tmp_path / "b.txt", tones(3, 256, 256, 9), delimiter=",")
    (tmp_path / "labels.csv").write_text("file,subject,label\na.txt,1,x\nb.txt,1,y\n")
    named, turned = open_dataset(tmp_path).trials
    assert_tone(named, "Oz", 1, 1, 7)
    assert_tone(turned, "ch3", 2, 1, 9)


def test_matrices_whose_names_say_nothing_need_labels(tmp_path):
    write_matrices(tmp_path, "{0}{1[0]}{0}x{0}.txt", people=1)
    with pytest.raises(DatasetError, match=r"labels\.csv"):
        open_dataset(tmp_path)


@pytest.mark.slow
def test_trials_of_one_second_are_enough_to_fit_on(tmp_path):
    write_matrices(tmp_path, "set/{:02}_{}.txt", people=6, noise_uv=5)
    args = ["band-bayes", tmp_path / "set", "-o", tmp_path / "m.onnx", "--report", tmp_path]
    run("muse-train", "fit", *args)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["split"], metrics["balanced_accuracy"]) == ("subject", 1)
