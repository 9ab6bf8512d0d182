"""`muse-train features`."""

import io
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_training.cli.options import (
    NEW_FILE,
    aux_option,
    check_output,
    data_options,
    per_trial_option,
    warn,
)

if TYPE_CHECKING:
    from muse_training.datasets.selection import Source


@click.command("features")
@click.argument("recipe_name", metavar="RECIPE")
@data_options
@click.option("--output", "-o", type=NEW_FILE, help="The CSV file. By default standard output.")
@per_trial_option
@aux_option
def command(
    recipe_name: str, source: "Source", output: Path | None, per_trial: bool, aux: bool, jobs: int
) -> None:
    """Write the features of each usable window of DATA as CSV.

    Windows of one recording are alike: split the rows by subject or recording, never at random.
    """
    from muse_agent.atomic import replacing
    from muse_training.recipes import load_recipe
    from muse_training.reports.feature_table import write_features
    from muse_training.windows.examples import prepare

    if output:
        check_output(output)
    _, examples = prepare(load_recipe(recipe_name).with_options(per_trial, aux), source, jobs)
    warn(examples.warnings)
    with replacing(output.resolve()) if output else nullcontext(sys.stdout.buffer) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        write_features(examples, text)
        text.detach()
