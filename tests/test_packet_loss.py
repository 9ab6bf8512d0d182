"""Clean real recordings, packed into both wire formats, with packets lost on the way.

`pytest -s` prints the figures.
"""

from collections import defaultdict
from functools import cache
from itertools import islice

import numpy as np
import pytest

from muse_agent.messages import Bands, Event, Gesture, Prediction
from muse_agent.model.runner import load_model
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.protocol.packets import ATHENA, CLASSIC_EEG
from muse_agent.recordings import open_recording
from muse_agent.simulator.encoders import athena_packets, classic_packets

pytestmark = pytest.mark.slow

# Four wearers from three groups, about two minutes of each.
FILES = [
    "muse/days-a/20220926-095723.csv.gz",
    "muse/rest-language/01_language.zip",
    "muse/rest-language/04_language.zip",
    "muse/desk/p1_2021-03-26-14.14.36.csv.gz",
]
MODEL = load_model()


@cache
def packed(path, encode):
    chunks = islice(open_recording(path).chunks(), 130)
    packets = [p for p in encode(chunks) if p.uuid in CLASSIC_EEG + ATHENA]
    return packets, replayed(packets)


def replayed(packets):
    stream = PacketPipeline(Pipeline(MODEL, "test"))
    return [message for packet in packets for message in stream.feed(packet)] + stream.flush()


def lossy(packets, share, burst, rng):
    """Each characteristic loses runs of `burst`. The first second stays, to keep the count."""
    left, kept = defaultdict(int), []
    for packet in packets:
        if (
            not left[packet.uuid]
            and packet.time_s > 1
            and rng.random() < share / burst / (1 - share)
        ):
            left[packet.uuid] = burst + 1
        if left[packet.uuid] <= 1:
            kept.append(packet)
        left[packet.uuid] = max(0, left[packet.uuid] - 1)
    return kept


def labels(messages):
    return {m.sample: m.label for m in messages if isinstance(m, Prediction) and m.label}


def median_db(messages):
    """Shape (bands, channels)."""
    powers = [
        [[*row.values()] for row in m.absolute.values()] for m in messages if type(m) is Bands
    ]
    return 10 * np.log10(np.median(powers, axis=0))


def acts(messages):
    return [m.sample for m in messages if isinstance(m, Event | Gesture)]


@pytest.mark.parametrize("encode", [classic_packets, athena_packets])
@pytest.mark.parametrize("burst", [1, 4])
@pytest.mark.parametrize(
    ("share", "kept", "agreed", "most_db"), [(0.05, 0.97, 0.99, 0.75), (0.1, 0.95, 0.97, 1.25)]
)
def test_the_answers_outlast_packet_loss(data, encode, burst, share, kept, agreed, most_db):
    rng, answers, same, moved_db, invented, n_acts = np.random.default_rng(0), 0, [], [], 0, 0
    n_after = 0
    for name in FILES:
        packets, clean = packed(data / name, encode)
        damaged = replayed(lossy(packets, share, burst, rng))
        before, after = labels(clean), labels(damaged)
        answers += len(before)
        n_after += len(after)
        same += [after[sample] == label for sample, label in before.items() if sample in after]
        moved_db.append(np.abs(median_db(damaged) - median_db(clean)))
        real = np.array([-1000, *acts(clean)])
        invented += sum(np.abs(real - sample).min() > 64 for sample in acts(damaged))
        assert not any(isinstance(message, Gesture) for message in damaged)
        n_acts += len(real) - 1
    band_db, worst_db = np.mean(moved_db, axis=2).max(), np.max(moved_db)
    print(
        f"{len(same) / answers:.1%} of {answers} kept, {np.mean(same):.1%} agree, bands moved "
        f"{band_db:.2f} dB ({worst_db:.2f} on one channel), {invented} of {n_acts} events new"
    )
    assert n_after / answers >= kept
    # Answers near the least confidence cross it both ways, so a few more than that change places.
    assert len(same) / answers >= kept - 0.01
    assert np.mean(same) >= agreed
    assert band_db < most_db
    assert invented <= share * n_acts
