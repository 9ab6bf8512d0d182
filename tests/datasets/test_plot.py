import numpy as np
import pytest
from matplotlib.image import imread

from muse_agent.recordings import open_recording
from muse_training.reports.signal_plot import survey
from tests.recordings.files import START_S, times, write_table
from tests.support import refusal, run


@pytest.fixture
def recording(tmp_path):
    """Ten seconds at 10 Hz, a gap of ten, and ten at 20 Hz, all of amplitude 30 µV."""
    stamps = times(5120) + 10 * (np.arange(5120) >= 2560)
    wave = 30 * np.sin(2 * np.pi * np.where(np.arange(5120) < 2560, 10, 20) * (stamps - START_S))
    return write_table(tmp_path / "a $x^$.csv", stamps, np.tile(wave, (4, 1)).T)


def test_the_survey_puts_each_tone_and_the_gap_in_its_place(recording):
    found = survey(open_recording(recording), 0, None, raw=True)
    assert found.span_s == (0, 30)
    first, gap, last = found.spectrogram[0, [20, 60, 100]]
    assert (first.argmax(), last.argmax()) == (10, 20)
    assert np.isnan(gap).all()
    assert found.spectrum[0].sum() == pytest.approx(30**2 / 2, rel=0.01)
    assert np.nanmax(found.extremes_uv) == pytest.approx(30)
    assert survey(open_recording(recording), 22, 3, raw=False).spectrum[0].argmax() == 20


def test_plot_writes_a_picture_or_one_line(recording, tmp_path):
    run("muse-train", "plot", recording, "--channels", "tp9,af8", cwd=tmp_path)
    assert imread(tmp_path / "a $x^$.png").std() > 0.1
    assert "lasts 30 s" in refusal("muse-train", "plot", recording, "--start", 40, cwd=tmp_path)
    assert ".png" in refusal("muse-train", "plot", recording, "-o", recording)
