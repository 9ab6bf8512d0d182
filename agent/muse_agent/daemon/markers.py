"""Takes markers from MQTT and LSL, and places each one on the signal by its own time."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

import msgspec

from muse_agent.messages import TrialReason
from muse_agent.outputs.recorder import MAX_MARKER_BYTES
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.processors.base import Marker
from muse_agent.processors.trials import PROBLEMS
from muse_agent.trouble_log import TroubleLog

log = logging.getLogger(__name__)

# In any two seconds, this many markers are placed. Further ones are refused with a reason, up to
# the second number. Past that they are dropped, so that a flood cannot crowd out the predictions.
_WINDOW_S, _MOST_PLACED, _MOST_ANSWERED = 2.0, 100, 500
_MAX_PAYLOAD_BYTES = 4096


def parse_marker(payload: bytes) -> tuple[str, float | None, bool]:
    """A payload's text, its Unix time if it has one, and whether it is well formed."""
    text = payload[:_MAX_PAYLOAD_BYTES].decode("utf-8-sig", "replace").strip()
    if len(payload) > _MAX_PAYLOAD_BYTES or not text.startswith("{"):
        return text, None, len(payload) <= _MAX_PAYLOAD_BYTES
    try:
        fields: dict[str, Any] = msgspec.json.decode(text, type=dict)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return text, None, False
    if not fields.keys() & {"marker", "time"}:
        return text, None, True
    marker, unix_s = fields.get("marker"), fields.get("time")
    if type(marker) not in (str, int) or not str(marker).strip():
        return text, None, False
    timed = type(unix_s) in (int, float) and abs(unix_s) < 2**53  # type: ignore[arg-type]
    return str(marker).strip(), unix_s if timed else None, timed or unix_s is None


class MarkerInbox:
    """Hands on every marker, either placed or with the reason why it could not be."""

    def __init__(self, packets: PacketPipeline, on_marker: Callable[[Marker], None]) -> None:
        self._packets, self._on_marker = packets, on_marker
        self._window_s, self._count = -math.inf, 0
        self._trouble_log = TroubleLog(log, packets.pipeline.id)

    def on_mqtt(self, _topic: str, payload: bytes, retained: bool) -> None:
        # A retained marker would come again, at the wrong time, on every connection.
        if not retained:
            self.take(*parse_marker(payload))

    def take(self, text: str, unix_s: float | None = None, well_formed: bool = True) -> None:
        """A marker for the moment `unix_s`, or for now."""
        now_s = time.monotonic()
        if now_s - self._window_s > _WINDOW_S:
            self._window_s, self._count = now_s, 0
        self._count += 1
        if not text or self._count > _MOST_ANSWERED:
            return
        refused: TrialReason | None = None
        if not well_formed or len(text.encode(errors="replace")) > MAX_MARKER_BYTES:
            refused = "malformed"
        elif self._count > _MOST_PLACED:
            refused = "too_many"
        # The sender's clock is compared with ours as it is now, so that setting ours does no harm.
        late_s = None if unix_s is None or refused else time.time() - unix_s
        marker = self._packets.place(text[: MAX_MARKER_BYTES + 1], now_s, late_s)
        marker = marker._replace(refused=refused or marker.refused)
        if marker.refused in PROBLEMS:
            self._trouble_log.trouble(PROBLEMS[marker.refused])
        self._on_marker(marker)
