"""The part of a profile that fits one gesture to one wearer."""

from typing import Annotated, Literal

from msgspec import Meta, field

from muse_agent.profile.part import Part

# What is measured of a burst. `processors/face/shapes.py` defines each for each gesture.
Feature = Literal[
    "size_uv",
    "length_s",
    "muscle",
    "calm_before",
    "calm_after",
    "suddenness",
    "steadiness",
    "brevity",
    "sharpness",
    "symmetry",
    "forehead_share",
    "ear_share",
    "purity",
    "rebound",
    "opposition",
]
Positive = Annotated[float, Meta(ge=1e-3, le=1e4)]


class GesturePart(Part, kw_only=True, frozen=True):
    """How this wearer's gesture differs from their ordinary activity.

    Attributes:
        limits: The least value of each feature that counts in full. A feature that is not named
            keeps its default limit.
        size_uv: The size of the wearer's typical gesture, which says how much noise would hide it.
        twice: Whether one gesture is too like ordinary activity, so that only two in a row count.
            `reason` then tells the wearer so, although the part is usable.
    """

    limits: dict[Feature, Positive] = field(default_factory=dict)
    size_uv: Positive | None = None
    twice: bool = False
