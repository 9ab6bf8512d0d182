from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_agent.dsp.concealment import Concealer, conceal
from muse_agent.samples import Chunk, Hole, join

T_S = np.arange(1500) / 256
RNG = np.random.default_rng(0)
HUMMING = 30 + 300 * np.sin(2 * np.pi * 50.03 * T_S) + RNG.normal(0, 5, (2, len(T_S)))


def holed(*holes):
    uv = HUMMING.copy()
    for channel, start, n in holes:
        uv[channel, start : start + n] = np.nan
    return uv


def test_a_chunk_without_a_hole_passes_at_once_and_untouched():
    chunk = Chunk(HUMMING, 5.0)
    (passed,) = Concealer().feed(chunk)
    assert passed is chunk


@pytest.mark.parametrize("n", [1, 12, 48, 84])
def test_strong_mains_is_carried_through(n):
    (chunk,) = conceal([Chunk(holed((0, 600, n)))])
    assert np.abs(chunk.uv - HUMMING).max() < 40
    assert np.flatnonzero(chunk.holes == Hole.BRIDGED).tolist() == list(range(600, 600 + n))


def test_a_long_hole_is_marked_lost_and_holds_nothing_up():
    concealer = Concealer()
    (chunk,) = concealer.feed(Chunk(holed((1, 600, 900))))
    assert concealer.held == 0
    assert (chunk.holes[1, 600:] == Hole.LOST).all()
    assert not chunk.holes[0].any()


def test_nothing_is_bridged_across_a_gap():
    first, second = holed((0, 1490, 10)), holed((0, 0, 10)) + 5000
    *before, after = conceal([Chunk(first), Chunk(second, gap=True)])
    assert join(before).uv.max() < 400
    assert after.gap
    assert after.uv.min() > 4000


def test_a_flat_channel_stays_flat():
    uv = np.where(np.isnan(holed((0, 600, 12))), np.nan, -1000.0)
    assert (join(list(conceal([Chunk(uv)]))).uv == -1000).all()


HOLES = st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1499), st.integers(1, 120)))


@settings(max_examples=60)
@given(HOLES, st.sets(st.integers(1, 1499), max_size=60))
def test_every_value_is_measured_or_marked_however_the_stream_is_cut(holes, cuts):
    uv = holed(*holes)
    pieces = [Chunk(uv[:, a:b], a / 256) for a, b in pairwise([0, *sorted(cuts), 1500])]
    chunks = list(conceal(pieces))
    whole, cut = join(list(conceal([Chunk(uv)]))), join(chunks)
    np.testing.assert_allclose(cut.uv, whole.uv, atol=1e-6)
    np.testing.assert_array_equal(cut.marks(), whole.marks())
    np.testing.assert_array_equal(cut.marks() != Hole.NONE, np.isnan(uv))
    np.testing.assert_array_equal(cut.uv[~np.isnan(uv)], uv[~np.isnan(uv)])
    assert np.isfinite(cut.uv).all()
    starts = np.cumsum([0] + [chunk.uv.shape[1] for chunk in chunks[:-1]])
    assert [chunk.time_s for chunk in chunks] == pytest.approx(starts / 256)
