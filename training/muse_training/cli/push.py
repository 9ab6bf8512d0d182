"""`muse-train push`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_agent.cli.broker_options import broker_options, valid_id

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings
    from muse_agent.remote.client import RemoteAgent


def _valid_name(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    from muse_agent.mqtt.names import check_id

    return None if name is None else check_id(name, "model name")


@click.command("push")
@click.argument(
    "model", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--id", required=True, callback=valid_id, help="The headband's id in the topics.")
@click.option("--rollback", is_flag=True, help="Return to the model before the last one pushed.")
@click.option(
    "--name",
    callback=_valid_name,
    metavar="NAME",
    help="Install or roll back the further model of this name, and leave the main one.",
)
@click.option("--remove", callback=_valid_name, metavar="NAME", help="Remove a further model.")
@broker_options()
def command(
    model: Path | None,
    id: str,
    rollback: bool,
    name: str | None,
    remove: str | None,
    broker: "BrokerSettings",
) -> None:
    """Install MODEL in a running agent, over MQTT.

    MODEL replaces the agent's main model. With --name it runs beside the main one, and answers
    on the topics under models/NAME. The agent tries the model first, and keeps its old one if
    anything is wrong. It needs install_models = true under [remote] in its settings.
    """
    from muse_agent.mqtt.client import connected
    from muse_agent.remote.client import RemoteAgent

    if rollback + (model is not None) + (remove is not None) != 1 or (remove and name):
        raise click.UsageError("Give either a MODEL or --rollback, or --remove NAME alone.")
    with connected(broker, "push") as connection:
        agent = RemoteAgent(connection, id)
        if model:
            push(agent, model, name)
        elif remove:
            agent.remove(remove)
            click.echo(f"'{id}' no longer runs a model called '{remove}'.")
        elif earlier := agent.roll_back(name):
            click.echo(
                f"'{id}' is back on the model {earlier!r}" + (f" as '{name}'." if name else ".")
            )
        else:
            click.echo(f"'{id}' no longer runs a model called '{name}'.")


def push(agent: "RemoteAgent", model: Path, name: str | None = None) -> None:
    """Send a model file, with a progress bar, and say what runs now."""
    from rich.console import Console
    from rich.progress import Progress

    from muse_agent.remote.commands import MAX_UPLOAD_BYTES

    with model.open("rb") as file:
        data = file.read(MAX_UPLOAD_BYTES + 1)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Sending and checking", total=len(data))
        own = agent.push(data, lambda sent: progress.update(task, completed=sent), name)
    if name:
        click.echo(
            f"'{agent.id}' now runs the model {own!r} beside its main one, as '{name}'. "
            f"To undo that, push with --rollback --name {name}."
        )
    else:
        click.echo(f"'{agent.id}' now runs the model {own!r}. To undo that, push with --rollback.")
