"""The retry loop over hours, on a clock that the test moves."""

import asyncio
import logging
from itertools import pairwise

import pytest

from muse_agent import trouble_log
from muse_agent.bluetooth import stream
from muse_agent.bluetooth.link import Timeouts
from muse_agent.bluetooth.stream import LinkRequest, PacketStream
from muse_agent.trouble_log import TroubleLog


class Clock:
    def __init__(self):
        self.now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (stream, trouble_log):
        monkeypatch.setattr(module, "monotonic", clock)
    return clock


class EmptyAir:
    def __init__(self, clock, n_links, scans):
        self.n_links, self.began_s, self.hung = n_links, [], asyncio.Event()
        self._clock, self._scans = clock, scans

    async def find(self, *_):
        self.began_s.append(self._clock.now_s)
        if len(self.began_s) == self._scans:
            self.hung.set()
            await asyncio.Future()
        self._clock.now_s += 3


@pytest.mark.parametrize(("n_links", "period_s"), [(0, 8), (1, 16)])
def test_the_search_slows_down_but_never_ends(clock, monkeypatch, caplog, n_links, period_s):
    async def sleep(seconds):
        clock.now_s += seconds

    async def search():
        radio, nothing = EmptyAir(clock, n_links, 5000), lambda *_: 0
        options = {"on_packet": nothing, "samples": nothing, "on_change": nothing}
        searching = PacketStream(radio, LinkRequest(), Timeouts(), name="a", **options)
        task = asyncio.create_task(searching.run())
        await radio.hung.wait()
        assert not searching.stuck
        clock.now_s += 3600
        assert searching.stuck
        task.cancel()
        return radio.began_s

    monkeypatch.setattr(asyncio, "sleep", sleep)
    steps_s = [b - a for a, b in pairwise(asyncio.run(search()))]
    assert max(steps_s[:35]) < 3.2
    assert steps_s[-1000:] == pytest.approx([period_s] * 1000)
    assert len(caplog.records) == 1


def test_a_flapping_link_is_logged_once_and_again_after_it_was_steady(clock, caplog):
    caplog.set_level(logging.INFO)
    log = TroubleLog(logging.getLogger("test"), "a")
    for held_s in (1, 1, 1, 60, 1):
        log.working("up")
        clock.now_s += held_s
        log.trouble("down")
    assert caplog.messages == ["a: up", "a: down", "a: up", "a: down", "a: up"]


def test_the_last_line_does_not_stay_untrue(clock, caplog):
    caplog.set_level(logging.INFO)
    log = TroubleLog(logging.getLogger("test"), "a")

    def hold(seconds):
        for _ in range(seconds):
            clock.now_s += 1
            log.catch_up()

    for _ in range(1000):
        log.working("up")
        hold(2)
        log.trouble("down")
        hold(2)
    assert caplog.messages == ["a: up", "a: down", "a: up", "a: down"]
    log.working("up")
    hold(3600)
    assert caplog.messages[4:] == ["a: up"]
