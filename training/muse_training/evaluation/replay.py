"""Scores an exported model by playing a data set through the agent's own pipeline."""

from collections import Counter
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from msgspec import Struct, field

from muse_agent.errors import MuseError
from muse_agent.textfile import suggestion
from muse_training.datasets import Trial, limits
from muse_training.datasets.selection import Selection, Source, listing, person_mark, select
from muse_training.evaluation.playing import Outcomes, Played, model_of, play
from muse_training.evaluation.trial_scores import (
    Answers,
    TrialScores,
    no_response,
    score_people,
    score_trials,
)
from muse_training.progress import each
from muse_training.windows.continuity import NO_DELAY, run_numbers, runs
from muse_training.windows.examples import skip_warnings

MIN_ANSWERS = 10

# The trials of one recording in the order of time, each with its true label.
_Run = list[tuple[str, Played]]


class Person(Struct):
    """One person's results. `answers` counts the model's answers for each true label.

    `accuracy` is the plain share of scored answers that were right.
    """

    balanced_accuracy: float | None
    accuracy: float | None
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
    hours: float
    false_changes: dict[str, int]
    false_changes_per_hour: float | None
    label_changes: int
    missed_changes: int
    delay_s: float | None
    first_state_s: float | None
    warnings: list[str]
    per_trial: bool = False
    auc: float | None = None
    auc_interval: tuple[float, float] | None = None
    responses: dict[str, TrialScores] = field(default_factory=dict)


def score_by_replay(
    data: bytes, source: Source, label: str | None = None, jobs: int = 1
) -> ReplayScores:
    """Run the model file `data` on each recording. `label`, if given, is the truth for them all."""
    manifest = model_of(data).manifest
    if label is not None and label not in manifest.labels:
        raise MuseError(f"the model has no label '{label}'. {suggestion(label, manifest.labels)}")
    per_trial = bool(manifest.trial)
    selection = select(source, manifest.channels, str(manifest.evaluation.get("task")), per_trial)
    if selection.channels != manifest.channels:
        raise MuseError(
            f"the model reads {listing(manifest.channels)}, which {selection.name} lacks. "
            "For a Muse, fit it again with --muse-montage."
        )
    limits.check_recordings(selection.trials, len(selection.channels))
    warnings = [*selection.notes, *_inflation(manifest.evaluation, selection)]
    by_person: dict[str, dict[str, Outcomes]] = {}
    recordings = [[selection.trials[index] for index in run] for run in runs(selection.trials)]
    results, played = each(partial(play, data), recordings, jobs, "Playing"), list[_Run]()
    skipped: list[tuple[Trial, str]] = []
    answered: list[tuple[Trial, int, list[float]]] = []
    for trials, run in zip(recordings, results, strict=True):
        played.append([])
        for trial, result in zip(trials, run, strict=True):
            if isinstance(result, str):
                skipped.append((trial, result))
                continue
            own = by_person.setdefault(trial.subject, {})
            own.setdefault(label or trial.label, Counter()).update(result.outcomes)
            played[-1].append((label or trial.label, result))
            if result.probabilities and not label and trial.label in manifest.labels:
                answered.append((trial, manifest.labels.index(trial.label), result.probabilities))
    warnings += skip_warnings(skipped, together=per_trial)
    if not by_person:
        raise MuseError(f"no recording is usable. {warnings[-1]}")

    truths = sorted({truth for own in by_person.values() for truth in own})
    scored = [truth for truth in truths if truth in manifest.labels]
    people = {name: _person(by_person[name], manifest.labels, scored) for name in sorted(by_person)}
    shares = {n: p.accuracy if len(scored) == 1 else p.balanced_accuracy for n, p in people.items()}
    scores = [share for share in shares.values() if share is not None]
    left_out = [name for name, share in shares.items() if scored and share is None]
    pooled = {
        truth: sum((own.get(truth, Counter()) for own in by_person.values()), Outcomes())
        for truth in truths
    }
    everyone = _person(pooled, manifest.labels, scored)
    outcomes = sum(pooled.values(), Outcomes())
    if unknown := tuple(truth for truth in truths if truth not in scored):
        warnings.append(
            f"Not scored: {listing(unknown)}, since the model answers {listing(manifest.labels)}. "
            "If every recording shows one of those, name it with --label."
        )
    if len(scored) == 1:
        warnings.append(
            f"The only label is {scored[0]}: the accuracy is its share of the answers, and is not "
            "balanced."
        )
    state = _state_scores([] if per_trial else played, manifest.labels)
    by_trial = _trial_scores(answered)
    warnings += no_response(by_trial.get("responses", {}), by_others=True)
    if len(scored) > 1 and not per_trial and not state["label_changes"]:
        warnings.append(NO_DELAY)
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
        per_trial=per_trial,
        **state,
        **by_trial,
    )


