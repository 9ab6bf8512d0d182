import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse_agent.protocol import control, packets
from muse_agent.protocol.control import ReplyParser, UnsupportedHeadband

VALUES = st.recursive(
    st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)
REPLIES = st.dictionaries(st.text(max_size=5), VALUES, max_size=4)


def fragments(text, size=19, filler=b'}"'):
    parts = (text[at : at + size] for at in range(0, len(text), size))
    return [(bytes([len(part)]) + part + filler * 10)[:20] for part in parts]


def parse(notifications, parser=None):
    parser = parser or ReplyParser()
    return [reply for data in notifications for reply in parser.feed(data)]


@pytest.mark.parametrize(
    ("command", "wire"),
    [("v1", "0376310a"), ("h", "02680a"), ("p1035", "0670313033350a"), ("dc001", "0664633030310a")],
)
def test_commands_are_the_bytes_that_other_drivers_send(command, wire):
    assert control.encode(command).hex() == wire


@pytest.mark.slow
@given(st.lists(REPLIES, max_size=3), st.integers(1, 19), st.booleans())
def test_replies_survive_any_cut_and_any_leftovers(replies, size, ascii_only):
    text = "".join(json.dumps(reply, ensure_ascii=ascii_only) for reply in replies)
    assert parse(fragments(text.encode(), size)) == replies


@given(st.lists(st.binary(max_size=24)))
def test_noise_gives_only_objects_and_a_reset_recovers(noise):
    parser = ReplyParser()
    assert all(isinstance(reply, dict) for reply in parse(noise, parser))
    parser.reset()
    assert parse(fragments(b'{"rc":0}'), parser) == [{"rc": 0}]


@pytest.mark.parametrize("junk", [b'{"a":"' + b"x" * 5000, b"{rc}", b'{"a":' + b"[" * 3000 + b"}"])
def test_an_endless_or_broken_reply_is_dropped(junk):
    assert parse(fragments(junk + b'{"rc":0}')) == [{"rc": 0}]


def test_the_characteristics_choose_the_dialect():
    classic, athena = {packets.CONTROL, *packets.CLASSIC_EEG}, {packets.CONTROL, *packets.ATHENA}
    assert control.choose_dialect(classic, {}) is control.CLASSIC
    assert control.choose_dialect(classic | athena, {"pv": 4}) is control.ATHENA
    assert control.choose_dialect({packets.CONTROL}, {}) is None
    assert control.choose_dialect(classic, {"ap": "bootloader"}) is None
    with pytest.raises(UnsupportedHeadband, match="protocol 3"):
        control.choose_dialect(athena, {"pv": 3})


def test_the_status_confirms_a_preset_in_hexadecimal():
    assert not control.preset_refused("p21", {"rc": 0}, {"ps": 33})
    assert not control.preset_refused("p1041", {}, {"ps": 4161})
    assert not control.preset_refused("p21", {}, {})
    assert control.preset_refused("p21", {"rc": 0}, {"ps": 32})
    assert control.preset_refused("p21", {"rc": 1}, {})
