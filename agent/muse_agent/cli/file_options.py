"""The options of every command that reads a recording."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

Command = Callable[..., None]

muse_montage_option = click.option(
    "--muse-montage", is_flag=True, help="Derive the Muse's four channels from a research cap."
)


def hint_options(command: Command) -> Command:
    """Adds what settles an ambiguous file, which `command` gets as `hints`."""

    @click.option(
        "--columns",
        metavar="A,B,C,D",
        help="The columns of the channels TP9, AF7, AF8 and TP10, by heading or by number from 1.",
    )
    @click.option("--rate", type=float, metavar="HZ", help="The sample rate, whatever a file says.")
    @wraps(command)
    def wrapper(columns: str | None, rate: float | None, **rest: Any) -> None:
        from muse_agent.recordings.hints import Hints

        names = tuple(name.strip() for name in columns.split(",")) if columns else ()
        command(hints=Hints(names, int(rate) if rate and rate % 1 == 0 else rate), **rest)

    return wrapper
