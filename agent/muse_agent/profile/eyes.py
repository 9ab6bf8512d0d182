"""The part of a profile that fits the eyes model to one wearer."""

from muse_agent.profile.part import Part


class EyesPart(Part, kw_only=True, frozen=True):
    """How this wearer's closed eyes differ from their open eyes."""
