"""Teaches an exported weighted-neighbour model new trials, without the data that it came from."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.pipeline import Pipeline

from muse_agent.errors import MuseError
from muse_agent.model.frontend import Frontend
from muse_agent.model.manifest import Manifest
from muse_agent.model.runner import Model
from muse_agent.samples import RATE_HZ
from muse_agent.textfile import suggestion
from muse_training.classifiers import Wdnn
from muse_training.datasets.selection import Selection, Source, listing, person_mark, select
from muse_training.evaluation import splits
from muse_training.evaluation.cross_validation import CAUTIONS
from muse_training.evaluation.held_out import HeldOut, play_fold
from muse_training.evaluation.metrics import interval, tally
from muse_training.evaluation.splits import UNITS, Split
from muse_training.export.model_file import export
from muse_training.export.neighbours_file import read_neighbours
from muse_training.progress import each
from muse_training.recipes import BUILT_IN, Recipe, load_recipe
from muse_training.windows.continuity import NO_DELAY, changes_label
from muse_training.windows.examples import Examples, Mask, gather

# The agent compares every window with every stored example.
MAX_STORED = 10_000
# In standard deviations: a row this near to a stored one is that row.
_SAME_ROW = 1e-3


class Score(Struct):
    """Balanced accuracy and its 95 % interval as in `fit`, and each label's sensitivity."""

    balanced_accuracy: float
    interval: tuple[float, float]
    by_label: dict[str, float]


class Scores(Struct):
    """The model before and after teaching, on the same windows.

    Attributes:
        held_out: The unit that was held out of the teaching in turn, or "test" for other data.
        margin: Of `gain`, at 95 %, paired over the `groups`; None if there is only one.
    """

    held_out: str
    groups: int
    windows: int
    chance: float
    before: Score
    after: Score
    gain: float
    margin: float | None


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
    lesson: Update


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
    recipe = _recipe(manifest, trim_s)
    selection = _select(source, manifest)
    if unknown := sorted({t.label for t in selection.trials} - set(manifest.labels)):
        if not new_labels:
            raise MuseError(
                f"the model has no label '{unknown[0]}'. {suggestion(unknown[0], manifest.labels)} "
                "Or add it with --new-labels, or leave it out with --labels."
            )
        if len(manifest.labels) + len(unknown) > 256:
            raise MuseError("a model takes 256 labels. Check the labels.")
    own = gather(recipe, selection, jobs, _frontend(manifest))
    labels = (*manifest.labels, *(label for label in own.labels if label in unknown))
    model[-1].classes_ = np.arange(len(labels))
    examples, warnings = replace(own, labels=labels), list(own.warnings)
    taught = _learn(model, examples, np.ones(len(examples.trial), bool), seed)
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
        tested = gather(recipe, _select(test, manifest, labels), jobs, _frontend(manifest))
        scores = _on_other_data(recipe, model, taught, examples, replace(tested, labels=labels))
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
            scores = _in_turn(recipe, model, examples, folds, seed, jobs)
            warnings += [CAUTIONS[folds.unit]] if folds.unit in CAUTIONS else []
    if scores:
        warnings += _cautions(recipe, model, tested, scores)

    lesson = Update(
        model=name or manifest.name,
        data=selection.name,
        labels=labels,
        trials=len(examples.trials),
        stored_before=len(model[-1].codes_),
        stored_after=n_stored,
        scores=scores,
        warnings=warnings,
    )
    # The old test vectors keep the old labels in the new file's check.
    rows = np.vstack([[v.inputs for v in manifest.test_vectors], examples.inputs[examples.usable]])
    credits = manifest.credit, "" if selection.credit in manifest.credit else selection.credit
    file = export(
        taught,
        examples.frontend,
        rows,
        name=lesson.model,
        labels=labels,
        smoothing=manifest.smoothing,
        evaluation=_evaluation(manifest.evaluation, selection, examples, scores, seed),
        credit="; ".join(filter(None, credits)),
    )
    return Taught(file, lesson)


def _files(examples: Examples) -> set[Path]:
    return {trial.span.path.resolve() for trial in examples.trials if trial.span}


def _frontend(manifest: Manifest) -> Frontend:
    return Frontend(**{key: getattr(manifest, key) for key in Frontend.__struct_fields__})


def _recipe(manifest: Manifest, trim_s: float | None) -> Recipe:
    """What reading and scoring need of a recipe besides the front end."""
    if trim_s is None:
        name = str(manifest.evaluation.get("recipe"))
        trim_s = load_recipe(name).trim_s if name in BUILT_IN else 0.0
    return Recipe(
        window_s=manifest.window_samples / RATE_HZ,
        trim_s=trim_s,
        min_rms_uv=manifest.min_rms_uv,
        max_rms_uv=manifest.max_rms_uv,
        features=manifest.features,
        classifier=Wdnn(),
        smoothing=manifest.smoothing,
    )


