"""Personal models on real recordings. `make scores` prints these figures."""

import csv
import tempfile
from pathlib import Path

from muse_training.datasets.selection import Source
from muse_training.evaluation.cross_validation import cross_validate
from muse_training.evaluation.replay import score_by_replay
from muse_training.recipes import load_recipe
from muse_training.trained_model import train
from muse_training.windows.examples import prepare
from tests.evaluation import few_runs

TRAINING_DAY = "2022-09-30"


def other_days(data):
    """`personal` fitted to one day of muse/days-a, and its scores through the agent on the rest."""
    folder = data / "muse/days-a"
    with (folder / "labels.csv").open() as file:
        rows = [row | {"file": folder / row["file"]} for row in csv.DictReader(file)]
    with tempfile.TemporaryDirectory() as directory:
        one, others = Path(directory, "one.csv"), Path(directory, "others.csv")
        for path in (one, others):
            with path.open("w", newline="") as file:
                writer = csv.DictWriter(file, rows[0])
                writer.writeheader()
                writer.writerows(r for r in rows if (r["day"] == TRAINING_DAY) == (path == one))
        trained = train(load_recipe("personal"), one)
        return trained.metrics, score_by_replay(trained.model, Source(others))


def other_run(data):
    """`personal` for each person of muse/mental-state, with one of their two runs held out."""
    recipe = load_recipe("personal")
    prepared = prepare(recipe, data / "muse/mental-state")
    return cross_validate(recipe, *prepared, per_person=True).metrics


def main(data):
    fitted, replayed = other_days(data)
    compared = ", ".join(f"{name} {score:.2f}" for name, score in fitted.choice.scores.items())
    metrics = other_run(data)
    people = ", ".join(f"{name} {score:.2f}" for name, score in metrics.people.items())
    print("Personal models, balanced accuracy")
    print(f"  days-a, {TRAINING_DAY}: chose '{fitted.choice.name}' ({compared})")
    print(f"    its own recordings held out, the choice included: {fitted.balanced_accuracy:.3f}")
    print(
        f"    the other days, through the agent: {replayed.balanced_accuracy:.3f}, "
        f"{replayed.answered:.0%} answered"
    )
    every_day = train(load_recipe("personal"), data / "muse/days-a").metrics
    print(f"  days-a, each day held out: {every_day.balanced_accuracy:.3f}")
    print(f"  mental-state, each person's other run: {metrics.balanced_accuracy:.3f} ({people})")
    few_runs.main(data)
