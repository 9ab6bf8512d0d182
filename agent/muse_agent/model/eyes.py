"""The eyes model as a wearer's profile adjusts it. It needs NumPy alone."""

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from muse_agent.dsp.features.alpha_and_dips import AlphaAndDips
from muse_agent.model.decision import Cusum, Release, Smoothing
from muse_agent.model.manifest import Manifest
from muse_agent.profile import EyesPart
from muse_agent.samples import Floats

CLOSED = "eyes_closed"
LABELS = CLOSED, "eyes_open"

# The log odds of closed eyes that one window gives at the wearer's closed level, and at a blink.
_CLOSED_LOG_ODDS, _BLINK_LOG_ODDS = 1.0, -4.0
_RELEASE_BELOW_DB = 2.0


def wearer_smoothing(level_db: float) -> Smoothing:
    """How the state follows a wearer whose own level is known.

    It closes sooner than the bundled model's does, and it outlasts more twitching of the lids.
    """
    release = Release(level_db - _RELEASE_BELOW_DB, amount=24.0, veto="blink", veto_weight=24.0)
    cusum = Cusum(CLOSED, "contrast_db", level_db, amount=10.0, max_excess=2.5, release=release)
    return Smoothing(
        time_constant_s=7.0, gain=6.0, max_odds=9.0, min_confidence=0.62, settle_s=0.25, proof=cusum
    )


class WearerModel:
    """Stands in for the bundled model, whose `manifest` it takes.

    It is a logistic rule that is centred between the wearer's two levels. If the part is not
    usable, both labels are always equally likely, so every answer is `uncertain`.
    """

    def __init__(self, manifest: Manifest, part: EyesPart) -> None:
        self.manifest = manifest
        self._weights, self._bias = np.zeros(2), 0.0
        if alpha := part.alpha if part.usable else None:
            self.manifest = structs.replace(
                manifest,
                features=(AlphaAndDips(alpha_hz=alpha.hz),),
                smoothing=wearer_smoothing(alpha.level_db),
            )
            slope = 2 * _CLOSED_LOG_ODDS / (alpha.closed_db - alpha.open_db)
            self._weights = np.array([slope, _BLINK_LOG_ODDS])
            self._bias = _CLOSED_LOG_ODDS - slope * alpha.closed_db

    def predict(self, inputs: Floats) -> NDArray[np.float32]:
        """The probabilities of `LABELS`, shape (ears, 2), from inputs of shape (ears, 2)."""
        # This is the logistic function, in a form that cannot overflow.
        lead = np.tanh((inputs @ self._weights + self._bias) / 2)
        return ((1 + np.outer(lead, (1, -1))) / 2).astype(np.float32)
