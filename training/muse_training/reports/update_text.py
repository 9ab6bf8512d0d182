"""What teaching changed, as plain text."""

from muse_agent.errors import printable
from muse_training.evaluation.splits import UNITS
from muse_training.reports.text import Table, columns
from muse_training.teaching import Update


def describe_update(update: Update) -> str:
    """The scores before and after, without the warnings."""
    top = printable(
        f"{update.model} was taught {update.trials} trials of {update.data}, and stores "
        f"{update.stored_after} examples instead of {update.stored_before}"
    )
    if not (scores := update.scores):
        return top
    where = "of the test data"
    if scores.held_out in UNITS:
        where = f"with {scores.groups} {UNITS[scores.held_out]} held out in turn"
    both = scores.before, scores.after
    rows: Table = [
        ["", "Before", "After"],
        ["Balanced accuracy", *(score.balanced_accuracy for score in both)],
        ["95 % interval", *("{:.2f} to {:.2f}".format(*score.interval) for score in both)],
    ]
    for label in scores.after.by_label:
        rows.append([f"  {label}", *(score.by_label[label] for score in both)])
    gain = f"Gain {scores.gain:+.2f}"
    if scores.margin is not None:
        verdict = "within noise" if abs(scores.gain) <= scores.margin else "beyond noise"
        gain += f" ± {scores.margin:.2f}, {verdict}"
    return "\n\n".join(
        [
            f"{top}\n{scores.windows} windows scored {where}",
            columns(rows),
            f"{gain}. Chance is {scores.chance:.3f}.",
        ]
    )
