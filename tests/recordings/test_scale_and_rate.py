"""What a file leaves unsaid is found from its signal, and an option overrides the finding."""

import numpy as np
import pytest
from scipy import signal

from muse_agent.errors import RecordingError
from muse_agent.recordings import open_recording
from muse_agent.recordings.facts import facts_of
from muse_agent.recordings.hints import SCALE_NAMES, Hints
from muse_agent.recordings.inference.scale import SCALES
from muse_agent.samples import UV_PER_COUNT
from tests.recordings.files import noise, read, times, write_rows, write_table

N = 4096


def hum(mains_hz, rate_hz=256, n=N):
    return np.sin(2 * np.pi * mains_hz * np.arange(n) / rate_hz)[:, None]


@pytest.mark.parametrize("notched", [False, True])
@pytest.mark.parametrize("n_loose", [0, 2, 4])
@pytest.mark.parametrize(("name", "level", "top"), [("athena", 728, 1450), ("classic", 800, 1650)])
def test_loose_electrodes_do_not_hide_the_scale(tmp_path, name, level, top, n_loose, notched):
    loose = 3000 * hum(50.02) * (np.arange(4) < n_loose)
    values = np.clip(level + noise(N) * 0.93 + loose, 0, top)
    if notched:
        values = signal.filtfilt(*signal.iirnotch(60, 30, 256), values, axis=0)
    assert open_recording(write_table(tmp_path / "a.csv", times(N), values)).scale.name == name


@pytest.mark.slow
def test_every_real_athena_file_gets_the_athenas_scale(data):
    paths = [*data.glob("muse/athena-days/*.edf.gz"), data / "faults/0.2.0/athena_railing_ears.edf"]
    assert {open_recording(path).scale.name for path in paths} == {"athena"}
    uv = read(paths[-1]).uv
    assert (len(uv), uv.min(), uv.max()) == pytest.approx((2560, -725, 725), abs=0.1)


def test_the_scale_is_shown_and_can_be_overridden(tmp_path):
    values = 800 + noise(N) * 0.93
    path = write_table(tmp_path / "a.csv", times(N), values)
    assert facts_of(open_recording(path)).scale == "classic"
    np.testing.assert_allclose(read(path, scale="athena").uv, values - 725, atol=0.05)
    np.testing.assert_array_equal(read(path, scale="microvolts").uv, values)
    assert set(SCALES) == set(SCALE_NAMES)
    with pytest.raises(RecordingError, match="Choose from: microvolts, classic"):
        Hints(scale="big")


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize(
    ("true_hz", "stamped_hz", "jitter_s"),
    [
        (250, 250, 0),
        (256, 250, 0),
        (250, 250, 0.01),
        (256, 250, 0.01),
        (240, 240, 0),
        (256, 240, 0),
    ],
)
def test_mains_hum_tells_the_rate(tmp_path, caplog, mains_hz, true_hz, stamped_hz, jitter_s):
    uv = noise(N) + (60 * hum(mains_hz, true_hz)).round() * UV_PER_COUNT
    stamps = np.sort(times(N, stamped_hz) + jitter_s * np.random.default_rng(0).random(N))
    found = read(write_table(tmp_path / "a.csv", stamps, uv))
    assert (found.rate_hz, len(found.uv), found.gaps) == (true_hz, N, [])
    assert ("hum confirms" in caplog.text) == (true_hz != 256)


def test_the_shared_file_that_was_polled_every_4_ms(data):
    facts = facts_of(open_recording(data / "faults/0.2.0/polled_every_4ms.csv"))
    assert (facts.samples, facts.rate_hz, facts.gaps) == (4998, 250, 0)
    assert facts.duration_s == pytest.approx(20, abs=0.01)


def test_either_headband_of_an_osc_log_can_be_chosen(tmp_path, caplog):
    both = zip(times(600), noise(600, 0), noise(600, 1), strict=True)
    rows = [[t, f"Person{n}/eeg", *uv] for t, *pair in both for n, uv in enumerate(pair)]
    path = write_rows(tmp_path / "a.csv", rows)
    np.testing.assert_array_equal(read(path).uv, noise(600, 0))
    assert "Person0, Person1. Reading Person0" in caplog.text
    np.testing.assert_array_equal(read(path, source="Person1").uv, noise(600, 1))
