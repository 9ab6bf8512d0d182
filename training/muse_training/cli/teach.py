"""`muse-train teach`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click
import msgspec

from muse_training.cli.options import (
    NEW_FILE,
    check_output,
    data_options,
    json_option,
    seed_option,
    split_option,
    warn,
)

if TYPE_CHECKING:
    from muse_training.datasets.selection import Source


@click.command("teach")
@click.argument("model", type=click.Path(path_type=Path))
@data_options
@click.option("--output", "-o", type=NEW_FILE, required=True, help="The new .onnx file to write.")
@click.option(
    "--test",
    type=click.Path(exists=True, path_type=Path),
    metavar="DATA",
    help="Score on everyone in this data set, instead of holding out new trials.",
)
@click.option("--new-labels", is_flag=True, help="Add the labels that the model lacks.")
@click.option(
    "--trim",
    type=click.FloatRange(0, 3600),
    metavar="S",
    help="Leave out this much at both ends of a trial.  [default: a built-in recipe's, or 0]",
)
@click.option("--name", help="The new model's name in messages. By default the old one's.")
@split_option
@seed_option
@json_option
def command(
    model: Path,
    source: "Source",
    output: Path,
    test: Path | None,
    new_labels: bool,
    trim: float | None,
    name: str | None,
    split: str,
    seed: int,
    as_json: bool,
    jobs: int,
) -> None:
    """Teach a weighted-neighbour MODEL the trials of DATA, and score it before and after.

    The data that MODEL was fitted on is not needed. Each window that it gets wrong joins its
    examples. For the scores, each part of DATA is held out of the teaching in turn.
    """
    if name is not None and not 0 < len(name) <= 100:
        raise click.UsageError("--name takes 1 to 100 letters.")
    if test and split != "auto":
        raise click.UsageError("Give --test or --split, not both.")
    if trim != trim:
        raise click.UsageError("--trim takes a number of seconds.")

    from muse_agent.atomic import write_atomically
    from muse_agent.errors import MuseError
    from muse_agent.model.runner import load_model
    from muse_training.reports.update_text import describe_update
    from muse_training.teaching import teach

    check_output(output)
    load_model(model)  # for its messages, which name the file
    if output.exists() and output.samefile(model):
        raise MuseError(f"teaching cannot be undone, so keep {model}. Give -o another name.")
    taught, update = teach(
        model.read_bytes(),
        source,
        test=replace(source, path=test, people=()) if test else None,
        split=split,
        trim_s=trim,
        new_labels=new_labels,
        name=name,
        seed=seed,
        jobs=jobs,
    )
    write_atomically(output.resolve(), taught)
    click.echo(msgspec.json.encode(update) if as_json else describe_update(update))
    warn(update.warnings)
    click.echo(f"Wrote {output}", err=True)
