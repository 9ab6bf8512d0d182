"""Notices topics that a broker's access list denies.

In MQTT 3.1.1 a broker acknowledges a forbidden message like any other, and drops it. The only sign
is that the sender, subscribed to its own topic, does not get the message back.
"""

from collections.abc import Callable

# From the acknowledgement, so that a stalled network is not taken for a denial.
PATIENCE_S = 2.0


class Echoes:
    """The bookkeeping for one connection.

    Attributes:
        heard: The topics whose latest message came back.
        missing: Those whose latest message did not.
    """

    def __init__(self) -> None:
        self.heard: set[str] = set()
        self.missing: set[str] = set()
        self._awaited: dict[str, Callable[[], bool]] = {}
        self._due_s: dict[str, float] = {}

    def expect(self, topic: str, is_acknowledged: Callable[[], bool]) -> None:
        self._awaited.setdefault(topic, is_acknowledged)

    def hear(self, topic: str) -> None:
        if self._awaited.pop(topic, None) or topic in self.missing:
            self._due_s.pop(topic, None)
            self.missing.discard(topic)
            self.heard.add(topic)

    def check(self, now_s: float) -> None:
        """Call it now and then, to move what is overdue to `missing`."""
        for topic, is_acknowledged in list(self._awaited.items()):
            if is_acknowledged() and now_s >= self._due_s.setdefault(topic, now_s + PATIENCE_S):
                del self._awaited[topic], self._due_s[topic]
                self.heard.discard(topic)
                self.missing.add(topic)
