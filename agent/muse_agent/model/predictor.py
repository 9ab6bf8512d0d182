"""Answers for one window of a stream at a time."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.contact import Fault, filled_share
from muse_agent.dsp.iir import LEAD_IN
from muse_agent.dsp.recent import RecentSignal
from muse_agent.dsp.spectrum import Windows
from muse_agent.errors import ModelError
from muse_agent.messages import Reason
from muse_agent.model.decision import Evidence
from muse_agent.model.manifest import Manifest
from muse_agent.samples import Floats

_REASONS: dict[int, Reason] = {
    Fault.ARTIFACT: "artifact",
    Fault.NO_CONTACT: "no_contact",
    Fault.GAP: "gap",
}


class Classifier(Protocol):
    """`runner.Model`, named by its shape so that the pure core needs no onnxruntime."""

    manifest: Manifest

    def predict(self, inputs: Floats) -> NDArray[np.float32]: ...


class Answer(NamedTuple):
    """`sign` is the value of the feature that the model's proof reads, if it has one."""

    label: str | None
    reason: Reason | None
    confidence: float | None = None
    probabilities: dict[str, float] | None = None
    sign: float | None = None


class Predictor:
    """Classifies the newest window of a recent of `channels`, and smooths the evidence."""

    def __init__(self, model: Classifier, channels: tuple[str, ...]) -> None:
        manifest = model.manifest
        if absent := [name for name in manifest.channels if name not in channels]:
            raise ModelError(
                f"the model reads {', '.join(absent)}, but the signal has {', '.join(channels)}. "
                "Train it on those channels."
            )
        self._model = model
        self._rows = np.array([channels.index(name) for name in manifest.channels])
        self.evidence = Evidence(manifest.smoothing, manifest.hop_samples)
        self._sign_columns = slice(0)
        if proof := manifest.smoothing.proof:
            names = manifest.feature_names()
            # A row holds one run of these for each of its channels.
            self._sign_columns = slice(names.index(proof.feature), None, len(names))

    def filled(self, recent: RecentSignal) -> float:
        """The share of the newest window, on the model's channels, that was not measured."""
        n = self._model.manifest.window_samples
        return 0.0 if recent.holes is None else filled_share(recent.holes[self._rows, -n:])

    def answer(self, sample: int, recent: RecentSignal) -> Answer:
        """`recent` must end at `sample` and hold a whole window."""
        manifest = self._model.manifest
        n = manifest.window_samples
        windows = Windows(recent.filtered_uv[self._rows, -n:])
        raw_uv = recent.raw_uv[self._rows, -n:]
        holes = None if recent.holes is None else recent.holes[self._rows, -LEAD_IN - n :]
        faults = manifest.row_faults(raw_uv, windows.uv, holes)
        if mildest := min(faults):
            return Answer(None, _REASONS[mildest])
        inputs = manifest.inputs(windows)
        by_row = self._model.predict(inputs).tolist()
        signs_by_row = inputs[:, self._sign_columns].tolist()
        rows, signs = [], []
        for fault, row, row_signs in zip(faults, by_row, signs_by_row, strict=True):
            if fault:
                continue
            # A classifier can overflow on a window unlike any it was trained on; NaN fails too.
            if not 0.99 < sum(row) < 1.01:
                return Answer(None, "artifact")
            rows.append(row)
            signs += row_signs
        smoothed = self.evidence.update(sample, rows)
        confidence = max(smoothed)
        sign = max(signs) if signs else None
        probabilities = dict(zip(manifest.labels, smoothed, strict=True))
        if confidence < manifest.smoothing.min_confidence:
            return Answer(None, "uncertain", confidence, probabilities, sign)
        label = manifest.labels[smoothed.index(confidence)]
        return Answer(label, None, confidence, probabilities, sign)
