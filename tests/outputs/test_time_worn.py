"""The total must never fall back to anything but zero, or Home Assistant would count it twice."""

import asyncio
import errno

import pytest

from muse_agent.outputs.home_assistant import time_worn
from muse_agent.outputs.home_assistant.time_worn import SAVE_EVERY_S, TimeWorn


def wear(total, seconds):
    async def main():
        for _ in range(seconds):
            total.update(worn=True)
            if total._is_due.is_set():
                await total.save_when_due()

    asyncio.run(main())
    return total.total_min


def test_after_a_kill_it_goes_on_from_what_was_shown(tmp_path):
    assert wear(TimeWorn(tmp_path / "a.json"), 2 * SAVE_EVERY_S + 100) == 10
    assert TimeWorn(tmp_path / "a.json").total_min == 10


def test_on_a_full_disk_it_waits_and_then_catches_up(tmp_path, monkeypatch, caplog):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    total = TimeWorn(tmp_path / "a.json")
    wear(total, SAVE_EVERY_S)
    with monkeypatch.context() as patch:
        patch.setattr(time_worn, "write_atomically", fail)
        assert wear(total, 2 * SAVE_EVERY_S) == 5
    assert wear(total, SAVE_EVERY_S) == 20
    assert caplog.text.count("No space left") == 1


@pytest.mark.parametrize("text", [b"", bytes(40), b"\xff", b'{"format_version":2,"worn_s":60}'])
def test_a_file_that_cannot_be_read_is_named_and_kept(tmp_path, caplog, text):
    (path := tmp_path / "a.json").write_bytes(text)
    assert wear(TimeWorn(path), SAVE_EVERY_S) == 5
    assert str(path) in caplog.text and path.read_bytes() == text
