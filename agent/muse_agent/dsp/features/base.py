"""The base class of the features. Each holds its settings and computes its values."""

from typing import ClassVar

from msgspec import Struct

from muse_agent.dsp.spectrum import Windows
from muse_agent.samples import Floats


class Feature(Struct, tag_field="kind", frozen=True, forbid_unknown_fields=True):
    """Computes some values for each channel of a window.

    Give every setting bounds, because settings are read from model files, which anyone can write.

    Attributes:
        format_version: The first format of the model file that knows this feature.
    """

    format_version: ClassVar[int] = 1

    def names(self, n_samples: int) -> list[str]:
        """One name for each value. Raises ValueError if the window is too short."""
        raise NotImplementedError

    def compute(self, windows: Windows) -> Floats:
        """Finite values, shape (..., channels, len(names)), for any leading shape."""
        raise NotImplementedError
