"""The wearer's profile: what the set-up learned about one person's eyes and gestures."""

from typing import Final

from msgspec import Struct

from muse_agent.messages import GestureType
from muse_agent.messages.control import Verdict
from muse_agent.profile.eyes import EyesPart
from muse_agent.profile.gestures import GesturePart
from muse_agent.profile.part import Part

__all__ = ["FORMAT_VERSION", "EyesPart", "GesturePart", "Part", "Profile"]

FORMAT_VERSION: Final = 1


class Profile(Struct, kw_only=True, frozen=True):
    """One part for each output that was set up. An output without a part uses the defaults."""

    format_version: int = FORMAT_VERSION
    eyes: EyesPart | None = None
    gestures: dict[GestureType, GesturePart] = {}

    @property
    def parts(self) -> dict[str, Part]:
        """The parts that are present, under `eyes` or the name of their gesture."""
        eyes: dict[str, Part] = {"eyes": self.eyes} if self.eyes else {}
        return eyes | {str(kind): part for kind, part in self.gestures.items()}

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """The verdict on each of `parts`."""
        return {
            name: Verdict(verdict=part.verdict, reason=part.reason)
            for name, part in self.parts.items()
        }
