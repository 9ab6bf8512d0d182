import numpy as np
import pytest
from matplotlib.image import imread
from scipy import signal

from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS
from muse_training.reports.signal_plot import draw
from muse_training.reports.survey import survey
from tests.recordings.files import START_S, noise, times, write_rows, write_table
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
    assert first.sum() == pytest.approx(30**2 / 2, rel=0.01)
    assert found.missing.mean() == pytest.approx(1 / 3, abs=0.001)
    assert np.nanmax(found.extremes_uv) == pytest.approx(30)
    assert survey(open_recording(recording), 22, 3, raw=False).spectrum[0].argmax() == 20


def test_the_spectrum_is_scipy_s_median(tmp_path):
    uv = noise(256 * 30 + 128)
    found = survey(open_recording(write_table(tmp_path / "a.csv", times(len(uv)), uv)), 0, 99, True)
    expected = np.median(signal.spectrogram(uv.T, 256, "hann", 256, 192)[2], axis=-1)
    np.testing.assert_allclose(found.spectrum, expected[:, :66], rtol=0.01)


@pytest.mark.slow
def test_a_burst_of_artefact_moves_neither_the_alpha_peak_nor_the_scales(tmp_path):
    n = 256 * 60
    clean = noise(n) / 6 + 10 * np.sin(2 * np.pi * 10 * np.arange(n) / 256)[:, None]
    spoilt = clean.copy()
    spoilt[5000 : 5000 + 8 * 256] += 8 * noise(8 * 256, seed=1)
    scales = []
    for name, uv in (("clean.csv", clean), ("spoilt.csv", spoilt)):
        path = write_table(tmp_path / name, times(n), uv)
        found = survey(open_recording(path, ["TP9"]), 0, None, raw=False)
        assert found.spectrum[0, 10] > 30 * found.spectrum[0, 15:45].max()
        trace, colours = draw(found, name).axes[:2]
        scales.append([np.ptp(trace.get_ylim()), np.ptp(colours.images[0].get_clim())])
    np.testing.assert_allclose(*scales, rtol=0.15)
    assert np.ptp(draw(found, name, range_uv=500).axes[0].get_ylim()) == pytest.approx(1000)


def test_holes_are_not_drawn_as_signal(tmp_path):
    uv = noise(2560)
    uv[600:624, 0] = uv[1024:1536, 1] = uv[:, 3] = np.nan
    uv[-1, 3] = 1
    found = survey(open_recording(write_table(tmp_path / "a.csv", times(2560), uv)), 0, 9, True)
    np.testing.assert_array_equal(found.missing, np.isnan(uv[:2304]).T)
    np.testing.assert_allclose(found.extremes_uv[..., 0], uv[:2304].T)
    assert np.isnan(found.spectrogram[:, 20, 10]).tolist() == [False, True, False, True]
    assert np.isnan(found.spectrum[:, 10]).tolist() == [False, False, False, True]
    legend = [text.get_text() for text in draw(found, "").axes[-1].get_legend().texts]
    assert legend[:3] == ["TP9 (1.0% not measured)", "AF7 (22.2% not measured)", "AF8"]


@pytest.mark.slow
def test_markers_are_drawn_at_their_times_with_their_labels_as_text(tmp_path):
    marks = {256: "early", 1280: "$5 or $6 \\frac", 1792: "静"}
    rows = [[START_S + i / 256, *uv, marks.get(i, 0)] for i, uv in enumerate(noise())]
    path = write_rows(tmp_path / "a.csv", [["timestamps", *CHANNELS, "Marker0"], *rows])
    strip, _, trace, *_ = draw(survey(open_recording(path), 2, None, False), "").axes
    assert len(strip.get_yticklabels()) == 2
    assert [line.get_xdata()[0] for line in trace.lines[1:]] == pytest.approx([5, 7])
    result = run("muse-train", "plot", path, "-o", tmp_path / "a.svg")
    assert "静" in (tmp_path / "a.svg").read_text("utf-8")
    assert not result.stderr


@pytest.mark.slow
def test_columns_and_rate_settle_an_ambiguous_file(tmp_path):
    path = write_rows(tmp_path / "a.csv", [list("abcdef"), *np.tile(noise(2200), 2)[:, :6]])
    assert "--columns" in refusal("muse-train", "plot", path, cwd=tmp_path)
    options = "--columns", "b,c,d,e", "--rate", 220, "--start", 50
    assert "lasts 10 s" in refusal("muse-train", "plot", path, *options, cwd=tmp_path)


@pytest.mark.slow
def test_plot_writes_a_picture_or_one_line(recording, tmp_path):
    run("muse-train", "plot", recording, "--channels", "tp9,af8", cwd=tmp_path)
    assert imread(tmp_path / "a $x^$.png").std() > 0.1
    assert "lasts 30 s" in refusal("muse-train", "plot", recording, "--start", 40, cwd=tmp_path)
    assert ".png" in refusal("muse-train", "plot", recording, "-o", recording)
