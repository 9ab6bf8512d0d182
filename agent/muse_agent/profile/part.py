"""What every part of a profile has: whether its output can be relied on for this wearer."""

from msgspec import Struct

from muse_agent.messages.control import VerdictName


class Part(Struct, kw_only=True, frozen=True):
    """What the set-up learned about one output, which stays silent unless it is `usable`.

    `reason` is a whole sentence for the wearer. With `retry` it says how to do better next
    time. Without `retry`, another attempt is unlikely to help, and it says why.
    """

    usable: bool
    reason: str | None = None
    retry: bool = False

    @property
    def verdict(self) -> VerdictName:
        if self.usable:
            return "dependable"
        return "try_again" if self.retry else "not_for_you"