def _trial_scores(answered: list[tuple[Trial, int, list[float]]]) -> dict[str, Any]:
    """The AUC and each person's verdict, from trials with their true codes and probabilities."""
    if len({code for _, code, _ in answered}) < 2:
        return {}
    trials, truth, probabilities = zip(*answered, strict=True)
    people, person = np.unique([trial.subject for trial in trials], return_inverse=True)
    run = run_numbers(trials)
    observation = person if len(people) > 1 else run
    answers = Answers(
        person, run, np.zeros_like(run), observation, np.array(truth), np.array(probabilities)
    )
    scores, responses = score_trials(answers), score_people(answers, people.tolist())
    return {"auc": scores.auc, "auc_interval": scores.auc_interval, "responses": responses}


def _inflation(evaluation: dict[str, Any], selection: Selection) -> list[str]:
    """A warning if the model learnt from any of these people."""
    fitted, taught = evaluation.get("people"), evaluation.get("taught_people")
    learnt = [mark for marks in (fitted, taught) if isinstance(marks, list) for mark in marks]
    if both := {
        t.subject for t in selection.trials if person_mark(selection.name, t.subject) in learnt
    }:
        whom = f"on {listing(tuple(sorted(both)))}"
    elif evaluation.get("data") == selection.name and not isinstance(fitted, list):
        whom = "the model does not say on whom"
    else:
        return []
    return [
        f"The model was trained on {selection.name} too ({whom}). "
        "The score is inflated for any recording that it learnt from."
    ]


def _state_scores(played: list[_Run], labels: tuple[str, ...]) -> dict[str, Any]:
    """How often `state` turned to a wrong label, and how soon to the right one."""
    false_changes, seconds = dict.fromkeys(labels, 0), 0.0
    delays_s, firsts_s = [], []
    for run in played:
        for index, (truth, trial) in enumerate(run):
            if truth not in labels:
                continue
            seconds += trial.seconds
            for _, turned in trial.turns:
                false_changes[turned] += turned != truth
            if index == 0:
                firsts_s.append(trial.reached_s(truth))
            elif truth != run[index - 1][0]:
                delays_s.append(trial.reached_s(truth))
    return {
        "hours": seconds / 3600,
        "false_changes": false_changes,
        "false_changes_per_hour": sum(false_changes.values()) / seconds * 3600 if seconds else None,
        "label_changes": len(delays_s),
        "missed_changes": delays_s.count(None),
        "delay_s": _median(delays_s),
        "first_state_s": _median(firsts_s),
    }


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None


def _person(by_truth: dict[str, Outcomes], labels: tuple[str, ...], scored: list[str]) -> Person:
    answers = {
        truth: {label: by_truth[truth][label, None] for label in labels}
        for truth in sorted(by_truth)
    }
    totals = {truth: sum(row.values()) for truth, row in answers.items()}
    predictions = sum(outcomes.total() for outcomes in by_truth.values())
    balanced = accuracy = None
    if (total := sum(totals.get(truth, 0) for truth in scored)) >= MIN_ANSWERS:
        accuracy = sum(answers[truth][truth] for truth in scored if truth in answers) / total
    if len(scored) > 1 and all(totals.get(truth, 0) >= MIN_ANSWERS for truth in scored):
        balanced = float(np.mean([answers[truth][truth] / totals[truth] for truth in scored]))
    return Person(balanced, accuracy, sum(totals.values()) / predictions, predictions, answers)