def _select(source: Source, manifest: Manifest, labels: tuple[str, ...] = ()) -> Selection:
    """The trials of `source` on the model's channels; if `labels` are given, only with those."""
    selection = select(source, manifest.channels, str(manifest.evaluation.get("task")))
    if selection.channels != manifest.channels:
        raise MuseError(
            f"the model reads {listing(manifest.channels)}, which {selection.name} lacks. "
            "Give recordings with those channels."
        )
    if labels and (unknown := sorted({t.label for t in selection.trials} - set(labels))):
        raise MuseError(
            f"the model has no label '{unknown[0]}', which the test data has. "
            f"{suggestion(unknown[0], labels)} Or leave it out with --labels."
        )
    return selection


def _learn(model: Pipeline, examples: Examples, chosen: Mask, seed: int) -> Pipeline:
    """A copy of `model` that has met the `chosen` windows, or as many as a fit would take."""
    window, row = np.nonzero(examples.usable & chosen[:, None])
    # In the order of time, each label would overrule the one before.
    order = np.random.default_rng(seed).permutation(len(window))[: Wdnn().max_rows]
    rows = examples.inputs[window[order], row[order]].astype(np.float64)
    taught = deepcopy(model)
    taught[-1].partial_fit(taught[0].transform(rows), examples.code[window[order]])
    return taught


def _in_turn(
    recipe: Recipe, model: Pipeline, examples: Examples, split: Split, seed: int, jobs: int
) -> Scores:
    work = partial(_one_fold, recipe, model, examples, split, seed)
    before, after = zip(*each(work, split.folds, jobs, "Holding out"), strict=True)
    return _scores(examples, split, split.unit, HeldOut.join(before), HeldOut.join(after))


def _one_fold(
    recipe: Recipe, model: Pipeline, examples: Examples, split: Split, seed: int, fold: int
) -> list[HeldOut]:
    taught = _learn(model, examples, split.training(fold), seed)
    return [play_fold(m, recipe, examples, split, fold) for m in (model, taught)]


def _on_other_data(
    recipe: Recipe, model: Pipeline, taught: Pipeline, lesson: Examples, test: Examples
) -> Scores:
    shown = {row.tobytes() for row in lesson.inputs}
    for index, row in zip(test.trial, test.inputs, strict=True):
        if row.tobytes() in shown:
            raise MuseError(
                f"the test trial {test.trials[index].name} is also being taught. "
                "Test on other recordings, or leave out --test."
            )
    unit = "subject" if len(test.people) > 1 else "trial"
    everything = np.zeros_like(test.trial)
    split = Split(unit, splits.groups(test, unit), everything, everything)
    before, after = (play_fold(m, recipe, test, split, 0) for m in (model, taught))
    return _scores(test, split, "test", before, after)


def _scores(examples: Examples, split: Split, unit: str, before: HeldOut, after: HeldOut) -> Scores:
    pieces = (split.group if unit == "block" else examples.trial)[after.window]
    estimates, scores = [], []
    for held in (before, after):
        estimate = held.estimate(examples, split) if len(set(pieces)) > 1 else None
        counts = tally(examples.person[held.window], held.truth, held.answer, len(held.labels))
        totals = counts.sum(axis=2)
        by_label = {
            label: float(np.mean(counts[has, i, i] / totals[has, i]))
            for i, label in enumerate(held.labels)
            if (has := totals[:, i] > 0).any()
        }
        span = interval(estimate, len(set(pieces))) if estimate else (0.0, 1.0)
        estimates.append(estimate)
        scores.append(Score(float(np.mean(list(by_label.values()))), span, by_label))
    old, new = estimates
    return Scores(
        held_out=unit,
        groups=len(set(split.group[after.window])),
        windows=len(after.truth),
        chance=1 / len(examples.labels),
        before=scores[0],
        after=scores[1],
        gain=scores[1].balanced_accuracy - scores[0].balanced_accuracy,
        margin=(new - old).margin if old and new else None,
    )


def _cautions(recipe: Recipe, model: Pipeline, tested: Examples, scores: Scores) -> list[str]:
    window, row = np.nonzero(tested.usable)
    rows = model[0].transform(tested.inputs[window, row].astype(np.float64))
    stored = pairwise_distances_argmin_min(rows, model[-1].examples_)[1] < _SAME_ROW
    cautions = []
    if known := tuple(tested.trials[i].name for i in np.unique(tested.trial[window[stored]])):
        cautions.append(
            f"The model had already learnt from {listing(known)}, so both scores are inflated."
        )
    if len(scores.after.by_label) == 1:
        cautions.append("With one label to score, the accuracy is its share of the answers.")
    elif recipe.smoothing.time_constant_s and not changes_label(tested.trials):
        cautions.append(NO_DELAY)
    if scores.gain < 0:
        cautions.append("Teaching lowered the score. Keep the old model.")
    return cautions


def _evaluation(
    old: dict[str, Any], selection: Selection, examples: Examples, scores: Scores | None, seed: int
) -> dict[str, Any]:
    """For the manifest. The old scores go, since they are not this model's."""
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
