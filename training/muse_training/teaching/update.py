"""Teaches an exported weighted-neighbour model new trials, without the data that it came from."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from muse_agent.errors import MuseError
from muse_agent.model.runner import Model
from muse_agent.textfile import suggestion
from muse_training.datasets.selection import Selection, Source, listing, person_mark
from muse_training.evaluation import splits
from muse_training.evaluation.cross_validation import CAUTIONS
from muse_training.evaluation.splits import UNITS
from muse_training.export.model_file import export
from muse_training.export.neighbours_file import read_neighbours
from muse_training.teaching.learning import learn
from muse_training.teaching.reading import frontend_of, recipe_of, select_for
from muse_training.teaching.scores import Scores, cautions_for, score_in_turn, score_on_other_data
from muse_training.windows.examples import Examples, gather

# The agent compares every window with every stored example, so their number sets its cost.
MAX_STORED = 10_000


class Update(Struct, kw_only=True):
    """What `muse-train teach --json` prints. `scores` is None if nothing could be held out."""

    format_version: int = 1
    model: str
    data: str
    labels: tuple[str, ...]
    trials: int
    stored_before: int
    stored_after: int
    scores: Scores | None
    warnings: list[str]


class Taught(NamedTuple):
    """An ONNX file that has been taught all the new trials, and what that changed."""

    model: bytes
    update: Update


def teach(
    data: bytes,
    source: Source,
    *,
    test: Source | None = None,
    split: str = "auto",
    trim_s: float | None = None,
    new_labels: bool = False,
    name: str | None = None,
    seed: int = 0,
    jobs: int = 1,
) -> Taught:
    """Show the model file `data` the trials of `source`. Raises MuseError.

    Args:
        test: Score on this, rather than with each `split` of `source` held out in turn.
        trim_s: As in a recipe. By default that of the built-in recipe that the model names.
        new_labels: Add the labels that the model lacks, rather than refuse them as misspelt.
    """
    manifest = Model(data).manifest
    model = read_neighbours(data, manifest)
    recipe = recipe_of(manifest, trim_s)
    selection = select_for(source, manifest)
    if unknown := sorted({t.label for t in selection.trials} - set(manifest.labels)):
        if not new_labels:
            raise MuseError(
                f"the model has no label '{unknown[0]}'. {suggestion(unknown[0], manifest.labels)} "
                "Or add it with --new-labels, or leave it out with --labels."
            )
        if len(manifest.labels) + len(unknown) > 256:
            raise MuseError("a model takes 256 labels. Check the labels.")
    own = gather(recipe, selection, jobs, frontend_of(manifest))
    labels = (*manifest.labels, *(label for label in own.labels if label in unknown))
    model[-1].classes_ = np.arange(len(labels))
    examples, warnings = replace(own, labels=labels), list(own.warnings)
    taught = learn(model, examples, np.ones(len(examples.trial), bool), seed)
    if (n_stored := len(taught[-1].codes_)) > MAX_STORED:
        raise MuseError(
            f"the model would store {n_stored} examples, and the limit is {MAX_STORED}. "
            "Fit a new one."
        )
    if absent := tuple(label for label in labels if label not in own.labels):
        warnings.append(
            f"No new trial is labelled {listing(absent)}, which the model may now answer less "
            "often. Teach every label together, or check with --test."
        )

    scores = None
    if test:
        tested = gather(recipe, select_for(test, manifest, labels), jobs, frontend_of(manifest))
        scores = score_on_other_data(
            recipe, model, taught, examples, replace(tested, labels=labels)
        )
        warnings += [warning for warning in tested.warnings if warning not in warnings]
        warnings += [CAUTIONS["trial"]] if _files(own) & _files(tested) else []
    else:
        tested = own
        try:
            folds = splits.hold_out(own, UNITS if split == "auto" else [split])
        except MuseError as error:
            if split != "auto":
                raise
            warnings.append(f"Not scored, since {error}")
        else:
            scores = score_in_turn(recipe, model, examples, folds, seed, jobs)
            warnings += [CAUTIONS[folds.unit]] if folds.unit in CAUTIONS else []
    if scores:
        warnings += cautions_for(recipe, model, tested, scores)

    update = Update(
        model=name or manifest.name,
        data=selection.name,
        labels=labels,
        trials=len(examples.trials),
        stored_before=len(model[-1].codes_),
        stored_after=n_stored,
        scores=scores,
        warnings=warnings,
    )
    # The new file is checked on the old test vectors too, so that the check covers the old labels.
    rows = np.vstack([[v.inputs for v in manifest.test_vectors], examples.inputs[examples.usable]])
    credits = manifest.credit, "" if selection.credit in manifest.credit else selection.credit
    file = export(
        taught,
        examples.frontend,
        rows,
        name=update.model,
        labels=labels,
        smoothing=manifest.smoothing,
        evaluation=_evaluation(manifest.evaluation, selection, examples, scores, seed),
        credit="; ".join(filter(None, credits)),
    )
    return Taught(file, update)


def _files(examples: Examples) -> set[Path]:
    return {trial.span.path.resolve() for trial in examples.trials if trial.span}


def _evaluation(
    old: dict[str, Any], selection: Selection, examples: Examples, scores: Scores | None, seed: int
) -> dict[str, Any]:
    """The new manifest's `evaluation`. It drops the old scores, which are not this model's."""
    kept = {key: old[key] for key in ("recipe", "data", "task", "people") if key in old}
    marks = {person_mark(selection.name, name) for name in examples.people}
    if isinstance(earlier := old.get("taught_people"), list):
        marks.update(map(str, earlier))
    last: dict[str, Any] = {"data": selection.name, "seed": seed}
    if scores:
        last |= {
            "held_out": scores.held_out,
            "before": round(scores.before.balanced_accuracy, 4),
            "after": round(scores.after.balanced_accuracy, 4),
        }
    return kept | {"taught_people": sorted(marks), "last_taught": last}
