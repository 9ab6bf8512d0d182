"""`muse-agent web`."""

from contextlib import suppress
from typing import TYPE_CHECKING

import click

from muse_agent.cli.broker_options import broker_options

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings


@click.command("web")
@click.option(
    "--host",
    metavar="ADDRESS",
    default="127.0.0.1",
    show_default=True,
    help="Address to listen on; 0.0.0.0 for all. Any but loopback needs a token.",
)
@click.option(
    "--port",
    metavar="PORT",
    type=click.IntRange(0, 65535),
    default=8765,
    show_default=True,
    help="0 for any free one.",
)
@click.option("--token-file", metavar="FILE", help="File with the token that visitors must give.")
@broker_options()
def command(host: str, port: int, token_file: str | None, broker: "BrokerSettings") -> None:
    """Serve a live page of each headband on the broker.

    Prints the page's address, and runs until Ctrl-C.
    """
    import signal
    import time

    from muse_agent.mqtt.credentials import find_secret
    from muse_agent.viewers.web import serving

    token = find_secret(token_file, "web-token", "the token file")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), serving(broker, host, port, token) as url:
        click.echo(url)
        while True:
            time.sleep(3600)
