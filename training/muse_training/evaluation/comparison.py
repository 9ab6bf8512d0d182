"""Ranks recipes on one data set."""

from collections.abc import Sequence
from dataclasses import replace

from muse_agent.errors import MuseError
from muse_training.datasets import open_dataset
from muse_training.datasets.selection import Source
from muse_training.evaluation.cross_validation import Metrics, cross_validate
from muse_training.recipes import Recipe
from muse_training.training import prepare


def compare(
    recipes: Sequence[Recipe], source: Source, unit: str, per_person: bool, seed: int, jobs: int
) -> tuple[list[Metrics], list[str]]:
    """Each recipe's scores, the best first, and the warnings. A recipe that fails is skipped."""
    # Recipes may prefer different tasks, and a ranking needs one.
    source = replace(source, task=open_dataset(source.path, source.task).task)
    ranking: list[Metrics] = []
    said_of: dict[str, list[str]] = {}
    for recipe in recipes:
        try:
            selection, examples = prepare(recipe, source, jobs)
            metrics = cross_validate(
                recipe, selection, examples, unit=unit, per_person=per_person, seed=seed, jobs=jobs
            )
        except MuseError as error:
            failure, warnings = error, [f"Not ranked: {error}"]
        else:
            ranking.append(metrics)
            warnings = metrics.warnings
        for warning in warnings:
            said_of.setdefault(warning, []).append(recipe.name)
    if not ranking:
        raise failure
    ranking.sort(key=lambda metrics: -metrics.balanced_accuracy)
    return ranking, [
        warning if len(names) == len(recipes) else f"{', '.join(names)}: {warning}"
        for warning, names in said_of.items()
    ]
