"""Lets packets wait in their socket until they can complete a message.

Waking costs more than the work, since the caches have gone cold. A classic headband would wake us
21 times a second, and only four of those complete a window. docs/performance.md has what
this saves. To do without it, run the service on a plain loop: nothing else depends on it.
"""

import asyncio
import math
import select
import selectors
import sys
from collections.abc import Callable
from time import monotonic

from muse_agent.samples import RATE_HZ

_MARGIN_S = 0.01
# The least delay seen is forgotten at this rate, so that it follows a slow crystal.
_CREEP_S = 1e-4
_TRUSTED_AFTER = 8
_SHORTEST_WAIT_S = 0.005


class Forecast:
    """When a sample can arrive at the earliest: it cannot be sent before it has been taken.

    Attributes:
        quiet_until_s: Nothing that is awaited comes before this, on the clock of the arrivals.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.quiet_until_s = -math.inf
        self._least_offset_s = math.inf
        self._agreed = 0

    def update(self, arrival_s: float, position: int, needed: int) -> None:
        """Sample `position`, lost ones counted, has arrived, and `needed` more are awaited."""
        offset_s = arrival_s - position / RATE_HZ
        # A packet that had to wait is stamped when the wait ends, which is a whole margin early.
        surprised = offset_s < self._least_offset_s - _MARGIN_S / 2
        self._agreed = 0 if surprised else self._agreed + 1
        self._least_offset_s = min(offset_s, self._least_offset_s + _CREEP_S)
        due_s = self._least_offset_s + (position + needed) / RATE_HZ
        self.quiet_until_s = due_s - _MARGIN_S if self._agreed >= _TRUSTED_AFTER else -math.inf


class BatchingSelector(selectors.DefaultSelector):
    """For an asyncio loop. Timers, signals and other threads wake it as always; sockets wait.

    Attributes:
        quiet_until_s: Gives the monotonic time until which they may wait.
    """

    def __init__(self) -> None:
        super().__init__()
        self.quiet_until_s: Callable[[], float] = lambda: -math.inf

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        wait_s = self.quiet_until_s() - monotonic()
        if wait_s > _SHORTEST_WAIT_S and timeout != 0:
            # A loop's first file is the pipe on which signals and threads wake it.
            pipe = next(iter(self.get_map()))
            select.select([pipe], [], [], wait_s if timeout is None else min(wait_s, timeout))
            timeout = 0
        return super().select(timeout)

    def new_loop(self) -> asyncio.AbstractEventLoop:
        """A loop on this selector. Only on Linux do packets come through a socket."""
        batching = sys.platform == "linux"
        return asyncio.SelectorEventLoop(self) if batching else asyncio.new_event_loop()
