"""Each sample here spells its own place in the stream, so any misalignment shows."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse_agent.protocol import packets
from muse_agent.protocol.decoder import Decoder
from muse_agent.protocol.packets import Packet

PACKET_S = 12 / 256


def packet(index, channel, first_counter=0, time_s=None):
    payload = f"{index % 4096:03x}{channel:03x}" * 6
    data = bytes.fromhex(f"{(first_counter + index) % 65536:04x}{payload}")
    return Packet(time_s, (*packets.CLASSIC_EEG, packets.CLASSIC_AUX)[channel], data)


def stream(indices, first_counter=0):
    return [packet(i, channel, first_counter) for i in indices for channel in (3, 2, 0, 1)]


def decode(source):
    """The index of each whole group of 12 samples, those that follow a gap, and the decoder.

    `decoder.received` is each (index, channel) that has values.
    """
    decoder, indices, after_gap = Decoder(), [], []
    decoder.received, index = [], None
    for chunk in decoder.chunks(source):
        groups = np.rint(chunk.uv / 0.48828125 + 2048).reshape(4, -1, 12).swapaxes(0, 1)
        for i, group in enumerate(groups):
            present = np.flatnonzero(~np.isnan(group).all(axis=1)).tolist()
            if index is None or (chunk.gap and i == 0):
                index = int(group[present[0], 0])
                after_gap += [index] * chunk.gap
            for channel in present:
                assert group[channel].tolist() == [index, channel] * 6
                decoder.received.append((index, channel))
            indices += [index] * (len(present) == 4)
            index += 1
    return indices, after_gap, decoder


@pytest.mark.slow
@given(
    first_counter=st.sampled_from([0, 65500, 32700]) | st.integers(0, 65535),
    seed=st.integers(0, 2**32),
    loss=st.sampled_from([0, 0.01, 0.1]),
    outage=st.integers(0, 60),
)
def test_loss_duplicates_reordering_and_wrap(first_counter, seed, loss, outage):
    rng = np.random.default_rng(seed)
    sent = [(i, c) for i in range(200) for c in range(4) if not 70 <= i < 70 + outage]
    sent = [key for key in sent if rng.random() >= loss]
    arrivals = sorted(
        (i + rng.uniform(0, 3), i, c) for i, c in sent for _ in range(1 + (rng.random() < 0.1))
    )
    indices, after_gap, decoder = decode([packet(i, c, first_counter) for _, i, c in arrivals])
    whole = [i for i in range(200) if {(i, c) for c in range(4)} <= set(sent)]
    assert indices == whole
    inside = [(i, c) for i, c in sent if whole[0] <= i <= whole[-1]]
    assert decoder.received == inside
    heard = sorted({i for i, _ in inside})
    assert after_gap == [b for a, b in pairwise(heard) if b - a - 1 > 7]
    counters = whole[-1] - whole[0] + 1
    assert decoder.timeline.loss_counts == (12 * (counters - len(inside) / 4), 12 * counters)


@pytest.mark.parametrize("before", [3, 30, 300, 3000])
def test_a_restart_at_zero_is_a_gap_and_loses_nothing(before):
    second = range(before, before + 50)
    indices, after_gap, decoder = decode(stream(range(before)) + stream(second, -before))
    assert (indices, after_gap) == (list(range(before + 50)), [before])
    assert decoder.timeline.lost_samples == 0


def test_a_restart_that_looks_like_a_leap_forward_is_not_counted_as_loss():
    source = stream(range(50), 50000) + stream(range(50, 100), -50)
    indices, after_gap, decoder = decode(source)
    assert (indices, after_gap, decoder.timeline.lost_samples) == (list(range(100)), [50], 0)


def counts(source, **options):
    """Each channel's packet numbers, shape (channels, packets), NaN where there is none."""
    decoder = Decoder(**options)
    return np.hstack([c.uv for c in decoder.chunks(source)])[:, ::12] / 0.48828125 + 2048, decoder


@pytest.mark.parametrize("silent", [{0}, {1}, {2}, {3}, {0, 3}])
def test_a_channel_that_is_silent_from_the_start_costs_no_other(silent):
    source = [packet(i, c) for i in range(100) for c in (3, 2, 0, 1) if c not in silent]
    numbers, decoder = counts(source)
    assert np.isnan(numbers[list(silent)]).all()
    assert all(numbers[c].tolist() == list(range(7, 100)) for c in {0, 1, 2, 3} - silent)
    assert decoder.timeline.loss_counts[0] == 0


