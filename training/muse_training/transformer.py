"""A recipe's features as a step of a scikit-learn pipeline."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from muse_agent.dsp.iir import LEAD_IN, make_filter
from muse_agent.dsp.spectrum import Windows
from muse_agent.samples import RATE_HZ, Floats
from muse_training.api import RecipeLike, as_recipe
from muse_training.datasets.signals import numbered

# Samples in one batch, which keeps the features' copies small.
_BATCH_SAMPLES = 2**20
# No EEG in µV stays under this, and all EEG in volts does.
_LEAST_PEAK_UV = 0.005


class FeatureTransformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """From windows of shape (windows, channels, samples) to features, channel after channel.

    The windows are in µV at 256 Hz, and of any one length. The recipe's cleaning and features run
    on them with the agent's own code. Nothing is learnt but the shape, and no window is rejected.

    Args:
        recipe: A loaded recipe, a built-in one's name, or a file.
        raw: Whether the windows still need the recipe's filter, as epochs from elsewhere may.
            Each then has its start mirrored for the filter to settle on.
        channels: Their names, for the features' names. By default the recipe's if it has as many.
    """

    def __init__(
        self,
        recipe: RecipeLike = "personal",
        raw: bool = False,
        channels: Sequence[str] | None = None,
    ) -> None:
        self.recipe = recipe
        self.raw = raw
        self.channels = channels

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Take note of the windows' shape. Raises ValueError if the features cannot use it."""
        _, n_channels, n_samples = _checked(X).shape
        recipe = as_recipe(self.recipe)
        named = not isinstance(recipe.channels, str) and len(recipe.channels) == n_channels
        usual = recipe.channels if named else numbered(n_channels)
        channels = tuple(usual if self.channels is None else self.channels)
        if len(channels) != n_channels:
            raise ValueError(f"channels names {len(channels)}, and X has {n_channels}")
        sized = structs.replace(recipe, window_s=n_samples / RATE_HZ, candidates=(), trial=None)
        self.frontend_ = structs.replace(sized.frontend(channels), each_channel=False)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Shape (windows, features)."""
        check_is_fitted(self)
        uv, frontend = _checked(X), self.frontend_
        if uv.shape[1:] != (shape := (len(frontend.channels), frontend.window_samples)):
            raise ValueError(f"X has (channels, samples) of {uv.shape[1:]}, and fit had {shape}")
        size = max(1, _BATCH_SAMPLES // uv[0].size)
        batches = np.split(uv, range(size, len(uv), size))
        return np.vstack([frontend.inputs(Windows(self._filtered(b)))[:, 0] for b in batches])

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """The features' names, each in the form CHANNEL_FEATURE."""
        check_is_fitted(self)
        return np.array(self.frontend_.input_names(), object)

    def _filtered(self, uv: Floats) -> Floats:
        if not self.raw:
            return uv
        rows = np.pad(uv.reshape(-1, uv.shape[-1]), ((0, 0), (LEAD_IN, 0)), mode="reflect")
        filtered = make_filter(self.frontend_.filter, len(rows)).process(rows)
        return filtered[:, LEAD_IN:].reshape(uv.shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


def _checked(X: ArrayLike) -> Floats:
    uv: Floats = check_array(X, dtype=np.float64, ensure_2d=False, allow_nd=True)
    if uv.ndim != 3 or not uv.size or uv.shape[2] < 32:
        raise ValueError(
            f"X has shape {uv.shape}. Give (windows, channels, samples) with 32 samples or more, "
            "as load_windows does"
        )
    if 0 < max(uv.max(), -uv.min()) < _LEAST_PEAK_UV:
        raise ValueError("X seems to be in volts. Multiply it by 1e6, for µV")
    return uv
