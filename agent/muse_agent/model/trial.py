"""One answer for one marked trial. The agent and training both run this code."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from muse_agent.dsp.contact import Fault, filled_share
from muse_agent.dsp.iir import LEAD_IN
from muse_agent.dsp.spectrum import Windows
from muse_agent.model.frontend import Frontend, WindowTable
from muse_agent.model.manifest import Manifest
from muse_agent.samples import Floats

EpochReason = Literal["artifact", "no_contact", "gap", "uncertain"]

FAULT_REASONS: dict[int, EpochReason] = {
    Fault.ARTIFACT: "artifact",
    Fault.NO_CONTACT: "no_contact",
    Fault.GAP: "gap",
}
# Keeps the logarithm finite when a classifier is quite sure.
_LEAST_PROBABILITY = 1e-7


class TrialAnswer(NamedTuple):
    """A label or a reason for none. `filled` is the share of the epoch that was not measured."""

    label: str | None
    reason: EpochReason | None
    confidence: float | None = None
    probabilities: dict[str, float] | None = None
    filled: float = 0.0


def answer_trial(
    manifest: Manifest,
    predict: Callable[[Floats], NDArray[np.float32]],
    raw_uv: Floats,
    filtered_uv: Floats,
    holes: NDArray[np.uint8] | None = None,
) -> TrialAnswer:
    """Classify one epoch. Nothing is remembered from one trial to the next.

    Args:
        predict: The model's classifier, from (rows, columns) to (rows, labels).
        raw_uv: The epoch on `manifest.channels`, shape (channels, samples).
        filtered_uv: The same samples, cut from the continuously filtered signal.
        holes: The `Hole` of each value, starting `LEAD_IN` samples before the epoch.
    """
    filled = 0.0 if holes is None else filled_share(holes[:, LEAD_IN:])
    table = epoch_windows(manifest, raw_uv, filtered_uv, holes)
    if mildest := int(table.faults.min()):
        return TrialAnswer(None, FAULT_REASONS[mildest], filled=filled)
    usable = table.faults == Fault.NONE
    by_row = np.ones((*usable.shape, len(manifest.labels)))
    by_row[usable] = predict(table.inputs[usable])
    # A classifier can overflow on a window unlike any that it was trained on. NaN fails this too.
    if not (np.abs(by_row[usable].sum(axis=-1) - 1) < 0.01).all():
        return TrialAnswer(None, "artifact", filled=filled)
    shares = combine(manifest, by_row, usable).tolist()
    confidence, probabilities = max(shares), dict(zip(manifest.labels, shares, strict=True))
    if confidence < manifest.smoothing.min_confidence:
        return TrialAnswer(None, "uncertain", confidence, probabilities, filled)
    label = manifest.labels[shares.index(confidence)]
    return TrialAnswer(label, None, confidence, probabilities, filled)


def window_starts(frontend: Frontend) -> range:
    """Where each window of a trial model begins, in samples from the start of the epoch."""
    length = frontend.trial.length_samples if frontend.trial else frontend.window_samples
    return range(0, length - frontend.window_samples + 1, frontend.hop_samples)


def epoch_windows(
    frontend: Frontend, raw_uv: Floats, filtered_uv: Floats, holes: NDArray[np.uint8] | None = None
) -> WindowTable:
    """The windows of one epoch, as `answer_trial` takes it. `sample` counts from its start."""
    size, starts = frontend.window_samples, np.array(window_starts(frontend))
    windows = sliding_window_view(filtered_uv, size, axis=1).swapaxes(0, 1)[starts]
    faults = [
        frontend.row_faults(
            raw_uv[:, at : at + size],
            window,
            None if holes is None else holes[:, at : at + LEAD_IN + size],
        )
        for at, window in zip(starts.tolist(), windows, strict=True)
    ]
    inputs = frontend.inputs(Windows(windows))
    return WindowTable(starts + size, inputs, np.array(faults, np.int_), np.zeros_like(starts))


def combine(frontend: Frontend, by_row: Floats, usable: NDArray[np.bool_]) -> Floats:
    """A trial's probabilities, shape (labels,), from those of shape (windows, rows, labels).

    The usable rows of a window are pooled by their geometric mean. Where an epoch holds several
    windows, each usable one casts a vote, and the result is the share of the votes. The windows'
    mean probabilities count as one more vote, which breaks a tie but cannot overturn a majority.
    """
    kept = usable.any(axis=1)
    logs = np.log(np.maximum(by_row[kept], _LEAST_PROBABILITY))
    odds = np.exp(logs.mean(axis=1, where=usable[kept, :, None]))
    by_window = odds / odds.sum(axis=1, keepdims=True)
    shares: Floats = by_window.mean(axis=0)
    if len(window_starts(frontend)) > 1:
        votes = np.bincount(by_window.argmax(axis=1), minlength=len(shares))
        shares = (votes + shares) / (len(by_window) + 1)
    return shares
