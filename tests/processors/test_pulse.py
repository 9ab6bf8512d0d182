"""Against an ECG for a finger's pulse. No Muse recording has one, so there HeartPy stands in."""

import csv
import io
import warnings
import zipfile
from itertools import islice

import numpy as np
import pytest
from scipy import signal

from muse_agent.messages import Motion, Pulse, Quality
from muse_agent.model.runner import load_model
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.processors.motion import posture
from muse_agent.processors.pulse import PulseMeter, pulse_bpm
from muse_agent.protocol import athena
from muse_agent.protocol.decoder import Decoder
from muse_agent.recordings.formats.capture import Capture
from muse_agent.simulator.encoders import athena_packets, classic_packets
from muse_agent.simulator.wearer import Wearer

MODEL = load_model()
MOTION_COLUMNS = [f"{sensor}_{axis}" for sensor in ("Accelerometer", "Gyro") for axis in "XYZ"]


def messages_of(packets, kind, **options):
    stream = PacketPipeline(Pipeline(MODEL, "test"), **({"motion": True, "pulse": True} | options))
    return [m for packet in packets for m in stream.feed(packet) if isinstance(m, kind)]


def mind_monitor(path, *columns):
    """Those columns, a row for each EEG sample."""
    with zipfile.ZipFile(path) as archive:
        rows = csv.DictReader(io.TextIOWrapper(archive.open(archive.namelist()[0])))
        return np.array([[float(row[c]) for c in columns] for row in rows if row[columns[0]]])


def test_the_rate_of_a_finger_is_the_ecgs(data):
    _, finger, ecg = np.loadtxt(
        data / "pulse/bidmc_01_pleth_ecg.csv.gz", delimiter=",", skiprows=1
    ).T
    qrs = abs(signal.sosfiltfilt(signal.butter(2, [8, 30], "band", fs=125, output="sos"), ecg))
    beats_s = signal.find_peaks(qrs, height=np.percentile(qrs, 99) / 2, distance=40)[0] / 125
    counts = signal.resample_poly(finger - finger.mean(), 64, 125)
    close = []
    for end_s in range(11, len(counts) // 64):
        true_bpm = 60 / np.diff(beats_s[(end_s - 10 < beats_s) & (beats_s <= end_s)]).mean()
        close.append(abs((pulse_bpm(counts[64 * (end_s - 10) : 64 * end_s]) or 0) - true_bpm) < 2)
    print(f"{np.mean(close):.1%} of {len(close)} windows")
    assert np.mean(close) >= 0.95


def muse_light(data, name):
    if name.endswith(".zip"):
        return mind_monitor(data / "muse/rest-language" / name, "PPG_IR")[::4, 0]
    if name.endswith(".csv.gz"):
        return np.loadtxt(data / name, delimiter=",", skiprows=1)[:, 3]
    decoder, parts = Decoder(), []
    decoder.on_optics = parts.append
    list(decoder.chunks(Capture(data / name)))
    return np.concatenate(parts)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "pulse/classic_ppg_64hz.csv.gz",
        "pulse/athena_optics4.tsv.gz",
        "captures/athena/openmuse_eeg_quality.tsv",
        *(f"0{person}_rest.zip" for person in (1, 2, 3, 5, 6)),
    ],
)
def test_the_rate_on_a_muse_is_heartpys(data, name):
    with warnings.catch_warnings(action="ignore"):
        import heartpy
    counts, errors = muse_light(data, name), []
    band = signal.butter(2, [0.6, 3], "band", fs=64, output="sos")
    for end in range(640, len(counts), 128):
        if bpm := pulse_bpm(counts[end - 640 : end]):
            try:
                with warnings.catch_warnings(action="ignore"):
                    beats, theirs = heartpy.process(
                        signal.sosfiltfilt(band, counts[end - 640 : end]), 64
                    )
            except heartpy.exceptions.BadSignalWarning:
                continue
            if len(beats["removed_beats"]) <= 1:
                errors.append(abs(bpm - theirs["bpm"]))
    print(f"{len(errors)} windows, at most {max(errors):.1f} bpm apart")
    assert len(errors) >= 8
    assert max(errors) < 3