def test_a_silent_channel_delays_no_other_and_is_read_when_it_begins():
    decoder = Decoder()
    for index in range(50):
        for channel in (3, 2, 0):
            decoder.feed(packet(index, channel))
    assert (decoder.timeline.samples, decoder.silent_channels) == (12 * 43, ["AF7"])
    for one in stream(range(50, 60)):
        decoder.feed(one)
    uv = np.hstack([chunk.uv for chunk in decoder.timeline.take()])
    assert np.isfinite(uv[:, -12 * 9 :]).all() and decoder.silent_channels == []


@given(seed=st.integers(0, 2**32), aux_loss=st.sampled_from([0, 0.1, 1]))
def test_aux_is_aligned_and_changes_nothing_about_the_other_four(seed, aux_loss):
    rng = np.random.default_rng(seed)
    sent = [(i, c) for i in range(60) for c in range(5) if rng.random() >= (aux_loss, 0.1)[c < 4]]
    source = [packet(i, c) for i, c in sorted(sent, key=lambda key: key[0] + rng.uniform(0, 2))]
    five, four = counts(source, aux=True)[0], counts(source)[0]
    np.testing.assert_array_equal(five[:4], four)
    first = int(four[0, 0])
    expected = [i if (i, 4) in sent else np.nan for i in range(first, first + four.shape[1])]
    np.testing.assert_array_equal(five[4], expected)


def test_one_wild_counter_costs_only_its_own_samples():
    source = stream(range(100))
    source[201] = packet(50, 2, first_counter=20000)
    assert decode(source)[:2] == ([i for i in range(100) if i != 50], [])


def test_very_late_duplicates_change_nothing():
    source = stream(range(100)) + stream(range(20, 30)) + stream(range(100, 120))
    assert decode(source)[:2] == (list(range(120)), [])


def test_a_break_or_a_silence_is_a_gap_even_if_the_counter_runs_on():
    broken = [*stream(range(20)), Packet(None, packets.BREAK, b""), *stream(range(20, 40))]
    paused = [
        packet(i, c, time_s=i * PACKET_S + 60 * (i >= 20)) for i in range(40) for c in range(4)
    ]
    assert decode(broken)[:2] == decode(paused)[:2] == (list(range(40)), [20])


@pytest.mark.parametrize("size", [0, 19, 21])
def test_a_packet_of_the_wrong_length_is_counted_and_skipped(size):
    source = stream(range(40))
    source[80] = source[80]._replace(data=(source[80].data + b"\0")[:size])
    indices, after_gap, decoder = decode(source)
    assert (len(indices), after_gap, decoder.damaged_packets) == (39, [], 1)


def test_the_clock_follows_a_fast_crystal_through_jitter_and_the_wrap():
    rng, rate_hz, n = np.random.default_rng(0), 256.3, 15000
    arrival_s = 1000 + (np.arange(n) * 12 + 11) / rate_hz + rng.uniform(0, PACKET_S, n)
    source = (packet(i, c, 60000, arrival_s[i]) for i in range(n) for c in range(4))
    chunks = list(Decoder().chunks(source))
    times_s = np.concatenate([c.time_s + np.arange(c.uv.shape[1]) / 256 for c in chunks])
    error_s = times_s - (1000 + PACKET_S / 2 + np.arange(12 * n) / rate_hz)
    assert np.abs(error_s[60 * 256 :]).max() < 0.005
    assert 0 < np.diff(times_s).min() < np.diff(times_s).max() < 1.5 / 256


UUIDS = [*packets.CLASSIC_EEG, *packets.ATHENA, packets.CLASSIC_TELEMETRY, packets.CLASSIC_GYRO]
FRAMES = st.binary(min_size=8, max_size=100).map(lambda body: bytes([len(body) + 1]) + body)
BYTES = st.binary(max_size=250) | st.binary(min_size=20, max_size=20) | FRAMES


@given(st.lists(st.tuples(st.none() | st.floats(0, 100), st.sampled_from(UUIDS), BYTES)))
def test_any_bytes_give_samples_in_range_or_none(source):
    decoder = Decoder()
    chunks = list(decoder.chunks(Packet(*fields) for fields in source))
    assert all(c.uv.shape[0] == 4 and not (np.abs(c.uv) > 1000).any() for c in chunks)
    assert sum(c.uv.shape[1] for c in chunks) == decoder.timeline.samples
