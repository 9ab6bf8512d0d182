"""The profile's file, and the agent's store of profiles."""

import json
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse_agent.profile import EyesPart, GesturePart, Profile
from muse_agent.profile.file import ProfileError, ProfileStore, read_profile, write_profile

NO_EYES = Profile(eyes=EyesPart(usable=False, reason="Too little alpha, naïvely."))
NO_BITE = Profile(gestures={"bite": GesturePart(usable=False, reason="Firmer.", retry=True)})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_profile_survives_an_editor(tmp_path, encoding):
    path = tmp_path / "me.json"
    write_profile(path, NO_EYES)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert read_profile(path) == NO_EYES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ("{}", "no format_version"),
        ('{"format_version": true}', "no format_version"),
        ('{"format_version": 2, "eyes": 7}', "Upgrade muse-edge"),
        ('{"format_version": 1, "eyes": {"usable": "yes"}}', "eyes.usable"),
        ('{"format_version": 1, "gestures": {"wink\\u001b": {"usable": false}}}', "wink"),
        (" " * 300_000, "over the limit"),
    ],
    ids=range(8),
)
def test_a_damaged_profile_is_named_in_one_line(tmp_path, text, cause):
    (path := tmp_path / "me.json").write_text(text)
    with pytest.raises(ProfileError, match=cause) as caught:
        read_profile(path)
    assert str(path) in str(caught.value)
    assert str(caught.value).isprintable()


@given(cut=st.integers(0, 400), junk=st.binary(max_size=4))
def test_no_damage_raises_anything_else(tmp_path, cut, junk):
    write_profile(path := tmp_path / "me.json", NO_EYES)
    whole = path.read_bytes()
    path.write_bytes(whole[:cut] + junk + whole[cut + 2 :])
    try:
        assert isinstance(read_profile(path), Profile)
    except ProfileError as error:
        assert str(path) in str(error)


def test_a_save_that_fails_leaves_the_old_profile(tmp_path, monkeypatch):
    store = ProfileStore(tmp_path, "me")
    assert store.load() is None
    store.save(NO_EYES)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        store.save(NO_BITE)
    assert store.load() == NO_EYES
    assert [path.name for path in tmp_path.iterdir()] == ["me.json"]


def test_a_later_release_s_profile_is_set_aside_rather_than_overwritten(tmp_path):
    (tmp_path / "me.json").write_text('{"format_version": 2}')
    ProfileStore(tmp_path, "me").save(NO_EYES)
    assert json.loads((tmp_path / "me.unreadable").read_text()) == {"format_version": 2}


def test_a_set_up_stands_in_for_the_named_file_until_that_changes(tmp_path):
    write_profile(named := tmp_path / "named.json", NO_EYES)
    store = ProfileStore(tmp_path / "state", "me", named)
    assert store.load() == NO_EYES
    store.save(NO_BITE)
    assert (store.load(), read_profile(named)) == (NO_BITE, NO_EYES)
    write_profile(named, Profile())
    assert store.load() == Profile()
