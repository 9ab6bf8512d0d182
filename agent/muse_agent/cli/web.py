"""`muse-agent web`."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import click

from muse_agent.cli.broker_options import broker_options

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings


@click.command("web")
@click.option(
    "--lan",
    is_flag=True,
    help="Open the page to the home network with a token, and print a QR code for a phone.",
)
@click.option(
    "--host",
    metavar="ADDRESS",
    help="Address to listen on; 0.0.0.0 for all. Any but loopback needs a token."
    "  [default: 127.0.0.1, or 0.0.0.0 with --lan]",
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
@click.option(
    "--print-qr", is_flag=True, help="Only print the QR code, for a page that is already served."
)
@click.option(
    "--control",
    is_flag=True,
    help="Let visitors run the set-up and sittings, use the switches, and delete history.",
)
@click.option(
    "--history",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    metavar="FILE",
    help="Keep the history in this SQLite file.  [default: in memory, until the page stops; "
    "as a service, history.sqlite in its state directory]",
)
@click.option(
    "--keep-days",
    type=click.IntRange(1, 36500),
    metavar="N",
    help="Days after which the file drops what it stored.  [default: 90]",
)
@broker_options()
def command(
    lan: bool,
    host: str | None,
    port: int,
    token_file: str | None,
    print_qr: bool,
    control: bool,
    history: Path | None,
    keep_days: int | None,
    broker: "BrokerSettings",
) -> None:
    """Serve a live page of each headband on the broker.

    Prints the page's address, and runs until Ctrl-C.
    """
    import signal
    import time

    from muse_agent.mqtt.credentials import find_secret
    from muse_agent.viewers.access import check_token
    from muse_agent.viewers.history.keeper import KEEP_DAYS
    from muse_agent.viewers.lan import own_token_file
    from muse_agent.viewers.web import page_url, serving

    # systemd names the folder of a unit's StateDirectory here.
    if history is None and (state := os.environ.get("STATE_DIRECTORY")):
        history = Path(state.split(":")[0], "history.sqlite")
    if keep_days and history is None and not print_qr:
        raise click.UsageError("--keep-days needs a file to keep them in. Add --history FILE.")
    lan = lan or print_qr
    if host is None:
        host = "0.0.0.0" if lan else "127.0.0.1"
    token = find_secret(token_file, "web-token", "the token file")
    if lan and token is None:
        token_file = str(own_token_file())
        token = find_secret(token_file, "web-token", token_file)
    if print_qr and token:
        check_token(host, token)
        return _invite(page_url(host, port), token, control)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        serving(
            broker,
            host,
            port,
            token,
            control=control,
            history_file=history,
            keep_days=keep_days or KEEP_DAYS,
        ) as url,
    ):
        if lan and token and not _prints_to_journal():
            _invite(url, token, control)
        else:
            click.echo(url)
        while True:
            time.sleep(3600)


def _invite(url: str, token: str, control: bool) -> None:
    from muse_agent.viewers.lan import qr_code

    link = f"{url}?token={quote(token, safe='')}"
    click.echo(url)
    if len(link) < 1000:  # A longer one's code would fit no terminal.
        unicode = sys.stdout.encoding.lower().startswith("utf")
        click.echo("\n".join(qr_code(link, unicode)), color=None if unicode else True)
    click.echo(f"On a phone in the same network, scan the code or open\n{link}")
    can = "see the page and use its controls" if control else "see the page"
    click.echo(f"Anyone on the network who has this link can {can}.")


def _prints_to_journal() -> bool:
    """Whether standard output goes to systemd's journal, where the token must not appear."""
    stdout = os.fstat(1)
    return os.environ.get("JOURNAL_STREAM") == f"{stdout.st_dev}:{stdout.st_ino}"
