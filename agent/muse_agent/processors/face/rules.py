"""The rule that says whether a measured burst is a gesture, and its default limits.

Each feature has a limit and a tolerance. A feature at or over its limit costs nothing. One that
falls short by the factor of its tolerance is enough to reject the burst, and smaller shortfalls are
combined as the root of their summed squares. So one odd feature is forgiven, but several are not.
"""

from collections.abc import Collection, Mapping
from math import hypot, log
from typing import NamedTuple

from muse_agent.messages import GestureType
from muse_agent.processors.face.bursts import Burst
from muse_agent.processors.face.shapes import Features
from muse_agent.profile.gestures import Feature, GesturePart
from muse_agent.samples import RATE_HZ


class Limit(NamedTuple):
    """A feature should reach `least`. At `least / tolerance` it rejects the burst by itself."""

    least: float
    tolerance: float


# docs/gestures.md says which recordings these were tuned on.
LIMITS: dict[GestureType, dict[Feature, Limit]] = {
    "clench": {
        "size_uv": Limit(6.0, 2.5),
        "length_s": Limit(0.8, 1.25),
        "muscle": Limit(1.8, 1.5),
        "calm_before": Limit(3.9, 1.7),
        "calm_after": Limit(2.4, 1.7),
        "steadiness": Limit(0.73, 1.2),
        "forehead_share": Limit(0.44, 1.5),
        "purity": Limit(0.46, 1.5),
    },
    "bite": {
        "size_uv": Limit(300.0, 3.0),
        "muscle": Limit(5.5, 1.6),
        "calm_before": Limit(8.0, 3.5),
        "calm_after": Limit(4.2, 2.4),
        "brevity": Limit(0.26, 1.3),
        "sharpness": Limit(2.0, 4.5),
        "steadiness": Limit(0.37, 1.35),
        "symmetry": Limit(2.5, 1.7),
        "forehead_share": Limit(0.24, 2.3),
        "ear_share": Limit(7.0, 1.6),
        "purity": Limit(9.5, 1.6),
    },
    "eyebrow_raise": {
        "size_uv": Limit(650.0, 2.8),
        "muscle": Limit(7.0, 2.8),
        "calm_before": Limit(28.0, 3.8),
        "calm_after": Limit(5.0, 3.0),
        "suddenness": Limit(14.0, 4.0),
        "purity": Limit(4.5, 1.5),
        "rebound": Limit(1.1, 1.8),
        "forehead_share": Limit(0.65, 2.0),
        "opposition": Limit(1.5, 3.0),
    },
}
# The features that grow when the same gesture is made more firmly. The others are its shape.
STRENGTH: Collection[Feature] = {"size_uv", "muscle", "calm_before", "calm_after", "suddenness"}
_MOST_FORGIVEN = 2.0
# Without a profile, a warning about the fit assumes a gesture a little weaker than the real trials.
_USUAL_SIZE_UV: dict[GestureType, float] = {"clench": 9.0, "bite": 400.0, "eyebrow_raise": 650.0}

# For this many samples after a gesture's peak, the signal still swings from it.
SETTLING = 5 * RATE_HZ // 4
# Two gestures are in a row if the second starts within this many samples of the first one's end.
_IN_A_ROW = 4 * RATE_HZ


class Rule:
    """The limits of one gesture: a profile's where it has them, and otherwise the defaults.

    The limits on strength are divided by `sensitivity`. Those on shape are not.

    Attributes:
        size_uv: How large this wearer's gesture is expected to be.
    """

    def __init__(
        self, gesture: GestureType, part: GesturePart | None = None, sensitivity: float = 1.0
    ) -> None:
        self.part = part = part or GesturePart(usable=True)
        self.limits = {
            name: Limit(
                part.limits.get(name, least) / (sensitivity if name in STRENGTH else 1), tolerance
            )
            for name, (least, tolerance) in LIMITS[gesture].items()
        }
        self.size_uv = part.size_uv or _USUAL_SIZE_UV[gesture]
        self._strong = {
            name: max(default.least, self.limits[name].least)
            for name, default in LIMITS[gesture].items()
            if name in STRENGTH
        }

    def shortfall(self, features: Features) -> float:
        """How far those features fall short of their limits. Under 1 is a match."""
        # Bursts that only resemble a gesture are faint, so one that is strong in every way may be
        # odder in shape. Length is not forgiven, since strong bursts too short for a clench are
        # common.
        surplus = min(features[name] / least for name, least in self._strong.items())
        forgiven = min(max(surplus, 1), _MOST_FORGIVEN)
        return hypot(
            *(
                log(least / max(features[name], 1e-9), tolerance)
                / (1 if name == "length_s" else forgiven)
                for name, (least, tolerance) in self.limits.items()
                if features[name] < least
            )
        )


class Matcher:
    """Follows the bursts of one stream in order, and says which of them give a gesture.

    Attributes:
        last_peak: The sample at which the latest match peaked, even if it gave no gesture.
    """

    def __init__(self, rules: Mapping[GestureType, Rule]) -> None:
        self.rules = rules
        self.last_peak = -SETTLING
        self._first: Burst | None = None

    def gives_gesture(self, burst: Burst) -> bool:
        """Take the next burst. The first of a pair gives none, nor does a part that is unusable."""
        rule = self.rules.get(burst.gesture)
        if (
            not rule
            or burst.peak - self.last_peak < SETTLING
            or rule.shortfall(burst.features) >= 1
        ):
            return False
        self.last_peak = burst.peak
        first, self._first = self._first, None
        if rule.part.twice and not (
            first and first.gesture == burst.gesture and burst.start - first.end <= _IN_A_ROW
        ):
            self._first = burst
            return False
        return rule.part.usable
