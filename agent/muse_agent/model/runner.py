"""Loads a model file and runs it. The only module that imports onnxruntime."""

from pathlib import Path

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from muse_agent.errors import ModelError
from muse_agent.model.manifest import METADATA_KEY, parse_manifest, probe_inputs
from muse_agent.samples import Floats

BUNDLED_MODEL = Path(__file__).with_name("eyes.onnx")
MAX_MODEL_BYTES = 64 * 2**20
PROBABILITY_TOLERANCE = 1e-3
_MISFIT = "the model's graph does not fit its manifest. Export it again."


class Model:
    """A classifier that has passed its own test vectors on this machine.

    Attributes:
        is_bundled: Whether it is the bundled eyes model or an exact copy, which a profile adjusts.

    Raises:
        ModelError: If `data` is corrupt, too new, or computes other values than in training.
    """

    def __init__(self, data: bytes) -> None:
        options = onnxruntime.SessionOptions()
        # More threads spin between calls, and cost a third of a core on some models.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(
                data, options, providers=["CPUExecutionProvider"], enable_fallback=False
            )
            text = self._session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
            self._input = self._session.get_inputs()[0].name
        except Exception:  # onnxruntime's errors share no other base
            raise ModelError("this is not a whole ONNX model. Copy or export it again.") from None
        if text is None:
            raise ModelError("the model has no muse-edge manifest. Make one with 'muse-train fit'.")
        self.manifest = parse_manifest(text)
        self._check()
        self.is_bundled = data == _bundled_bytes()

    def predict(self, inputs: Floats) -> NDArray[np.float32]:
        """Probabilities of shape (rows, labels) for inputs of shape (rows, columns)."""
        feed = {self._input: inputs.astype(np.float32)}
        probabilities: NDArray[np.float32] = self._session.run(["probabilities"], feed)[0]
        return probabilities

    def _check(self) -> None:
        manifest = self.manifest
        probe, stored = probe_inputs(manifest), np.array(manifest.probe_inputs)
        if probe.shape != stored.shape or not np.allclose(probe, stored, rtol=1e-4, atol=1e-4):
            raise ModelError("the model's features come out differently here. Export it again.")
        expected = np.array([vector.probabilities for vector in manifest.test_vectors])
        try:
            found = self.predict(np.array([vector.inputs for vector in manifest.test_vectors]))
        except Exception as error:
            if "alloc" in str(error).lower():
                raise ModelError(
                    "the model needs more memory than it can have here. Train a smaller one."
                ) from None
            raise ModelError(_MISFIT) from None
        if found.shape != expected.shape:
            raise ModelError(_MISFIT)
        if not np.allclose(found, expected, rtol=0, atol=PROBABILITY_TOLERANCE):
            raise ModelError(
                "the model fails its own test vectors. Export it again, or upgrade onnxruntime."
            )


def _bundled_bytes() -> bytes | None:
    try:
        return BUNDLED_MODEL.read_bytes()
    except OSError:
        return None


def load_model(path: Path | str | None = None) -> Model:
    """The model at `path`, or the bundled eyes model. Raises ModelError."""
    path = Path(path or BUNDLED_MODEL)
    try:
        if path.stat().st_size > MAX_MODEL_BYTES or not path.is_file():
            raise ModelError(f"give an .onnx file of at most {MAX_MODEL_BYTES >> 20} MB.")
        return Model(path.read_bytes())
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror}. Check the model's path.") from None
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
