"""The motion sensors' times and the size of their rotation, on real captures of an Athena."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from muse_agent.protocol.clock import MotionClock
from muse_agent.protocol.decoder import Decoder
from tests.protocol.test_captures import load


def decode(packets):
    """Acceleration and rotation of shape (samples, xyz), and the time of each reading."""
    decoder, found = Decoder(), {"acceleration_g": [], "rotation_dps": []}
    decoder.on_motion = lambda sensor, values, time_s: found[sensor].append((values, time_s))
    list(decoder.chunks(packets))
    acceleration_g, times_s = zip(*found["acceleration_g"], strict=True)
    rotation_dps = [values for values, _ in found["rotation_dps"]]
    return np.vstack(acceleration_g), np.vstack(rotation_dps), np.array(times_s)


def sample_steps(times_s):
    """From the last sample of a reading to the first of the next, in samples."""
    return np.diff(times_s) * 52 - 2


@pytest.mark.parametrize("name", ["openmuse_eeg_quality", "openmuse_p21", "openmuse_new_firmware"])
def test_every_step_is_forwards_and_near_one_sample(data, name):
    packets = load(data, name)[0]
    times_s = decode(packets)[2]
    assert 0.74 < sample_steps(times_s).min() < sample_steps(times_s).max() < 1.26
    assert times_s[-1] == pytest.approx(packets[-1].time_s, abs=0.2)


def test_times_rise_through_bursts_loss_and_a_stall():
    rng, clock = np.random.default_rng(0), MotionClock()
    numbers = np.flatnonzero(rng.random(3000) > 0.05)
    taken_s = numbers * 3 / 51
    arrivals_s = np.ceil(taken_s / 0.1) * 0.1
    arrivals_s[(taken_s > 60) & (taken_s < 61.5)] = 61.5
    times_s = [clock.time_s(n, s) for n, s in zip(numbers, arrivals_s, strict=True)]
    assert sample_steps(times_s).min() > 0.74
    assert np.abs(times_s - taken_s).max() < 0.2


def misses_deg(acceleration_g, rotation_dps):
    """For each turn between two still seconds, how far the summed rotation is from gravity."""
    seconds = np.arange(len(rotation_dps) // 26 * 26).reshape(-1, 26)
    still = [s for s in seconds if acceleration_g[s].std(axis=0).max() < 0.01]
    rotation_dps = rotation_dps - np.median(rotation_dps[np.concatenate(still)], axis=0)
    for before, after in pairwise(still):
        down, end = (acceleration_g[s].mean(axis=0) for s in (before, after))
        if angle_deg(down, end) > 30:
            for step_deg in rotation_dps[before[13] : after[13]] / 52:
                down = Rotation.from_rotvec(-step_deg, degrees=True).apply(down)
            yield angle_deg(down, end)


def angle_deg(a, b):
    return np.degrees(np.arccos(a @ b / np.linalg.norm(a) / np.linalg.norm(b)))


def test_the_rotation_adds_up_to_the_turn_of_gravity(data):
    acceleration_g, rotation_dps, _ = decode(load(data, "openmuse_eeg_quality")[0])
    ours = np.median(list(misses_deg(acceleration_g, rotation_dps)))
    others = np.median(list(misses_deg(acceleration_g, rotation_dps * 0.0074768 / 0.00875)))
    assert ours < 5 < others
