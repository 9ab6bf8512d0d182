"""Answers for one window of a stream at a time."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from muse_agent.detectors.contact import Fault
from muse_agent.dsp.history import History
from muse_agent.dsp.spectrum import Windows
from muse_agent.errors import ModelError
from muse_agent.messages import Reason
from muse_agent.model.decision import Evidence
from muse_agent.model.manifest import Manifest
from muse_agent.samples import Floats


class Classifier(Protocol):
    """`runner.Model`, named by its shape so that the pure core needs no onnxruntime."""

    manifest: Manifest

    def predict(self, inputs: Floats) -> NDArray[np.float32]: ...


class Answer(NamedTuple):
    label: str | None
    reason: Reason | None
    confidence: float | None = None
    probabilities: dict[str, float] | None = None


class Predictor:
    """Classifies the newest window of a history of `channels`, and smooths the evidence."""

    def __init__(self, model: Classifier, channels: tuple[str, ...]) -> None:
        manifest = model.manifest
        if absent := [name for name in manifest.channels if name not in channels]:
            raise ModelError(
                f"the model reads {', '.join(absent)}, but the signal has {', '.join(channels)}. "
                "Train it on those channels."
            )
        self._model = model
        self._rows = [channels.index(name) for name in manifest.channels]
        self.evidence = Evidence(manifest.smoothing, manifest.hop_samples)

    def answer(self, sample: int, history: History) -> Answer:
        """`history` must end at `sample` and hold a whole window."""
        manifest = self._model.manifest
        n = manifest.window_samples
        windows = Windows(history.filtered_uv[self._rows, -n:])
        raw_uv = history.raw_uv[self._rows, -n:]
        faults = manifest.row_faults(raw_uv, windows.uv).tolist()
        if mildest := min(faults):
            return Answer(None, "artifact" if mildest == Fault.ARTIFACT else "no_contact")
        by_row = self._model.predict(manifest.inputs(windows)).tolist()
        rows = [row for row, fault in zip(by_row, faults, strict=True) if not fault]
        # A classifier can overflow on a window unlike any it was trained on; NaN fails this too.
        if not all(0.99 < sum(row) < 1.01 for row in rows):
            return Answer(None, "artifact")
        smoothed = self.evidence.update(sample, rows)
        confidence = max(smoothed)
        probabilities = dict(zip(manifest.labels, smoothed, strict=True))
        if confidence < manifest.smoothing.min_confidence:
            return Answer(None, "uncertain", confidence, probabilities)
        return Answer(manifest.labels[smoothed.index(confidence)], None, confidence, probabilities)
