"""`muse-train compare`."""

from typing import TYPE_CHECKING

import click
import msgspec

from muse_training.cli.options import data_options, json_option, seed_option, split_option, warn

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
@split_option
@seed_option
@json_option
def command(
    source: "Source",
    names: tuple[str, ...],
    per_person: bool,
    split: str,
    seed: int,
    as_json: bool,
    jobs: int,
) -> None:
    """Rank recipes by their held-out score on DATA. By default, all the built-in ones."""
    from muse_training.evaluation.comparison import compare
    from muse_training.recipes import BUILT_IN, load_recipe
    from muse_training.reports.text import describe_ranking

    recipes = [load_recipe(name) for name in dict.fromkeys(names or BUILT_IN)]
    ranking, warnings = compare(recipes, source, split, per_person, seed, jobs)
    click.echo(msgspec.json.encode(ranking) if as_json else describe_ranking(ranking))
    warn(warnings)
