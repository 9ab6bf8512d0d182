"""`muse-agent scan`."""

import click

from muse_agent.errors import MuseError


@click.command("scan")
@click.option(
    "--seconds",
    type=click.IntRange(1, 600),
    default=5,
    show_default=True,
    metavar="N",
    help="How long to look.",
)
@click.option(
    "--adapter", metavar="NAME", help="Linux only: hci1, say.  [default: the first that is on]"
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a headband.")
def command(seconds: int, adapter: str | None, as_json: bool) -> None:
    """List the headbands in range, nearest first.

    Prints each one's name, address and signal strength. One that is connected does not show.
    """
    import asyncio
    import json

    from muse_agent.bluetooth import advice, bluetooth

    sightings = asyncio.run(bluetooth().scan(seconds, adapter))
    if not sightings:
        raise MuseError(f"no headband was found in {seconds} s. {advice.NOT_FOUND}")
    for one in sightings:
        fields = {"name": one.name, "address": one.address, "rssi_dbm": one.rssi_dbm}
        plain = f"{one.name:<12}  {one.address}  {one.rssi_dbm} dBm"
        click.echo(json.dumps(fields) if as_json else plain)
