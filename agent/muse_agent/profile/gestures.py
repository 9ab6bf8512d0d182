"""The part of a profile that fits one gesture to one wearer."""

from muse_agent.profile.part import Part


class GesturePart(Part, kw_only=True, frozen=True):
    """How this wearer's gesture differs from their ordinary activity."""
