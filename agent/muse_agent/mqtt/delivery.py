"""Notices which topics a broker does not pass on.

In MQTT 3.1.1 a broker acknowledges a forbidden message like any other, and drops it. The only sign
is that the sender, subscribed to its own topic, does not get the message back: there is no echo.
"""

from collections.abc import Callable, Collection

from muse_agent.mqtt import problems
from muse_agent.mqtt.settings import Address

# Counted from the acknowledgement, so that a stalled network is not taken for a denial.
PATIENCE_S = 2.0


class Delivery:
    """Tracks which topics get through on one connection.

    Attributes:
        heard: The topics whose latest message came back.
        missing: Those whose latest message did not, or was refused.
        too_large: The size in bytes of each topic's latest message, if the broker cannot take it.
    """

    def __init__(self) -> None:
        self.heard: set[str] = set()
        self.missing: set[str] = set()
        self.too_large: dict[str, int] = {}
        self._awaited: dict[str, Callable[[], bool]] = {}
        self._due_s: dict[str, float] = {}

    def expect(self, topic: str, is_acknowledged: Callable[[], bool]) -> None:
        self._awaited.setdefault(topic, is_acknowledged)

    def hear(self, topic: str) -> None:
        if self._awaited.pop(topic, None) or topic in self.missing:
            self._due_s.pop(topic, None)
            self.missing.discard(topic)
            self.heard.add(topic)

    def acknowledge(self, topic: str, accepted: bool) -> None:
        """Note whether an MQTT 5 broker said that it accepted a message."""
        if accepted:
            self.missing.discard(topic)
        else:
            self.missing.add(topic)

    def check(self, now_s: float) -> None:
        """Call it now and then, to move what is overdue to `missing`."""
        for topic, is_acknowledged in list(self._awaited.items()):
            if is_acknowledged() and now_s >= self._due_s.setdefault(topic, now_s + PATIENCE_S):
                del self._awaited[topic], self._due_s[topic]
                self.heard.discard(topic)
                self.missing.add(topic)

    def failing(self) -> set[str]:
        return self.missing | self.too_large.keys()

    def describe(self, address: Address, topics: Collection[str]) -> str | None:
        """Why these failing topics do not arrive, and the fix, in one line."""
        sizes_bytes = {t: self.too_large[t] for t in sorted(topics) if t in self.too_large}
        causes = [problems.too_large(address, sizes_bytes)] if sizes_bytes else []
        if denied := sorted(set(topics) - sizes_bytes.keys()):
            causes.append(problems.denied(address, denied))
        return " Also, ".join(causes) or None
