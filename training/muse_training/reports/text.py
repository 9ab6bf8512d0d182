"""Scores as plain text."""

import textwrap
from collections.abc import Sequence

from muse_agent.errors import printable
from muse_training.datasets.selection import listing
from muse_training.evaluation.cross_validation import Metrics
from muse_training.evaluation.replay import ReplayScores
from muse_training.evaluation.splits import UNITS
from muse_training.evaluation.trial_scores import TrialScores

Cell = str | int | float | None
Table = list[list[Cell]]


def spell(cell: Cell) -> str:
    """A score to three places, a count as it is, and a dash for nothing."""
    return "-" if cell is None else f"{cell:.3f}" if isinstance(cell, float) else str(cell)


def columns(rows: Sequence[Sequence[Cell]], align: str = ">") -> str:
    """A table whose first column is flush left."""
    cells = [[printable(spell(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(f"{cell:{align if i else '<'}{widths[i]}}" for i, cell in enumerate(row)).rstrip()
        for row in cells
    )


def headline(metrics: Metrics) -> str:
    """What was scored on what."""
    task = f" ({metrics.task})" if metrics.task else ""
    return f"{metrics.recipe} on {metrics.data}{task}, channels {listing(metrics.channels)}"


def overview(metrics: Metrics) -> Table:
    """A row for each way of scoring: its name, its score and a remark."""
    held_out = f"{metrics.groups} {UNITS[metrics.held_out]} held out in turn"
    accuracy: Table = [
        ["Balanced accuracy", metrics.balanced_accuracy, f"{_span(metrics.interval)}; {held_out}"],
        ["Chance", metrics.chance, f"{len(metrics.labels)} labels"],
    ]
    if metrics.epoch:
        return [*accuracy, _auc_row(metrics.auc, metrics.auc_interval)]
    return [
        *accuracy,
        ["Single windows", metrics.window_accuracy, "held out, with no smoothing"],
        ["Majority vote", metrics.vote_accuracy, "held out, one answer a trial"],
        [
            "Shuffled split",
            metrics.shuffled.balanced_accuracy,
            "inflated: neighbouring windows on both sides",
        ],
    ]


def _span(interval: tuple[float, float]) -> str:
    return f"95 % interval {interval[0]:.2f} to {interval[1]:.2f}"


def _auc_row(auc: float | None, interval: tuple[float, float] | None) -> list[Cell]:
    remark = f"{_span(interval)}; 0.5 is chance" if interval else "no two labels to compare"
    return ["AUC", auc, remark]


def counts_text(metrics: Metrics) -> str:
    """How much was scored, and for a trial model what each answer is made from."""
    if not (epoch := metrics.epoch):
        return f"{metrics.windows} windows scored, {metrics.rejected_windows} rejected as unusable"
    voting = f", by a vote of {epoch.windows} windows" if epoch.windows > 1 else ""
    return (
        f"{metrics.windows} trials scored, {metrics.rejected_windows} left out; one answer from "
        f"{epoch.start_s:.2f} to {epoch.start_s + epoch.length_s:.2f} s after each marker{voting}"
    )


def people_table(metrics: Metrics) -> Table:
    """A heading, then each person's scores."""
    if metrics.epoch:
        return _responses(metrics.responses)
    people: Table = [[name, score] for name, score in metrics.people.items()]
    return [["Person", "Balanced accuracy"], *people]


def _responses(by_person: dict[str, TrialScores]) -> Table:
    rows: Table = [["Person", "Trials", "Balanced accuracy", "AUC", "95 % interval", "Response"]]
    for name, own in by_person.items():
        span = "{:.2f} to {:.2f}".format(*own.auc_interval) if own.auc_interval else None
        verdict = "found" if own.response_found else "none found"
        rows.append([name, own.trials, own.balanced_accuracy, own.auc, span, verdict])
    return rows


def choice_text(metrics: Metrics) -> str:
    """Which of a recipe's candidates the model is, and why; empty if it has none."""
    if not (choice := metrics.choice):
        return ""
    why = "the most drift-proof, since there is too little signal to compare them"
    if choice.held_out:
        scores = ", ".join(f"{name} {score:.2f}" for name, score in choice.scores.items())
        unit = UNITS[choice.held_out]
        why = f"the first within noise of the best with {unit} held out ({scores})"
    folds = ", ".join(f"{name} in {count}" for name, count in metrics.chosen_in_folds.items())
    return printable(
        f"The model is the candidate '{choice.name}': {why}. "
        f"For the score, each fold chose for itself: {folds}."
    )


def label_table(metrics: Metrics) -> Table:
    """A heading, then each label against the rest."""
    rows: Table = [["Label", "Precision", "Sensitivity", "Specificity", "F-score", "ROC area"]]
    for label, s in metrics.by_label.items():
        rows.append([label, s.precision, s.sensitivity, s.specificity, s.f_score, s.roc_auc])
    return rows


def confusion_table(metrics: Metrics) -> Table:
    """A heading of answers, then the windows of each true label."""
    rows: Table = [["True \\ answered", *metrics.labels]]
    for label, counts in zip(metrics.labels, metrics.confusion, strict=True):
        rows.append([label, *counts])
    return rows


def describe(metrics: Metrics) -> str:
    """The scores of a fit, without its warnings."""
    parts = [
        f"{printable(headline(metrics))}\n{counts_text(metrics)}",
        columns(overview(metrics), "<"),
        textwrap.fill(choice_text(metrics), 99),
        columns(people_table(metrics)) if metrics.people else "",
        columns(label_table(metrics)),
        columns(confusion_table(metrics)),
    ]
    return "\n\n".join(filter(None, parts))


def describe_replay(result: ReplayScores) -> str:
    """The scores of an exported model, without its warnings."""
    n_people = (len(result.people) - len(result.left_out)) * (result.balanced_accuracy is not None)
    balanced = result.chance is not None
    measure = "Balanced accuracy" if balanced else "Accuracy"
    wrong = ", ".join(f"{count} to {label}" for label, count in result.false_changes.items())
    missed = f"{result.label_changes} changes of label, {result.missed_changes} missed"
    reasons = ", ".join(f"{r} {n / result.predictions:.1%}" for r, n in result.reasons.items())
    counted = "trials" if result.per_trial else "predictions"
    top: Table = [
        [measure, result.balanced_accuracy, f"the mean over {n_people} people"],
        ["Chance", result.chance, ""],
        ["Share answered", result.answered, f"of {result.predictions} {counted}"],
    ]
    state: Table = [
        [
            "False changes an hour",
            _tenths(result.false_changes_per_hour),
            f"of state, in {result.hours:.2f} hours: {wrong}",
        ],
        ["Delay of state, s", _tenths(result.delay_s), f"the median; {missed}"],
        ["First right state, s", _tenths(result.first_state_s), "the median over recordings"],
    ]
    top += [_auc_row(result.auc, result.auc_interval)] if result.per_trial else state
    people: Table = [
        [name, p.balanced_accuracy if balanced else p.accuracy, p.answered]
        for name, p in result.people.items()
    ]
    answers: Table = [[truth, *row.values()] for truth, row in result.answers.items()]
    return "\n\n".join(
        [
            printable(f"{result.model} on {result.data}, through the agent's pipeline"),
            columns(top, "<") + (f"\nNo answer: {reasons}" if reasons else ""),
            columns(
                _responses(result.responses)
                if result.responses
                else [["Person", measure, "Share answered"], *people]
            ),
            columns([["True \\ answered", *next(iter(result.answers.values()))], *answers]),
        ]
    )


def _tenths(value: float | None) -> str | None:
    return None if value is None else f"{value:.1f}"


def describe_ranking(ranking: Sequence[Metrics]) -> str:
    """One line a recipe."""
    rows: Table = [
        ["Recipe", "Held out", "95 % interval", "Windows", "Vote", "Shuffled", "Channels", "Split"]
    ]
    with_auc = any(m.epoch for m in ranking)
    rows[0] += ["AUC"] * with_auc + ["Behind the best"]
    for m in ranking:
        low, high = m.interval
        scores = (
            None if m.epoch else m.window_accuracy,
            m.vote_accuracy,
            m.shuffled.balanced_accuracy,
        )
        split = f"{m.groups} {UNITS[m.held_out]}"
        span = f"{low:.2f} to {high:.2f}"
        rows.append([m.recipe, m.balanced_accuracy, span, *scores, len(m.channels), split])
        rows[-1] += [m.auc] * with_auc
        gap = m.behind_best
        verdict = "within noise" if gap and gap.within_noise else "beyond noise"
        rows[-1].append(f"{gap.difference:.2f} ± {gap.margin:.2f}, {verdict}" if gap else "")
    best = ranking[0]
    task = f" ({best.task})" if best.task else ""
    return "\n\n".join(
        [
            printable(f"Balanced accuracy on {best.data}{task}; chance is {best.chance:.3f}"),
            columns(rows),
            "Windows: held out, with no smoothing. Vote: held out, one answer a trial.\n"
            "Behind the best: with its 95 % margin, paired over what was held out.\n"
            "Shuffled is inflated. So, a little, is the best of many recipes.",
        ]
    )
