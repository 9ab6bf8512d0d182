"""The auxiliary electrode is read only when asked for, and then moves nothing else."""

import edfio
import numpy as np
import pytest

from muse_agent.errors import RecordingError
from muse_agent.recordings import channels_in, open_recording
from muse_agent.samples import AUX, CHANNELS, UV_PER_COUNT
from tests.recordings.files import noise, read, times, write_rows, write_table, xdf

FIVE = (*CHANNELS, AUX)
UV = np.hstack([noise(2048), noise(2048, 1)[:, :1]])
T = times(2048)


@pytest.mark.parametrize("heading", ["Right AUX", "AUX", "AUX_RIGHT", "Right_AUX", "aux (uV)"])
def test_each_tools_heading_is_found(tmp_path, heading):
    with_left = np.hstack([UV[:, :4], -UV[:, 4:], UV[:, 4:]])
    path = write_table(tmp_path / "a.csv", T, with_left, ["time", *CHANNELS, "Left AUX", heading])
    np.testing.assert_array_equal(read(path, FIVE).uv, UV)
    assert channels_in(path) == open_recording(path, None).channels == CHANNELS


def test_other_formats_have_it_too(tmp_path):
    labels = [*CHANNELS, "Right AUX"]
    (tmp_path / "a.xdf").write_bytes(xdf(("EEG", labels, T, UV)))
    signals = [edfio.EdfSignal(uv, 256, label=c) for c, uv in zip(labels, UV.T, strict=True)]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    write_rows(tmp_path / "osc.csv", [[t, "/muse/eeg", *r] for t, r in zip(T, UV, strict=True)])
    brainflow = np.column_stack([np.arange(2048) // 12, UV, T, 0 * T])
    write_rows(tmp_path / "brainflow.csv", brainflow.tolist(), delimiter="\t")
    write_table(tmp_path / "numbered.csv", T, UV, ["time", *(f"ch{n}" for n in range(5))])
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(read(path, FIVE).uv, UV, atol=0.01, err_msg=path.name)


def test_it_shares_the_scale_of_the_eeg(tmp_path):
    stored = (UV / UV_PER_COUNT + 2048) * 1650 / 4095
    path = write_table(tmp_path / "a.csv", T, stored, ["time", *CHANNELS, "AUX_RIGHT"])
    np.testing.assert_allclose(read(path, [AUX]).uv, UV[:, 4:], atol=1e-9)


def test_any_column_can_be_named_as_it(tmp_path):
    path = write_table(tmp_path / "a.csv", T, UV, ["time", *CHANNELS, "back"])
    with pytest.raises(RecordingError, match=r"no channel AUX.*fifth of --columns"):
        read(path, FIVE)
    np.testing.assert_array_equal(read(path, FIVE, aux_column="back").uv, UV)
    with pytest.raises(RecordingError, match="twice"):
        read(path, FIVE, aux_column="TP9")


def test_a_column_of_zeros_is_no_electrode(data):
    with pytest.raises(RecordingError, match="AUX is empty or all zeros"):
        read(data / "files/muselsl_aux_zero.csv", FIVE)


def test_it_does_not_shorten_a_loss_of_the_eeg(tmp_path):
    uv = UV.copy()
    uv[600:840, :4] = np.nan
    path = write_table(tmp_path / "a.csv", T, uv, ["time", *FIVE])
    assert read(path, FIVE).gaps == read(path).gaps == [600]
    np.testing.assert_array_equal(read(path, FIVE).uv[:, :4], read(path).uv)


def test_a_real_flicker_run_keeps_its_rows_and_markers(data):
    path = data / "muse/trials/ssvep/s1-sess1-run1.csv.gz"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(read(path, FIVE).uv, table[:, 1:6])
    markers = open_recording(path, FIVE).markers()
    assert [marker.sample for marker in markers] == np.flatnonzero(table[:, 6]).tolist()
