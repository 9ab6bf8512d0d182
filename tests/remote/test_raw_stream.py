"""Lost values in the raw stream, as our client and as a subscriber of 0.1.0 see them."""

import json

import msgspec
import numpy as np
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from muse_agent.messages import encode
from muse_agent.remote.commands import Eeg
from muse_agent.remote.raw_stream import MAX_INCOMPLETE_SAMPLES, Packer, unpack
from muse_agent.samples import CHANNELS, Chunk
from tests.support import ROOT, validate

RELEASED = Draft202012Validator(
    json.loads((ROOT / "tests/release/0.1.0/schemas/eeg.json").read_text())
)
START_S = 1_700_000_000


def ramp(count):
    return np.arange(count) + np.arange(4.0)[:, None] / 4


def payloads(uv, step, gap_at=None):
    packer = Packer("a")
    return [
        encode(message)
        for at in range(0, uv.shape[1], step)
        for message in packer.pack(
            Chunk(uv[:, at : at + step], START_S + at / 256, at == gap_at), at
        )
    ]


def received(sent):
    chunks, last = [], None
    for message in (msgspec.json.decode(payload, type=Eeg) for payload in sent):
        chunks.append(unpack(message, last))
        last = message.sample
    return chunks


@hypothesis_settings(max_examples=25)
@given(st.sets(st.tuples(st.integers(0, 3), st.integers(0, 8))), st.integers(5, 70))
def test_every_measured_value_arrives_and_none_is_invented(lost_packets, step):
    uv = ramp(120)
    for channel, packet in lost_packets:
        uv[channel, 12 * packet : 12 * packet + 12] = np.nan
    sent = payloads(uv, step)

    chunks = received(sent)
    np.testing.assert_array_equal(np.hstack([chunk.uv for chunk in chunks]), uv)
    assert not any(chunk.gap for chunk in chunks)
    starts = np.cumsum([0] + [chunk.uv.shape[1] for chunk in chunks[:-1]])
    np.testing.assert_allclose([c.time_s - START_S for c in chunks], starts / 256, atol=2e-3)

    last = 0
    for message in map(json.loads, sent):
        RELEASED.validate(message)
        validate(message)
        rows = np.array([message["uv"][name] for name in CHANNELS])
        start = message["sample"] - rows.shape[1]
        np.testing.assert_array_equal(rows, ramp(120)[:, start : message["sample"]])
        assert message["gap"] == (start != last)
        last = message["sample"]


def test_a_gap_beside_a_hole_is_still_a_gap():
    uv = ramp(48)
    uv[0, 18:30] = np.nan
    assert [chunk.gap for chunk in received(payloads(uv, 24, gap_at=24))] == [False, True]


def test_a_channel_that_stays_away_is_a_gap_and_fills_no_memory():
    uv = ramp(6400)
    uv[1, 64:-64] = np.nan
    _, after = received(payloads(uv, 64))
    assert after.gap
    np.testing.assert_array_equal(after.uv, uv[:, -MAX_INCOMPLETE_SAMPLES - 64 :])


def test_aux_is_sent_while_it_has_values_and_never_holds_the_others_back_for_long():
    uv = np.vstack([ramp(960), np.full(960, np.nan)])
    uv[4, 64:128] = 7
    sent = payloads(uv, 32)
    aux = [msgspec.json.decode(payload, type=Eeg).uv.get("AUX") for payload in sent]
    assert aux[:5] == [None, None, [7] * 32, [7] * 32, None]
    np.testing.assert_array_equal(np.hstack([chunk.uv for chunk in received(sent)]), uv[:4])
