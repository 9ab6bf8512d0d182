"""`muse-train push`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_agent.cli.broker_options import broker_options, valid_id

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings
    from muse_agent.remote.client import RemoteAgent


@click.command("push")
@click.argument(
    "model", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--id", required=True, callback=valid_id, help="The headband's id in the topics.")
@click.option("--rollback", is_flag=True, help="Return to the model before the last one pushed.")
@broker_options()
def command(model: Path | None, id: str, rollback: bool, broker: "BrokerSettings") -> None:
    """Install MODEL in a running agent, over MQTT.

    The agent tries the model first, and keeps its old one if anything is wrong. It needs
    install_models = true under [remote] in its settings.
    """
    from muse_agent.mqtt.client import connected
    from muse_agent.remote.client import RemoteAgent

    if rollback == (model is not None):
        raise click.UsageError("Give either a MODEL or --rollback.")
    with connected(broker, "push") as connection:
        agent = RemoteAgent(connection, id)
        if model:
            push(agent, model)
        else:
            click.echo(f"'{id}' is back on the model {agent.roll_back()!r}.")


def push(agent: "RemoteAgent", model: Path) -> None:
    """Send a model file, with a progress bar, and say what runs now."""
    from rich.console import Console
    from rich.progress import Progress

    from muse_agent.remote.commands import MAX_UPLOAD_BYTES

    with model.open("rb") as file:
        data = file.read(MAX_UPLOAD_BYTES + 1)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Sending and checking", total=len(data))
        name = agent.push(data, lambda sent: progress.update(task, completed=sent))
    click.echo(f"'{agent.id}' now runs the model {name!r}. To undo that, push with --rollback.")
