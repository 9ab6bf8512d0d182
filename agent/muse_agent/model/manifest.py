"""The manifest: the JSON in a model's ONNX metadata that says how to run it."""

from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from muse_agent.dsp.iir import LEAD_IN, make_filter
from muse_agent.dsp.spectrum import Windows
from muse_agent.errors import ModelError
from muse_agent.model.decision import Smoothing
from muse_agent.model.frontend import Frontend, Name
from muse_agent.samples import AUX, Floats

METADATA_KEY = "muse_edge_manifest"
# The feature `alpha_and_blinks`, `max_steady_uv` and the CUSUM (stored as `smoothing.proof`) need
# format 2. `trial`, the channel AUX and the CUSUM's `release` need format 3. Each feature states
# what it needs in its own `format_version`.
FORMAT_VERSION = 3


class Vector(Struct, frozen=True, forbid_unknown_fields=True):
    """One row of input, and the probabilities that training computed for it."""

    inputs: tuple[float, ...]
    probabilities: tuple[float, ...]


class Manifest(Frontend, frozen=True, kw_only=True):
    """A front end, and what the classifier behind it means.

    The graph takes float32 of shape (rows, columns). Its output `probabilities` has shape
    (rows, labels).

    Attributes:
        evaluation: How the model was scored, and what it scored.
        credit: Whose data it was trained on.
        probe_inputs: What `probe_inputs()` gave in training. Loading compares it with the result
            here, to check that the features are computed the same way.
    """

    format_version: int
    name: Name
    labels: Annotated[tuple[Name, ...], Meta(min_length=2, max_length=256)]
    smoothing: Smoothing = Smoothing()
    evaluation: dict[str, Any] = msgspec.field(default_factory=dict)
    credit: str = ""
    probe_inputs: tuple[float, ...]
    test_vectors: Annotated[tuple[Vector, ...], Meta(min_length=1, max_length=64)]

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self.labels)) < len(self.labels):
            raise ValueError("a label is named twice")
        self.smoothing.check(self.feature_names())
        shape = len(self.input_names()), len(self.labels)
        if any((len(v.inputs), len(v.probabilities)) != shape for v in self.test_vectors):
            raise ValueError("its test vectors do not fit its features and labels")


def lowest_format(frontend: Frontend, smoothing: Smoothing) -> int:
    """The oldest format that can hold these settings, so that older agents load what they can."""
    if frontend.trial or AUX in frontend.channels or (smoothing.proof and smoothing.proof.release):
        return 3
    settings = 2 if frontend.max_steady_uv or smoothing.proof else 1
    return max(settings, *(feature.format_version for feature in frontend.features))


class _Version(Struct):
    format_version: int


def parse_manifest(text: str | bytes) -> Manifest:
    """Read and validate a manifest, or raise ModelError."""
    try:
        version = msgspec.json.decode(text, type=_Version).format_version
        if version > FORMAT_VERSION:
            raise ModelError(
                f"the model has format {version}, and this version reads up to {FORMAT_VERSION}. "
                "Upgrade muse-edge."
            )
        if version < 1:
            raise ValueError(f"there is no format {version}")
        return msgspec.json.decode(text, type=Manifest)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise ModelError(f"the manifest is invalid ({error}). Export the model again.") from None


def probe_inputs(frontend: Frontend) -> Floats:
    """The flattened input that a fixed noise signal gives. Part of the format: do not change it."""
    n_channels, n_samples = len(frontend.channels), LEAD_IN + frontend.window_samples
    # An integer hash, since NumPy does not promise the same random stream in every version.
    state = np.arange(1, n_channels * n_samples + 1, dtype=np.uint32)
    for _ in range(3):
        state = (state ^ (state >> 15)) * np.uint32(2654435761)
    noise = (state / 2**32 - 0.5).reshape(n_channels, n_samples)
    uv = 40 * noise + 4 * noise.cumsum(axis=1)
    filtered = make_filter(frontend.filter, n_channels).process(uv)
    return frontend.inputs(Windows(filtered[:, LEAD_IN:])).ravel()
