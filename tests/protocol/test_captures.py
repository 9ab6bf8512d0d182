"""Real packets against the values that other people's decoders give for them."""

import json
from collections import Counter

import numpy as np
import pytest

from muse_agent.protocol import athena, classic, packets
from muse_agent.protocol.decoder import Decoder
from muse_agent.recordings.formats.capture import Capture

ATHENA = [
    "amused_172756",
    "amused_202226",
    "openmuse_battery_58_27",
    "openmuse_eeg_quality",
    "openmuse_new_firmware",
    "openmuse_new_firmware_anomalous",
    "openmuse_p21",
    "openmuse_restart_excerpt",
]
CLASSIC = ["musejs_vectors", "openble_muse_s_p21"]


def load(data, name):
    expected = json.loads((data / "captures/expected" / f"{name}.json").read_text())
    return list(Capture(data / "captures" / expected["file"])), expected


def assert_matches(rows, expected):
    width = rows.shape[1]
    first = np.array(expected["first"])[:, :width]
    assert len(rows) == expected["samples"]
    np.testing.assert_allclose(rows[: len(first)], first, atol=1e-3)
    np.testing.assert_allclose(rows.mean(axis=0), expected["mean"][:width], atol=1e-3)
    np.testing.assert_allclose(rows.std(axis=0), expected["std"][:width], atol=1e-3)


def test_every_capture_is_covered(data):
    assert sorted(p.stem for p in data.glob("captures/*/*.tsv")) == sorted(ATHENA + CLASSIC)


@pytest.mark.slow
@pytest.mark.parametrize("name", ATHENA)
def test_athena_blocks(data, name):
    source, expected = load(data, name)
    frames = [frame for packet in source for _, frame in athena.frames(packet.data)]
    blocks = [(tag, payload) for frame in frames for tag, _, payload in athena.blocks(frame)]
    assert Counter(f"{tag:#x}" for tag, _ in blocks) == expected["blocks"]
    eeg = [athena.eeg_uv(tag, payload).T for tag, payload in blocks if tag in athena.EEG_CHANNELS]
    assert_matches(np.vstack(eeg), expected["eeg"])
    optics = [athena.optics_counts(t, p) for t, p in blocks if t in athena.OPTICS_CHANNELS]
    assert bool(optics) == ("optics" in expected)
    if optics:
        assert_matches(np.vstack(optics), expected["optics"])


@pytest.mark.parametrize("name", ATHENA)
def test_athena_stream(data, name):
    source, expected = load(data, name)
    decoder = Decoder()
    motion = {"acceleration_g": [], "rotation_dps": []}
    decoder.on_motion = lambda sensor, values, _: motion[sensor].append(values)
    chunks = list(decoder.chunks(source))
    assert_matches(np.hstack([chunk.uv for chunk in chunks]).T, expected["eeg"])
    assert_matches(np.vstack(motion["acceleration_g"]), expected["acc"])
    # The other drivers read the same counts with another size; test_motion.py checks ours.
    assert_matches(np.vstack(motion["rotation_dps"]) * 0.0074768 / 0.00875, expected["gyro"])
    battery = expected["battery"]["first_percent_div256"]
    assert decoder.first_battery_percent == pytest.approx(battery, abs=1e-3)
    assert (decoder.format, decoder.damaged_packets) == ("athena", 0)
    assert decoder.timeline.gaps == sum(c.gap for c in chunks) == ("restart" in name)
    assert chunks[-1].time_s == pytest.approx(source[-1].time_s, abs=0.5)


@pytest.mark.parametrize("name", CLASSIC)
def test_classic_packets(data, name):
    source, expected = load(data, name)
    readers = {
        "eeg_uV": lambda p: classic.eeg_uv(p, n_channels=1)[0],
        "acc_g": classic.acceleration_g,
        "gyro_dps_positive_factor": lambda p: -classic.rotation_dps(p),
        "drl_ref_raw": classic.drl_ref_counts,
        "battery_percent": lambda p: classic.telemetry(p).battery_percent,
        "fuel_gauge_mV": lambda p: classic.telemetry(p).fuel_gauge_mv,
        "adc_raw": lambda p: classic.telemetry(p).adc_count,
        "temperature": lambda p: classic.telemetry(p).temperature,
    }
    for packet, values in zip(source, expected["packets"], strict=True):
        counter, payload = classic.split(packet.data)
        assert (packet.uuid, counter) == (values["uuid"], values["counter"])
        for key in values.keys() - {"uuid", "counter", "decoder"}:
            np.testing.assert_allclose(readers[key](payload), values[key], atol=1e-4)


def test_classic_ppg_is_six_big_endian_values():
    payload = bytes.fromhex("000001 000100 010000 ffffff 123456 000000")
    assert classic.ppg_counts(payload) == [1, 256, 65536, 2**24 - 1, 0x123456, 0]


def test_damage_in_a_real_capture_costs_only_those_frames(data):
    source, expected = load(data, "openmuse_p21")
    cut, unknown = source[100], bytearray(source[300].data)
    unknown[athena.FRAME_HEADER_BYTES] = 0x7F
    source[100] = cut._replace(data=cut.data[:-1])
    source[300] = source[300]._replace(data=bytes(unknown))
    decoder = Decoder()
    uv = np.hstack([chunk.uv for chunk in decoder.chunks(source)])
    assert (decoder.damaged_packets, decoder.timeline.gaps) == (2, 0)
    assert uv.shape[1] == expected["eeg"]["samples"]
    assert 0 < np.isnan(uv[0]).sum() == decoder.timeline.missing[0] < 60


def test_real_frames_reordered_doubled_and_joined_give_the_same_samples(data):
    source, _ = load(data, "openmuse_new_firmware")
    rng = np.random.default_rng(0)
    order = np.argsort(np.arange(len(source)) + rng.uniform(0, 5, len(source)))
    frames = [source[i].data for i in order for _ in range(rng.integers(1, 3))]
    joined = [b"".join(frames[i : i + 2]) for i in range(0, len(frames), 2)]
    mixed = [packets.Packet(None, packets.ATHENA[0], data) for data in joined]
    clean, found = (np.hstack([c.uv for c in Decoder().chunks(s)]) for s in (source, mixed))
    np.testing.assert_array_equal(found, clean)


@pytest.mark.parametrize("n_lost", [20, 55, 90])
def test_lost_athena_frames_are_one_gap_of_about_the_right_length(data, n_lost):
    source, expected = load(data, "openmuse_new_firmware")
    decoder = Decoder()
    list(decoder.chunks(source[:300] + source[300 + n_lost :]))
    timeline = decoder.timeline
    assert timeline.gaps == 1
    assert timeline.lost_samples == pytest.approx(
        expected["eeg"]["samples"] - timeline.samples, rel=0.15
    )
