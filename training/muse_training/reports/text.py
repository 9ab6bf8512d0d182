"""Scores as plain text."""

from collections.abc import Sequence

from muse_agent.errors import printable
from muse_training.datasets.selection import listing
from muse_training.evaluation.cross_validation import Metrics
from muse_training.evaluation.replay import ReplayScores
from muse_training.evaluation.splits import UNITS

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
    """Each way to count, as a name, a balanced accuracy and a remark."""
    low, high = metrics.interval
    held_out = f"{metrics.groups} {UNITS[metrics.held_out]} held out in turn"
    return [
        [
            "Balanced accuracy",
            metrics.balanced_accuracy,
            f"95 % interval {low:.2f} to {high:.2f}; {held_out}",
        ],
        ["Chance", metrics.chance, f"{len(metrics.labels)} labels"],
        ["Single windows", metrics.window_accuracy, "held out, with no smoothing"],
        ["Majority vote", metrics.vote_accuracy, "held out, one answer a trial"],
        [
            "Shuffled split",
            metrics.shuffled.balanced_accuracy,
            "inflated: neighbouring windows on both sides",
        ],
    ]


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
    counts = f"{metrics.windows} windows scored, {metrics.rejected_windows} rejected as unusable"
    return "\n\n".join(
        [
            f"{printable(headline(metrics))}\n{counts}",
            columns(overview(metrics), "<"),
            columns([("Person", "Balanced accuracy"), *metrics.people.items()]),
            columns(label_table(metrics)),
            columns(confusion_table(metrics)),
        ]
    )


def describe_rehearsal(result: ReplayScores) -> str:
    """The scores of an exported model, without its warnings."""
    n_people = sum(person.balanced_accuracy is not None for person in result.people.values())
    reasons = ", ".join(f"{r} {n / result.predictions:.1%}" for r, n in result.reasons.items())
    top: Table = [
        ["Balanced accuracy", result.balanced_accuracy, f"the mean over {n_people} people"],
        ["Chance", result.chance, ""],
        ["Share answered", result.answered, f"of {result.predictions} predictions"],
    ]
    people: Table = [[name, p.balanced_accuracy, p.answered] for name, p in result.people.items()]
    answers: Table = [[truth, *row.values()] for truth, row in result.answers.items()]
    return "\n\n".join(
        [
            printable(f"{result.model} on {result.data}, through the agent's pipeline"),
            columns(top, "<") + (f"\nNo answer: {reasons}" if reasons else ""),
            columns([["Person", "Balanced accuracy", "Share answered"], *people]),
            columns([["True \\ answered", *next(iter(result.answers.values()))], *answers]),
        ]
    )


def describe_ranking(ranking: Sequence[Metrics]) -> str:
    """One line a recipe."""
    rows: Table = [
        ["Recipe", "Held out", "95 % interval", "Windows", "Vote", "Shuffled", "Channels", "Split"]
    ]
    for m in ranking:
        low, high = m.interval
        scores = m.window_accuracy, m.vote_accuracy, m.shuffled.balanced_accuracy
        split = f"{m.groups} {UNITS[m.held_out]}"
        span = f"{low:.2f} to {high:.2f}"
        rows.append([m.recipe, m.balanced_accuracy, span, *scores, len(m.channels), split])
    best = ranking[0]
    task = f" ({best.task})" if best.task else ""
    return "\n\n".join(
        [
            printable(f"Balanced accuracy on {best.data}{task}; chance is {best.chance:.3f}"),
            columns(rows),
            "Windows: held out, with no smoothing. Vote: held out, one answer a trial.\n"
            "Shuffled is inflated. So, a little, is the best of many recipes.",
        ]
    )
