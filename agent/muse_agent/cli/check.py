"""`muse-agent check`."""

import sys
from typing import TYPE_CHECKING

import click

from muse_agent.cli.broker_options import broker_options, valid_id

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings


@click.command("check")
@click.option("--id", metavar="ID", callback=valid_id, help="Needed if several headbands stream.")
@click.option("--sound/--no-sound", "audible", default=True, help="Tones to close and open by.")
@broker_options()
def command(id: str | None, audible: bool, broker: "BrokerSettings") -> None:
    """Find out in one minute whether eyes detection works for you.

    Wear the headband while the agent runs. Says what to try if it does not work, and then exits
    with 1. It only listens to the broker, and stores nothing.
    """
    from muse_agent.check.guide import Listener, guide
    from muse_agent.check.verdict import judge
    from muse_agent.mqtt.client import connected

    with connected(broker, "check") as client:
        listener = Listener(client, id)
        client.flush(quiet_s=0)
        click.echo("This takes a minute. Sit still with your eyes open until told to close them.")
        if audible:
            click.echo("One tone means close your eyes; two mean open them.")
        verdict = judge(guide(listener.messages(), click.echo, audible))
    click.echo("\n".join(["", *verdict.findings, ""]))
    click.secho(verdict.headline, fg="green" if verdict.works else "yellow", bold=True)
    for line in verdict.advice:
        click.echo(f"- {line}")
    sys.exit(0 if verdict.works else 1)
