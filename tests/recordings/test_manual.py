"""The manual's way from the recorder's folder into pandas and MNE, on a short simulated night."""

import re
import shlex

import numpy as np
import pytest

from muse_agent.recordings.formats.capture import note
from tests.recordings.files import START_S
from tests.recordings.recorder import insert, save, stream, worn
from tests.support import ROOT, run


@pytest.mark.slow
def test_a_night_goes_into_pandas_and_mne(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bedroom").mkdir()
    # The night starts on a whole half minute, and loses one packet.
    uv, night_s = worn(96, 1), START_S + 3610
    uv[0, 6000:6012] = np.nan
    night = stream(uv, night_s, pulse_bpm=60)
    insert(night, note(night_s + 10, "marker", label="lights off"))
    save(tmp_path / "bedroom/000001.tsv.gz", stream(worn(21)))
    save(tmp_path / "bedroom/000002.tsv.gz", night)

    page, names, printed = (ROOT / "docs/export.md").read_text(), {}, ""
    for command in re.findall(r"^muse-agent .*", page, re.MULTILINE):
        printed += run(*shlex.split(command)).stdout
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)

    assert "sensors: eeg, acceleration, optics, rotation\nwearings: 2\n" in printed
    np.testing.assert_array_equal(names["eeg"]["AF7"], uv[1])
    assert set(names["eeg"]["Marker0"]) == {"0", "lights off"}
    summary = names["by_half_minute"].dropna()
    assert (summary.index[0].timestamp(), len(summary)) == (night_s, 4)
    np.testing.assert_allclose(summary["left_ear_uv"], np.nanstd(uv[0]), rtol=0.1)
    assert names["spectrum"].get_data().shape[:2] == (3, 4)
    assert list(names["raw"].annotations.description) == ["lights off"]
