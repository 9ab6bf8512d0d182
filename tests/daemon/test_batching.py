"""Batching must save wake-ups without making a prediction late."""

import asyncio
import random
import socket
import threading
import time

import numpy as np
import pytest

from muse_agent.daemon.batching import BatchingSelector, Forecast
from muse_agent.samples import RATE_HZ, TICK


def play(jitter_s=0.0, speed=1.0, stall_every=None):
    """Ten minutes of 12-sample packets. Returns each hop's added delay, and the share batched."""
    forecast, dice = Forecast(), random.Random(0)
    arrival_s, delays_s, batched = 0.0, [], []
    for position in range(12, 600 * RATE_HZ, 12):
        stall_s = stall_every and position % stall_every == 0
        sent_s = position / RATE_HZ / speed + dice.uniform(0, jitter_s) + (stall_s or 0)
        arrival_s = max(arrival_s, sent_s)
        read_s = max(arrival_s, forecast.quiet_until_s)
        batched.append(read_s > arrival_s)
        if position % TICK < 12:
            delays_s.append(read_s - arrival_s)
            forecast.update(read_s, position, TICK - position % TICK)
    return np.array(delays_s), np.mean(batched)


@pytest.mark.parametrize("speed", [0.9998, 1, 1.001])
def test_a_steady_stream_is_mostly_batched_and_never_late(speed):
    delays_s, batched = play(speed=speed)
    assert not delays_s.any()
    assert batched > 0.75


@pytest.mark.parametrize(("jitter_s", "stall_every"), [(0.047, None), (0.14, None), (0.047, 1200)])
def test_jitter_and_stalls_seldom_make_a_hop_late(jitter_s, stall_every):
    delays_s, batched = play(jitter_s, 1.001, stall_every)
    assert (delays_s > 0).mean() < 0.01 and delays_s.max() < 0.03
    assert batched > 0.4


def test_a_stream_faster_than_life_is_not_held_up():
    assert play(speed=8)[1] == 0


def test_a_socket_waits_but_threads_and_timers_do_not():
    selector, events = BatchingSelector(), []
    selector.quiet_until_s = lambda: time.monotonic() + 3600

    async def main(near, far):
        loop, woken = asyncio.get_running_loop(), asyncio.Event()

        def knock():
            time.sleep(0.3)
            far.send(b"!")
            time.sleep(0.3)
            events.append("thread")
            loop.call_soon_threadsafe(woken.set)

        loop.add_reader(near, lambda: events.append(near.recv(1)))
        threading.Thread(target=knock).start()
        await woken.wait()
        await asyncio.sleep(0.01)

    near, far = socket.socketpair()
    with near, far, asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as r:
        r.run(main(near, far))
    assert events == ["thread", b"!"]
