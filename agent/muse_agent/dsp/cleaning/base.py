"""The base class of the cleaning steps."""

from msgspec import Struct

from muse_agent.samples import Floats


class Cleaner(Struct, tag_field="kind", frozen=True, forbid_unknown_fields=True):
    """Changes each window from that window alone, so live and training results are the same."""

    def apply(self, uv: Floats) -> Floats:
        """A cleaned copy of `uv`, shape (..., channels, samples)."""
        raise NotImplementedError
