"""Chooses among a recipe's candidates, by what can be held out inside the training data."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from msgspec import Struct, structs

from muse_agent.errors import MuseError
from muse_agent.model.decision import Smoothing
from muse_training.evaluation import splits
from muse_training.evaluation.held_out import HeldOut, judge
from muse_training.evaluation.odd_blocks import find_odd_blocks
from muse_training.evaluation.splits import Split
from muse_training.recipes import FULL, Recipe
from muse_training.windows.examples import Examples, Mask

_WHOLE = ("subject", "day", "fit", "recording")
_RAW = Smoothing(time_constant_s=0)
_MAX_FOLDS = 5
# A later candidate must gain at least this much, since a few recordings can agree by luck and make
# the standard error too small.
_LEAST_GAIN = 0.05


class Choice(Struct):
    """The candidate taken, the unit that was held out to choose it, and each one's score there.

    With nothing to hold out, `held_out` is None and `scores` empty.

    Attributes:
        left_out: The names of the odd blocks, which neither the choice nor the model learns from.
    """

    name: str
    held_out: str | None
    scores: dict[str, float]
    left_out: tuple[str, ...] = ()

    def kept(self, examples: Examples) -> Mask:
        """The windows of `examples` that the chosen model may learn from."""
        by_trial = np.array([trial.name not in self.left_out for trial in examples.trials])
        kept: Mask = by_trial[examples.trial]
        return kept


def candidates(recipe: Recipe, examples: Examples) -> dict[str, tuple[Recipe, Examples]]:
    """Each candidate and its windows, in order of preference. The recipe itself is the last."""
    simpler = recipe.simpler(examples.frontend.channels).items()
    found = {name: (other, examples.candidates[name]) for name, other in simpler}
    return found | {FULL: (recipe, examples)}


def choose(recipe: Recipe, examples: Examples, among: Mask, seed: int) -> Choice:
    """The first candidate within a standard error of the best, on the windows `among` alone.

    The rule is from Breiman, Friedman, Olshen and Stone, Classification and Regression Trees, 1984.
    """
    options = candidates(recipe, examples)
    untested = Choice(next(iter(options)), None, {})
    if len(options) == 1:
        return untested
    try:
        split, left_out = _without_odd_blocks(examples, among)
        folds = split.folds
    except MuseError:
        # No whole recordings can be held out, only parts of one, which share the headband's fit.
        # Parts can show that a candidate misses the difference between the labels. They cannot show
        # that the full model has learnt more than the fit, so it is not considered.
        del options[FULL]
        left_out = ()
        split, folds = splits.blocks_where_possible(examples, among)
        # Such a part is too short for the smoother to settle, so single windows are scored.
        options = {n: (structs.replace(r, smoothing=_RAW), e) for n, (r, e) in options.items()}
    if not folds:
        return untested
    estimates = {}
    for name, option in options.items():
        held_out = HeldOut.join([judge(*option, split, seed, fold) for fold in folds])
        estimates[name] = held_out.estimate(examples, split)
    best = max(estimates.values(), key=lambda estimate: estimate.score)
    gaps = {name: best - estimate for name, estimate in estimates.items()}
    name = next(n for n, gap in gaps.items() if gap.score <= max(gap.standard_error, _LEAST_GAIN))
    return Choice(name, split.unit, {name: e.score for name, e in estimates.items()}, left_out)


def choose_and_judge(
    recipe: Recipe, examples: Examples, split: Split, seed: int, fold: int
) -> tuple[str, HeldOut]:
    """Choose and learn without `fold`, and predict all of it, its own odd blocks too."""
    choice = choose(recipe, examples, split.training(fold), seed)
    split = replace(split, fold=np.where(choice.kept(examples), split.fold, -1))
    return choice.name, judge(*candidates(recipe, examples)[choice.name], split, seed, fold)


def _without_odd_blocks(examples: Examples, among: Mask) -> tuple[Split, tuple[str, ...]]:
    """The split on which to compare candidates, and the blocks that it omits. Raises MuseError.

    Among few blocks, one that disagrees with its label spoils the most flexible candidate and
    widens every standard error, so that it alone would decide the choice.
    """
    split = splits.hold_out(examples, _WHOLE, among, _MAX_FOLDS)
    if odd := find_odd_blocks(examples, among):
        # If the same unit can no longer be held out, that matters more than the odd block does.
        with suppress(MuseError):
            rest = among & ~np.isin(examples.trial, list(odd))
            names = tuple(block.trial for block in odd.values())
            return splits.hold_out(examples, [split.unit], rest, _MAX_FOLDS), names
    return split, ()
