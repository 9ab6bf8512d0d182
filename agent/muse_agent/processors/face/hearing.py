"""Works out which gestures the present noise would hide, and which electrodes are to blame."""

from collections import deque
from collections.abc import Mapping, Sequence
from math import prod, sqrt
from statistics import median

from muse_agent.dsp.recent import RecentSignal
from muse_agent.messages import Contact, GestureType
from muse_agent.processors.face import shapes
from muse_agent.processors.face.muscle import Muscle
from muse_agent.processors.face.rules import Rule
from muse_agent.samples import CHANNELS, EARS, RATE_HZ

_FOREHEAD = CHANNELS[shapes.FOREHEAD]
# The noise is the median of this many seconds, so that a gesture or a blink is not part of it.
_SECONDS, _LEAST_SECONDS = 7, 3
# The muscle of a calm face is about this many times its lower quartile.
_REST_PEAKS = 1.4
# A clench that neither side of the forehead can show must be this much clearer at the ears.
_WITHOUT_FOREHEAD = 1.5
# A gesture counts as hidden once noise alone gives it this `Rule.shortfall`. The warning ends only
# below the second figure, so that it does not flicker.
_HIDDEN, _HEARD_AGAIN = 0.7, 0.5


class Hearing:
    """Predicts the feature `calm_before` of each gesture from its expected size and the noise.

    Attributes:
        unheard: The hidden gestures, each with the electrodes to adjust.
    """

    def __init__(self) -> None:
        self.unheard: dict[str, list[str]] = {}
        self._noise_uv: deque[dict[GestureType, list[float]]] = deque(maxlen=_SECONDS)

    def update(
        self,
        rules: Mapping[GestureType, Rule],
        muscle: Muscle,
        recent: RecentSignal,
        contact: Mapping[str, Contact],
    ) -> None:
        """Call once a second."""
        if recent.usable >= RATE_HZ:
            second_uv = recent.filtered_uv[:, None, -RATE_HZ:]
            self._noise_uv.append(
                {
                    "clench": (_REST_PEAKS * muscle.rest_uv[:, 0]).tolist(),
                    "bite": shapes.largest_step_uv(second_uv).tolist(),
                    "eyebrow_raise": shapes.rms_uv(second_uv).tolist(),
                }
            )
        unheard: dict[str, list[str]] = {}
        for gesture, rule in rules.items():
            needed = CHANNELS if gesture == "eyebrow_raise" else EARS
            poor = {name for name in needed if contact.get(name) == "bad"}
            poor.update(self._too_noisy(gesture, rule))
            if poor and rule.part.usable:
                unheard[gesture] = [name for name in CHANNELS if name in poor]
        self.unheard = unheard

    def _too_noisy(self, gesture: GestureType, rule: Rule) -> Sequence[str]:
        """The electrodes whose noise hides that gesture, if it is hidden."""
        if len(self._noise_uv) < _LEAST_SECONDS:
            return ()
        seconds_uv = zip(*(second[gesture] for second in self._noise_uv), strict=True)
        noise_uv = dict(zip(CHANNELS, map(median, seconds_uv), strict=True))
        least, tolerance = rule.limits["calm_before"]
        shortfall = _HEARD_AGAIN if gesture in self.unheard else _HIDDEN
        most_uv = rule.size_uv / least * tolerance**shortfall
        pair = _FOREHEAD if gesture == "eyebrow_raise" else EARS
        pair_uv = sqrt(prod(noise_uv[name] for name in pair))
        if pair_uv > most_uv:
            return [name for name in pair if noise_uv[name] > most_uv]
        if gesture == "clench" and min(noise_uv[name] for name in _FOREHEAD) > most_uv:
            return _FOREHEAD if _WITHOUT_FOREHEAD * pair_uv > most_uv else ()
        return ()
