"""Takes markers from an LSL stream, such as a stimulus program's."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from muse_agent.outputs.base import Output
from muse_agent.outputs.lsl.library import load_pylsl
from muse_agent.trouble_log import TroubleLog

log = logging.getLogger(__name__)

# At most this many markers wait in liblsl, and as many for the event loop. Others are dropped.
MAX_WAITING = 1000
_MAX_CHARACTERS = 4096
# No call to liblsl blocks for longer, so that stopping is quick.
_CALL_S = 1.0
_CONNECT_S, _RETRY_S = 5.0, 2.0
# A sender that loses its power or network closes no connection, so a quiet one is looked up again.
_QUIET_S = 10.0
# LSL's clock counts from a boot. A stamp past this is Unix time, which some programs send instead.
_LEAST_UNIX_S = 1e9


class MarkerInlet(Output):
    """Follows the stream called `name`, whenever it exists. liblsl blocks, so it has a thread.

    A missing stream is no problem, since a stimulus program runs only now and then.

    Args:
        on_marker: Gets each marker's text and Unix time, on the event loop.
    """

    def __init__(self, id: str, name: str, on_marker: Callable[[str, float], None]) -> None:
        self._pylsl, self._name, self._on_marker = load_pylsl(), name, on_marker
        self.problem: str | None = None
        self._trouble_log = TroubleLog(log, id)
        self._room = threading.Semaphore(MAX_WAITING)
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        self._thread = threading.Thread(
            target=self._keep_following, args=[loop], name="lsl markers", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._closed.set()

    async def wait_closed(self) -> None:
        if self._thread:
            await asyncio.to_thread(self._thread.join, 2 * _CALL_S)

    def _keep_following(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self._closed.is_set():
            try:
                if info := self._find():
                    self._follow(info, loop)
            except self._pylsl.util.LostError:
                log.debug("The LSL stream %r has ended", self._name)
            except Exception as error:
                self._trouble_log.trouble(
                    f"the LSL stream {self._name!r} cannot be read ({type(error).__name__}). "
                    "Check that no firewall blocks its computer's ports 16571 to 16604."
                )
                self._closed.wait(_RETRY_S)

    def _find(self) -> Any:
        found = self._pylsl.resolve_byprop("name", self._name, timeout=_CALL_S)
        text = self._pylsl.cf_string
        usable = [i for i in found if not i.nominal_srate() or i.channel_format() == text]
        self.problem = None
        if found and not usable:
            self.problem = (
                f"the LSL stream {self._name!r} holds a signal and not markers. "
                "Under [lsl], set markers to the name of a stream of text or of irregular rate."
            )
            self._trouble_log.trouble(self.problem)
            self._closed.wait(_RETRY_S)
        return usable[0] if usable else None

    def _follow(self, info: Any, loop: asyncio.AbstractEventLoop) -> None:
        # For a stream of irregular rate, the length of the buffer counts hundreds of samples.
        inlet = self._pylsl.StreamInlet(info, MAX_WAITING // 100, recover=False)
        # The first comparison of the clocks takes a while. It comes first, so that a sender which
        # waits for a reader does not start too early.
        inlet.time_correction(_CONNECT_S)
        inlet.open_stream(_CONNECT_S)
        self._trouble_log.working(f"taking markers from the LSL stream {self._name!r}")
        heard_s = time.monotonic()
        while not self._closed.is_set():
            try:
                values, stamp_s = inlet.pull_sample(_CALL_S)
            except UnicodeError:
                self._trouble_log.trouble("an LSL marker was dropped. Send markers as UTF-8.")
                continue
            if values:
                heard_s, unix_s = time.monotonic(), self._unix_s(inlet, stamp_s)
                if self._room.acquire(blocking=False):
                    loop.call_soon_threadsafe(self._hand_over, _text(values[0]), unix_s)
            elif time.monotonic() - heard_s > _QUIET_S:
                if not self._pylsl.resolve_byprop("uid", info.uid(), timeout=_CALL_S):
                    return
                heard_s = time.monotonic()

    def _unix_s(self, inlet: Any, stamp_s: float) -> float:
        if stamp_s > _LEAST_UNIX_S:
            return stamp_s
        local_s = stamp_s + inlet.time_correction(_CALL_S)
        return float(time.time() - (self._pylsl.local_clock() - local_s))

    def _hand_over(self, text: str, unix_s: float) -> None:
        self._room.release()
        if not self._closed.is_set():
            self._on_marker(text, unix_s)


def _text(value: str | float) -> str:
    """A whole number is written without a decimal point, whichever type its stream has."""
    is_whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if is_whole else value)[:_MAX_CHARACTERS].strip()
