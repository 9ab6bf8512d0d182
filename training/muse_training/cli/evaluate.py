"""`muse-train evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click
import msgspec

from muse_training.cli.options import data_options, json_option, warn

if TYPE_CHECKING:
    from muse_training.datasets.selection import Source


@click.command("evaluate")
@click.argument("model", type=click.Path(path_type=Path))
@data_options
@click.option("--label", help="Take this as the true label of every recording.")
@json_option
def command(model: Path, source: "Source", label: str | None, as_json: bool, jobs: int) -> None:
    """Score an exported MODEL on DATA, through the agent's pipeline.

    MODEL is an .onnx file, or 'bundled' for the agent's own. Nothing is held out here, so give
    data that the model was not trained on.
    """
    from muse_agent.model.runner import BUNDLED_MODEL, load_model
    from muse_training.evaluation.replay import score_by_replay
    from muse_training.reports.text import describe_replay

    if str(model) == "bundled" and not model.exists():
        model = BUNDLED_MODEL
    load_model(model)  # for its messages, which name the file
    result = score_by_replay(model.read_bytes(), source, label, jobs)
    click.echo(msgspec.json.encode(result) if as_json else describe_replay(result))
    warn(result.warnings)
