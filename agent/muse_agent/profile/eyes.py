"""The part of a profile that fits the eyes model to one wearer."""

from typing import Annotated

from msgspec import Meta, Struct

from muse_agent.dsp.features.alpha_and_dips import AlphaHz
from muse_agent.profile.part import Part

_Decibels = Annotated[float, Meta(ge=-60, le=60)]


class Alpha(Struct, kw_only=True, frozen=True):
    """One wearer's alpha rhythm, as the `contrast_db` of the feature `alpha_and_dips` shows it.

    Attributes:
        hz: The middle of the band in which closing the eyes shows best.
        open_db: The median with open eyes, between blinks, averaged over the ears.
        closed_db: The same with closed eyes.
        level_db: The state closes when the better ear stays above this.
    """

    hz: AlphaHz
    open_db: _Decibels
    closed_db: _Decibels
    level_db: _Decibels

    def __post_init__(self) -> None:
        if self.closed_db <= self.open_db:
            raise ValueError("closed_db must be above open_db")


class EyesPart(Part, kw_only=True, frozen=True):
    """How this wearer's closed eyes differ from their open eyes. A usable part has `alpha`."""

    alpha: Alpha | None = None

    def __post_init__(self) -> None:
        if self.usable and self.alpha is None:
            raise ValueError("a usable part for the eyes needs its alpha")
