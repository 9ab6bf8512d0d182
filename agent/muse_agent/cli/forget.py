"""`muse-agent forget`."""

from typing import TYPE_CHECKING

import click

from muse_agent.cli.broker_options import broker_options, valid_id
from muse_agent.mqtt.names import check_prefix

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings


@click.command("forget")
@click.argument("id", callback=valid_id)
@click.option(
    "--discovery-prefix",
    default="homeassistant",
    show_default=True,
    help="Home Assistant's discovery prefix.",
)
@broker_options()
def command(id: str, discovery_prefix: str, broker: "BrokerSettings") -> None:
    """Remove a headband from Home Assistant and the broker.

    Clears the retained messages of the headband with this ID, and prints their topics.
    """
    from muse_agent.mqtt.client import connected
    from muse_agent.remote.forget import forget

    check_prefix(discovery_prefix)
    with connected(broker, "forget") as connection:
        forgotten = forget(connection, id, discovery_prefix)
    for topic in forgotten.topics:
        click.echo(topic)
    if forgotten.running:
        click.echo(
            f"{id} is still running, and will announce itself again "
            "unless its settings say enabled = false under [home_assistant].",
            err=True,
        )