def test_the_rhythm_of_an_unworn_headband_is_no_pulse(data):
    name = "captures/athena/openmuse_new_firmware.tsv"
    assert pulse_bpm(muse_light(data, name)[-640:])
    pulses = messages_of(Capture(data / name), Pulse)
    assert {(m.bpm, m.reason) for m in pulses} == {(None, "not_worn")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["pulse/athena_optics4.tsv.gz", "captures/athena/openmuse_eeg_quality.tsv"]
)
def test_a_real_capture_has_a_rate_only_while_worn_and_still(data, name):
    messages = messages_of(Capture(data / name), Pulse | Motion | Quality)
    rates = {m.sample: m.bpm for m in messages if isinstance(m, Pulse) and m.bpm}
    moving = {m.sample for m in messages if isinstance(m, Motion) and m.moving}
    unworn = {m.sample for m in messages if isinstance(m, Quality) and not m.worn}
    assert len(rates) > 10
    assert 60 < min(rates.values()) < max(rates.values()) < 90
    assert moving
    assert unworn
    assert not rates.keys() & (moving | unworn)


@pytest.mark.slow
@pytest.mark.parametrize("bpm", [42, 72, 170])
@pytest.mark.parametrize("encode", [classic_packets, athena_packets])
def test_a_simulated_pulse_comes_through_lost_packets(encode, bpm):
    rng = np.random.default_rng(0)
    packets = [p for p in encode(islice(Wearer(), 8 * 13), pulse_bpm=bpm) if rng.random() > 0.05]
    assert messages_of(packets, Pulse)[-1].bpm == pytest.approx(bpm, abs=1)
    assert not messages_of(packets, Pulse | Motion, pulse=False, motion=False)


def test_without_light_there_is_a_reason():
    packets = list(classic_packets(islice(Wearer(), 8 * 5)))
    assert messages_of(packets, Pulse)[-1].reason == "no_data"
    assert not messages_of(packets, Pulse, pulse=None)


@pytest.mark.parametrize("spread", [0, 100])
def test_flat_or_noisy_light_is_a_weak_signal(spread):
    meter, rng = PulseMeter(), np.random.default_rng(0)
    answers = []
    for _ in range(200):
        meter.add(150_000 + rng.normal(0, spread, 64))
        answers.append(meter.read(worn=True, moving=False))
    assert set(answers) == {(None, "warming_up"), (None, "weak_signal")}


def test_a_seated_wearer_is_still_and_upright_in_mind_monitors_columns(data):
    values = mind_monitor(data / "muse/rest-language/02_rest.zip", *MOTION_COLUMNS)
    seconds = [posture(s[:, :3], s[:, 3:]) for s in np.array_split(values, len(values) // 256)]
    assert not any(second.moving for second in seconds)
    assert max(abs(second.pitch_deg) + abs(second.roll_deg) for second in seconds) < 20


@pytest.mark.parametrize("name", ["captures/athena/amused_172756.tsv", "03_emotional.zip"])
def test_the_tilt_changes_as_the_gyroscope_says(data, name):
    """Near upright, pitch follows the turn about y, and roll that about x."""
    if name.endswith(".zip"):
        values = mind_monitor(data / "muse/rest-language" / name, *MOTION_COLUMNS)[::5]
    else:
        frames = [frame for p in Capture(data / name) for _, frame in athena.frames(p.data)]
        blocks = [block for frame in frames for block in athena.blocks(frame)]
        values = np.vstack(
            [np.hstack(athena.motion(b[2])) for b in blocks if b[0] == athena.MOTION]
        )
    values = values[: len(values) // 26 * 26]
    tilt = np.array([posture(v[:, :3], v[:, 3:])[1:] for v in values.reshape(-1, 26, 6)])
    turned = values[:, 3:].cumsum(axis=0).reshape(-1, 26, 3).mean(axis=1)
    for angle, axis in (0, 1), (1, 0):
        assert np.corrcoef(np.diff(tilt[:, angle]), np.diff(turned[:, axis]))[0, 1] > 0.8
