"""`muse-train fit`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_training.cli.options import (
    NEW_FILE,
    aux_option,
    check_output,
    data_options,
    per_trial_option,
    seed_option,
    split_option,
    warn,
)

if TYPE_CHECKING:
    from muse_training.datasets.selection import Source

_BESIDE_MODEL = "MODEL.h"


@click.command("fit")
@click.argument("recipe_name", metavar="RECIPE")
@data_options
@click.option("--output", "-o", type=NEW_FILE, required=True, help="The .onnx file to write.")
@click.option(
    "--report",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write report.html, metrics.json, predictions.csv and the recipe into this folder.",
)
@click.option(
    "--c-header",
    type=NEW_FILE,
    is_flag=False,
    flag_value=_BESIDE_MODEL,
    metavar="[FILE]",
    help="Write the filter's Q31 coefficients for CMSIS-DSP, by default beside the model.",
)
@click.option("--name", help="The model's name in messages. By default the recipe's.")
@per_trial_option
@aux_option
@split_option
@seed_option
def command(
    recipe_name: str,
    source: "Source",
    output: Path,
    report: Path | None,
    c_header: Path | None,
    name: str | None,
    per_trial: bool,
    aux: bool,
    split: str,
    seed: int,
    jobs: int,
) -> None:
    """Score RECIPE on held-out DATA, then train a model on all of it.

    RECIPE is a name from 'muse-train recipes' or a TOML file. DATA is a known data set's folder,
    or a folder with labels.csv.
    """
    if name is not None and not 0 < len(name) <= 100:
        raise click.UsageError("--name takes 1 to 100 letters.")
    if c_header == Path(_BESIDE_MODEL):
        c_header = output.parent / f"{output.stem}.h"
    if c_header and c_header.resolve() == output.resolve():
        raise click.UsageError("The model and the header need different names.")
    for path in filter(None, (output, c_header)):
        check_output(path, report)

    from muse_agent.atomic import write_atomically
    from muse_agent.samples import AUX, CHANNELS
    from muse_training.export.c_header import filter_header
    from muse_training.recipes import load_recipe
    from muse_training.reports.text import describe
    from muse_training.trained_model import train

    recipe = load_recipe(recipe_name).with_options(per_trial, aux)
    trained = train(recipe, source, split=split, name=name, seed=seed, jobs=jobs)
    metrics = trained.metrics
    if report:
        report.mkdir(parents=True, exist_ok=True)
    write_atomically(output.resolve(), trained.model)
    written = [output]
    if c_header:
        write_atomically(c_header.resolve(), filter_header(recipe.filter.cascade()).encode())
        written.append(c_header)
    if report:
        from muse_training.reports.html import write_report

        written += write_report(trained, report)
    click.echo(describe(metrics))
    warn(metrics.warnings)
    if not set(metrics.channels) <= {*CHANNELS, AUX}:
        warn(["A Muse lacks this model's channels. Fit with --muse-montage, or on Muse data."])
    click.echo(f"Wrote {', '.join(map(str, written))}", err=True)
