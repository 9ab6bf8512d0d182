"""Finds a block of a wearer's recordings that disagrees with the others of its label.

A missed cue or a slipped electrode in one block can spoil a model that learns from a dozen. Such a
block shows in two ways: the other blocks agree among themselves once it is left out, and a model of
those gives it the wrong label. That takes a fit for each pair of blocks, so the fits are linear
discriminants, which need only each block's mean and covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from sklearn.utils.extmath import randomized_svd

from muse_agent.samples import Floats
from muse_training.classifiers.base import Ints
from muse_training.windows.examples import Examples, Mask

# The balanced accuracy of single windows at which the other blocks count as agreeing.
_AGREEMENT = 0.85
# A block is odd if no more than this share of its windows gets its own label.
_MOST_RIGHT = 0.25
# If another candidate gets more than this share right, the fault lies with the features.
_MOST_RIGHT_ELSEWHERE = 0.6
# It takes two other blocks of a label to show what the label looks like.
_LEAST_BLOCKS = 3
# Shorter trials are too noisy to be judged one by one.
_LEAST_WINDOWS = 8
_SHRINKAGE = 0.1
# These limits bound the work. In a data set with more blocks than this, one odd block cannot do
# much harm.
_MAX_BLOCKS, _MAX_SUSPECTS, _MAX_COLUMNS, _MAX_ROWS = 200, 6, 64, 200


class OddBlock(Struct):
    """A trial that disagrees with the others of its label.

    Attributes:
        right: The share of its windows that a model of the other blocks gives its own label.
        resembles: The label that most of them get instead.
        others: The balanced accuracy of the other blocks' windows, each block held out in turn.
    """

    trial: str
    recording: str
    subject: str
    label: str
    resembles: str
    right: float
    others: float

    def __str__(self) -> str:
        return (
            f"{self.trial} disagrees with the other blocks of '{self.label}', and looks more like "
            f"'{self.resembles}'. It is recognised {self.right:.0%} of the time, and the other "
            f"blocks {self.others:.0%}."
        )

    def warning(self, left_out: bool) -> str:
        """The warning, with its remedy and whether the model was made without the block."""
        use = "It counts in the score, but the model did not learn from it. " * left_out
        return (
            f"{self} {use}Check its label, or record it again and replace its row in labels.csv. "
            "In a calibration's folder, 'muse-train calibrate' with --rounds 0 --redo does that."
        )


def find_odd_blocks(examples: Examples, among: Mask | None = None) -> dict[int, OddBlock]:
    """The odd blocks of each person, by their index in `trials`, from the windows `among` alone.

    This search uses the labels, so leaving the odd blocks out of a test would inflate its score.
    """
    among = np.ones(len(examples.trial), bool) if among is None else among
    long_enough = np.bincount(examples.trial[among], minlength=len(examples.trials))
    among = among & (long_enough >= _LEAST_WINDOWS)[examples.trial]
    found: dict[int, OddBlock] = {}
    if examples.frontend.trial or len(np.unique(examples.trial[among])) > _MAX_BLOCKS:
        return found
    for person in np.unique(examples.person[among]):
        trials = np.unique(examples.trial[among & (examples.person == person)])
        if len(trials) <= _LEAST_BLOCKS:
            continue
        views = [_Blocks(own, among, trials) for own in (*examples.candidates.values(), examples)]
        kept = np.ones(len(trials), bool)
        while worst := _oddest(views, kept):
            kept[worst.block] = False
            trial = examples.trials[index := int(trials[worst.block])]
            names = trial.name, trial.recording, trial.subject, trial.label
            resembles = examples.labels[worst.resembles]
            found[index] = OddBlock(*names, resembles, worst.right, worst.others)
    return found


class _Suspect(NamedTuple):
    others: float
    right: float
    block: int
    resembles: int


def _oddest(views: Sequence["_Blocks"], kept: Mask) -> _Suspect | None:
    """The block without which the rest agree best, in any candidate's features, if it is odd."""
    codes = views[0].codes
    counts = np.bincount(codes[kept])
    if np.count_nonzero(counts) < 2 or counts[counts > 0].min() < 2:
        return None
    suspects, by_view = [], [view.answers(kept) for view in views]
    for view, answers in zip(views, by_view, strict=True):
        blocks = [block for block in answers if counts[codes[block]] >= _LEAST_BLOCKS]
        blocks.sort(key=lambda block: answers[block][codes[block]])
        for block in blocks[:_MAX_SUSPECTS]:
            rest = view.answers(kept & (np.arange(len(kept)) != block))
            by_label = [
                np.mean([shares[code] for other, shares in rest.items() if codes[other] == code])
                for code in np.flatnonzero(counts)
            ]
            right, resembles = float(answers[block][codes[block]]), int(answers[block].argmax())
            suspects.append(_Suspect(float(np.mean(by_label)), right, block, resembles))
    # Among equals the least odd block is taken, so that a tie does not get a block reported.
    best = max(suspects, default=None, key=lambda s: (round(s.others, 2), s.right))
    if not best or best.others < _AGREEMENT or best.right > _MOST_RIGHT:
        return None
    elsewhere = max(answers[best.block][codes[best.block]] for answers in by_view)
    return best if elsewhere <= _MOST_RIGHT_ELSEWHERE else None


class _Blocks:
    """One person's blocks, in the features of one candidate.

    Attributes:
        codes: Each block's index into the labels.
    """

    def __init__(self, examples: Examples, among: Mask, trials: Ints) -> None:
        windows = [np.flatnonzero(among & (examples.trial == trial)) for trial in trials]
        self.codes: Ints = examples.code[[own[0] for own in windows]]
        self._n_labels = len(examples.labels)
        thinned = (own[:: len(own) // _MAX_ROWS + 1] for own in windows)
        rows = [examples.inputs[own][examples.usable[own]].astype(float) for own in thinned]
        self._rows = np.split(_reduced(np.vstack(rows)), np.cumsum([*map(len, rows)])[:-1])
        self._means = np.array([own.mean(axis=0) for own in self._rows])
        self._covariances = np.array([np.atleast_2d(np.cov(own.T)) for own in self._rows])

    def answers(self, kept: Mask) -> dict[int, Floats]:
        """For each kept block, the share of its rows per label under a model of the others."""
        codes = np.unique(self.codes[kept])
        total, found = self._covariances[kept].sum(axis=0), {}
        for block in np.flatnonzero(kept).tolist():
            others = kept & (np.arange(len(kept)) != block)
            by_label = (self._means[others & (self.codes == code)] for code in codes)
            centres = np.array([means.mean(axis=0) for means in by_label])
            drift = self._means[others] - centres[np.searchsorted(codes, self.codes[others])]
            pooled = (total - self._covariances[block] + drift.T @ drift) / others.sum()
            pooled = (1 - _SHRINKAGE) * pooled + np.diag(_SHRINKAGE * np.diag(pooled) + 1e-9)
            weights = np.linalg.solve(pooled, centres.T)
            scores = self._rows[block] @ weights - (centres.T * weights).sum(axis=0) / 2
            said = codes[scores.argmax(axis=1)]
            found[block] = np.bincount(said, minlength=self._n_labels) / len(said)
        return found


def _reduced(rows: Floats) -> Floats:
    """Standardised rows. Wide ones are cut down to their leading principal components."""
    scaled: Floats = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-12)
    if scaled.shape[1] <= _MAX_COLUMNS:
        return scaled
    axes = randomized_svd(scaled, _MAX_COLUMNS, random_state=0)[2]
    reduced: Floats = scaled @ axes.T
    return reduced
