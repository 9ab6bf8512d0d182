"""`muse-train compare`."""

from typing import TYPE_CHECKING

import click
import msgspec

from muse_training.cli.options import (
    aux_option,
    data_options,
    json_option,
    per_trial_option,
    seed_option,
    split_option,
    warn,
)

if TYPE_CHECKING:
    from muse_training.datasets.selection import Source


@click.command("compare")
@data_options
@click.argument("names", metavar="[RECIPE]...", nargs=-1)
@click.option(
    "--per-person",
    is_flag=True,
    help="Give each person a model of their own, and score it on their other recordings.",
)
@per_trial_option
@aux_option
@split_option
@seed_option
@json_option
def command(
    source: "Source",
    names: tuple[str, ...],
    per_person: bool,
    per_trial: bool,
    aux: bool,
    split: str,
    seed: int,
    as_json: bool,
    jobs: int,
) -> None:
    """Rank recipes by their held-out score on DATA. By default, all the built-in ones.

    Those that answer once for each marker are among them if DATA has markers, or with --per-trial.
    """
    from muse_training.evaluation.comparison import compare
    from muse_training.recipes import BUILT_IN, load_recipe
    from muse_training.reports.text import describe_ranking

    recipes = [load_recipe(name) for name in dict.fromkeys(names or BUILT_IN)]
    if not (names or per_trial or any(t.marker for t in source.open(source.task, True).trials)):
        recipes = [recipe for recipe in recipes if not recipe.trial]
    recipes = [recipe.with_options(per_trial, aux) for recipe in recipes]
    ranking, warnings = compare(recipes, source, split, per_person, seed, jobs)
    click.echo(msgspec.json.encode(ranking) if as_json else describe_ranking(ranking))
    warn(warnings)
