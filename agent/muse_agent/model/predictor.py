"""Answers for one window of a stream at a time."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.contact import filled_share
from muse_agent.dsp.iir import LEAD_IN
from muse_agent.dsp.recent import RecentSignal
from muse_agent.dsp.spectrum import Windows
from muse_agent.messages import Reason
from muse_agent.model.decision import Evidence, FeatureValues
from muse_agent.model.manifest import Manifest
from muse_agent.model.trial import FAULT_REASONS
from muse_agent.samples import Floats


class Classifier(Protocol):
    """The interface of `runner.Model`, so that the pure core need not import onnxruntime."""

    manifest: Manifest

    def predict(self, inputs: Floats) -> NDArray[np.float32]: ...


class Answer(NamedTuple):
    """`feature_values` is what the model's CUSUM reads, if it has one and the window was usable."""

    label: str | None
    reason: Reason | None
    confidence: float | None = None
    probabilities: dict[str, float] | None = None
    feature_values: FeatureValues | None = None


class Predictor:
    """Classifies the newest window of a signal that has `channels`, and smooths the evidence."""

    def __init__(self, model: Classifier, channels: tuple[str, ...]) -> None:
        manifest = model.manifest
        self._model = model
        self._rows = np.array([channels.index(name) for name in manifest.channels])
        self.evidence = Evidence(manifest.smoothing, manifest.hop_samples)
        names, cusum = manifest.feature_names(), manifest.smoothing.proof
        # A row of the input repeats the features once for each of its channels.
        self._cusum_columns = [
            slice(names.index(name), None, len(names)) for name in (cusum.features if cusum else ())
        ]

    def filled(self, recent: RecentSignal) -> float:
        """The share of the newest window, on the model's channels, that was not measured."""
        n = self._model.manifest.window_samples
        return 0.0 if recent.holes is None else filled_share(recent.holes[self._rows, -n:])

    def answer(self, sample: int, recent: RecentSignal) -> Answer:
        """`recent` must end at `sample` and hold a whole window."""
        manifest = self._model.manifest
        n = manifest.window_samples
        windows = Windows(recent.filtered_uv[:, -n:].take(self._rows, axis=0))
        raw_uv = recent.raw_uv[:, -n:].take(self._rows, axis=0)
        holes = None if recent.holes is None else recent.holes[self._rows, -LEAD_IN - n :]
        faults = manifest.row_faults(raw_uv, windows.uv, holes)
        if mildest := min(faults):
            return Answer(None, FAULT_REASONS[mildest])
        inputs = manifest.inputs(windows)
        usable = [row for row, fault in enumerate(faults) if not fault]
        by_row = self._model.predict(inputs).tolist()
        rows = [by_row[row] for row in usable]
        # A classifier can overflow on a window unlike any it was trained on. NaN fails this too.
        if not all(0.99 < sum(row) < 1.01 for row in rows):
            return Answer(None, "artifact")
        smoothed = self.evidence.update(sample, rows)
        confidence = max(smoothed)
        probabilities = dict(zip(manifest.labels, smoothed, strict=True))
        values = self._feature_values(inputs, usable)
        if confidence < manifest.smoothing.min_confidence:
            return Answer(None, "uncertain", confidence, probabilities, values)
        label = manifest.labels[smoothed.index(confidence)]
        return Answer(label, None, confidence, probabilities, values)

    def _feature_values(self, inputs: Floats, usable: list[int]) -> FeatureValues | None:
        """The highest value on any usable channel of each feature that the CUSUM reads."""
        if not self._cusum_columns:
            return None
        rows = [inputs[row].tolist() for row in usable]
        return FeatureValues(*(max(max(row[at]) for row in rows) for at in self._cusum_columns))
