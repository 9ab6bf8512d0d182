"""Scores an exported model by playing a data set through the agent's own pipeline."""

from collections import Counter
from functools import lru_cache, partial

import numpy as np
from msgspec import Struct

from muse_agent.errors import MuseError, RecordingError
from muse_agent.messages import Prediction
from muse_agent.model.runner import Model
from muse_agent.pipeline import Pipeline
from muse_agent.textfile import suggestion
from muse_training.datasets import Trial
from muse_training.datasets.selection import Source, listing, select
from muse_training.progress import each

MIN_ANSWERS = 10

# A prediction's label, or None and the reason.
_Outcomes = Counter[tuple[str | None, str | None]]


class Person(Struct):
    """`answers` counts the model's labels under each of the data's labels."""

    balanced_accuracy: float | None
    answered: float
    predictions: int
    answers: dict[str, dict[str, int]]


class ReplayScores(Struct, kw_only=True):
    """What `muse-train evaluate --json` prints. docs/training.md defines each figure."""

    format_version: int = 1
    model: str
    data: str
    balanced_accuracy: float | None
    chance: float | None
    answered: float
    predictions: int
    reasons: dict[str, int]
    answers: dict[str, dict[str, int]]
    people: dict[str, Person]
    left_out: list[str]
    warnings: list[str]


def score_by_replay(
    data: bytes, source: Source, label: str | None = None, jobs: int = 1
) -> ReplayScores:
    """Run the model file `data` on every trial. `label`, if given, is the truth for them all."""
    manifest = _model(data).manifest
    if label is not None and label not in manifest.labels:
        raise MuseError(f"the model has no label '{label}'. {suggestion(label, manifest.labels)}")
    selection = select(source, manifest.channels, str(manifest.evaluation.get("task")))
    if selection.channels != manifest.channels:
        raise MuseError(
            f"the model reads {listing(manifest.channels)}, which {selection.name} lacks. "
            "For a Muse, fit it again with --muse-montage."
        )
    warnings = list(selection.notes)
    if manifest.evaluation.get("data") == selection.name:
        warnings.append(
            f"The model was trained on {selection.name} too. "
            "The score is inflated for any recording that it learnt from."
        )
    by_person: dict[str, dict[str, _Outcomes]] = {}
    results = each(partial(_play, data), selection.trials, jobs, "Playing")
    for trial, result in zip(selection.trials, results, strict=True):
        if isinstance(result, str):
            warnings.append(f"Skipped {trial.name}: {result}")
        else:
            own = by_person.setdefault(trial.subject, {})
            own.setdefault(label or trial.label, Counter()).update(result)
    if not by_person:
        raise MuseError(f"no recording is usable. {warnings[-1]}")

    truths = sorted({truth for own in by_person.values() for truth in own})
    scored = [truth for truth in truths if truth in manifest.labels]
    people = {name: _person(by_person[name], manifest.labels, scored) for name in sorted(by_person)}
    scores = [p.balanced_accuracy for p in people.values() if p.balanced_accuracy is not None]
    left_out = [name for name, p in people.items() if scored and p.balanced_accuracy is None]
    pooled = {
        truth: sum((own.get(truth, Counter()) for own in by_person.values()), _Outcomes())
        for truth in truths
    }
    everyone = _person(pooled, manifest.labels, scored)
    outcomes = sum(pooled.values(), _Outcomes())
    if unknown := tuple(truth for truth in truths if truth not in scored):
        warnings.append(
            f"Not scored: {listing(unknown)}, since the model answers {listing(manifest.labels)}. "
            "If every recording shows one of those, name it with --label."
        )
    if len(scored) == 1:
        warnings.append(f"The only label is {scored[0]}: the accuracy is its share of the answers.")
    if left_out:
        warnings.append(
            f"Left out of the accuracy, with under {MIN_ANSWERS} answers for a label: "
            f"{', '.join(left_out)}. They still count in the share answered."
        )
    accuracy = float(np.mean(scores)) if scores else None
    chance = 1 / len(manifest.labels) if len(scored) > 1 else None
    if accuracy is not None and chance is not None and accuracy <= chance:
        warnings.append("On this data the model is no better than chance.")
    return ReplayScores(
        model=manifest.name,
        data=selection.name,
        balanced_accuracy=accuracy,
        chance=chance,
        answered=everyone.answered,
        predictions=everyone.predictions,
        reasons={reason: n for (_, reason), n in outcomes.most_common() if reason},
        answers=everyone.answers,
        people=people,
        left_out=left_out,
        warnings=warnings,
    )


@lru_cache(maxsize=1)
def _model(data: bytes) -> Model:
    return Model(data)


def _play(data: bytes, trial: Trial) -> _Outcomes | str:
    """The trial's predictions from a fresh pipeline, or why it has none."""
    pipeline = Pipeline(_model(data), "evaluate")
    try:
        outcomes: _Outcomes = Counter(
            (message.label, message.reason)
            for chunk in trial.load(pipeline.channels)
            for message in pipeline.feed(chunk)
            if isinstance(message, Prediction)
        )
    except RecordingError as error:
        return str(error)
    return outcomes or "it is too short for a prediction."


def _person(by_truth: dict[str, _Outcomes], labels: tuple[str, ...], scored: list[str]) -> Person:
    answers = {
        truth: {label: by_truth[truth][label, None] for label in labels}
        for truth in sorted(by_truth)
    }
    totals = {truth: sum(row.values()) for truth, row in answers.items()}
    predictions = sum(outcomes.total() for outcomes in by_truth.values())
    accuracy = None
    if scored and all(totals.get(truth, 0) >= MIN_ANSWERS for truth in scored):
        accuracy = float(np.mean([answers[truth][truth] / totals[truth] for truth in scored]))
    return Person(accuracy, sum(totals.values()) / predictions, predictions, answers)
