"""`muse-agent watch`."""

from contextlib import suppress
from typing import TYPE_CHECKING

import click

from muse_agent.cli.broker_options import broker_options, valid_id

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings


@click.command("watch")
@click.option("--id", metavar="ID", callback=valid_id, help="Only this headband.")
@broker_options()
def command(id: str | None, broker: "BrokerSettings") -> None:
    """Show each headband on the broker, live.

    When piped, prints one plain line for each change. Ctrl-C ends it.
    """
    import signal

    from muse_agent.viewers.viewer import Viewer
    from muse_agent.viewers.watch import watch

    # So that the terminal gets its screen and cursor back after `kill` or `timeout` too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Viewer(broker, id) as viewer:
        viewer.broker.wait_connected()
        viewer.broker.flush()
        watch(viewer)
