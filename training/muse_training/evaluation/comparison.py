"""Ranks recipes on one data set."""

from collections.abc import Sequence
from dataclasses import replace

from muse_agent.errors import MuseError
from muse_training.datasets.selection import Source
from muse_training.evaluation.cross_validation import Gap, Metrics, cross_validate
from muse_training.evaluation.metrics import Estimate
from muse_training.progress import heading
from muse_training.recipes import Recipe
from muse_training.windows.examples import prepare


def compare(
    recipes: Sequence[Recipe], source: Source, unit: str, per_person: bool, seed: int, jobs: int
) -> tuple[list[Metrics], list[str]]:
    """Each recipe's scores, the best first, and the warnings. A recipe that fails is skipped."""
    # Recipes may prefer different tasks, and a ranking needs one.
    source = replace(source, task=source.open(source.task, any(r.trial for r in recipes)).task)
    ranking: list[tuple[Metrics, Estimate]] = []
    said_of: dict[str, list[str]] = {}
    for number, recipe in enumerate(recipes, 1):
        try:
            with heading(f"{recipe.name} ({number} of {len(recipes)})"):
                data = prepare(recipe, source, jobs)
                metrics, _, estimate = cross_validate(
                    recipe, *data, unit=unit, per_person=per_person, seed=seed, jobs=jobs
                )
        except MuseError as error:
            failure, warnings = error, [f"Not ranked: {error}"]
        else:
            ranking.append((metrics, estimate))
            warnings = metrics.warnings
        for warning in warnings:
            said_of.setdefault(warning, []).append(recipe.name)
    if not ranking:
        raise failure
    ranking.sort(key=lambda pair: -pair[1].score)
    for metrics, estimate in ranking[1:]:
        gap = ranking[0][1] - estimate
        metrics.behind_best = Gap(gap.score, gap.margin, gap.score <= gap.margin)
    return [metrics for metrics, _ in ranking], [
        warning if len(names) == len(recipes) else f"{', '.join(names)}: {warning}"
        for warning, names in said_of.items()
    ]
