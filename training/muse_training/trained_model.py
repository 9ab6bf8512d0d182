"""From a recipe and a data set to a model file and its scores."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from muse_training.datasets.selection import Source, person_mark
from muse_training.evaluation.choice import candidates
from muse_training.evaluation.cross_validation import Metrics, cross_validate
from muse_training.evaluation.fitting import fit
from muse_training.evaluation.held_out import HeldOut
from muse_training.export.model_file import export
from muse_training.recipes import Recipe
from muse_training.windows.examples import prepare

# The figures that a model file carries. People's names and files' names stay out of it.
_IN_MANIFEST = ("recipe", "data", "task", "split", "held_out", "groups", "windows", "seed")
_IN_MANIFEST_ROUNDED = ("balanced_accuracy", "interval", "chance")


class Trained(NamedTuple):
    """An ONNX file learnt from all the data, and its recipe's held-out scores and predictions."""

    model: bytes
    metrics: Metrics
    held_out: HeldOut
    recipe: Recipe

    def __repr__(self) -> str:
        m = self.metrics
        return f"<{m.recipe} on {m.data}: {m.balanced_accuracy:.2f} with {m.held_out} held out>"


def train(
    recipe: Recipe,
    data: Source | Path,
    *,
    split: str = "auto",
    name: str | None = None,
    seed: int = 0,
    jobs: int = 1,
) -> Trained:
    """Score the recipe with `split` held out, then fit it to everything. Raises MuseError."""
    selection, examples = prepare(recipe, data, jobs)
    metrics, held, _ = cross_validate(recipe, selection, examples, unit=split, seed=seed, jobs=jobs)
    chosen, learnt = recipe, np.ones(len(examples.trial), bool)
    if metrics.choice:
        chosen, examples = candidates(recipe, examples)[metrics.choice.name]
        learnt = metrics.choice.kept(examples)
    with threadpool_limits(1):
        fitted = fit(chosen.classifier, examples, learnt, seed)
    evaluation = {key: getattr(metrics, key) for key in _IN_MANIFEST}
    evaluation |= {key: np.round(getattr(metrics, key), 4).tolist() for key in _IN_MANIFEST_ROUNDED}
    evaluation["people"] = sorted(person_mark(selection.name, name) for name in examples.people)
    if metrics.auc is not None:
        evaluation["auc"] = round(metrics.auc, 4)
    if metrics.choice:
        evaluation["candidate"] = metrics.choice.name
    model = export(
        fitted,
        examples.frontend,
        examples.inputs[examples.usable],
        name=name or recipe.name,
        labels=examples.labels,
        smoothing=recipe.smoothing,
        evaluation=evaluation,
        credit=selection.credit,
    )
    return Trained(model, metrics, held, recipe)
