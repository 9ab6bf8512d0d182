"""Keeps a message that is too large for the broker from costing us the connection."""

from muse_agent.mqtt.backlog import Outgoing

# A broker whose limit is below this could not carry a prediction either.
_SMALLEST_SUSPECT_BYTES = 1024
_HANG_UPS = 2


def packet_bytes(topic: str, payload: bytes) -> int:
    """The most that a PUBLISH packet takes: its headers, the topic and the payload."""
    return 9 + len(topic.encode()) + len(payload)


class SizeGuess:
    """Infers the limit of a broker that does not state one, and just hangs up.

    Attributes:
        max_packet_bytes: Set when two connections in a row have ended soon after their start, with
            a large message unacknowledged. The guess lasts for one connection only, since raising
            the broker's limit means restarting it.
    """

    def __init__(self) -> None:
        self.max_packet_bytes: int | None = None
        self._suspects_bytes: list[int] = []

    def note_end(self, unfinished: list[Outgoing], was_brief: bool) -> None:
        size_bytes = max((message.size_bytes for message in unfinished), default=0)
        if was_brief and size_bytes >= _SMALLEST_SUSPECT_BYTES:
            self._suspects_bytes = [*self._suspects_bytes, size_bytes][-_HANG_UPS:]
        else:
            self._suspects_bytes = []
        is_sure = len(self._suspects_bytes) == _HANG_UPS
        # Half, so that a slightly smaller version of the same message is held back too.
        self.max_packet_bytes = min(self._suspects_bytes) // 2 if is_sure else None
