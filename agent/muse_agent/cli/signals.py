"""Lets a command release its headband cleanly when a signal ends it."""

import asyncio
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


async def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`. SIGTERM, SIGINT and a SIGHUP that nobody ignores cancel it, and it cleans up."""
    task, loop = asyncio.create_task(work), asyncio.get_running_loop()
    if sys.platform != "win32":  # There, Ctrl-C cancels by itself.
        hangup = [signal.SIGHUP] if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL else []
        for number in (signal.SIGTERM, signal.SIGINT, *hangup):
            loop.add_signal_handler(number, lambda: task.cancelling() or task.cancel())
    with suppress(asyncio.CancelledError):
        await task
