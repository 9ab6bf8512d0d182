"""Lets packets wait in their socket until they can complete a message.

Waking the process costs more than the work, since the CPU's caches have gone cold. A classic
headband would wake us 21 times a second, and only four of those complete a window.
docs/performance.md has what this saves. To do without it, run the service on a plain loop: nothing
else depends on it.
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
# The smallest delay seen so far grows by this much at each update, so that the forecast follows a
# headband whose clock runs slow.
_CREEP_S = 1e-4
_TRUSTED_AFTER = 8
_SHORTEST_WAIT_S = 0.005


class Forecast:
    """Predicts the earliest arrival of a sample, which cannot be sent before it is taken.

    Attributes:
        quiet_until_s: The awaited samples cannot come before this time, on the arrivals' clock.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.quiet_until_s = -math.inf
        self._least_offset_s = math.inf
        self._agreed = 0

    def update(self, arrival_s: float, position: int, needed: int) -> None:
        """Note that sample `position` (counting lost ones) came, and `needed` more are awaited."""
        offset_s = arrival_s - position / RATE_HZ
        # If the forecast was too late, the packet waited and is stamped when the wait ended, which
        # is a whole margin before the forecast. The forecast must then earn trust again.
        surprised = offset_s < self._least_offset_s - _MARGIN_S / 2
        self._agreed = 0 if surprised else self._agreed + 1
        self._least_offset_s = min(offset_s, self._least_offset_s + _CREEP_S)
        due_s = self._least_offset_s + (position + needed) / RATE_HZ
        self.quiet_until_s = due_s - _MARGIN_S if self._agreed >= _TRUSTED_AFTER else -math.inf


class BatchingSelector(selectors.DefaultSelector):
    """An asyncio selector that lets sockets wait. Timers, signals and threads still wake it.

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
