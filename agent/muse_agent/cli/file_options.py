"""The options of every command that reads a recording."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import click

from muse_agent.recordings.hints import SCALE_NAMES, Hints

Command = Callable[..., None]

muse_montage_option = click.option(
    "--muse-montage", is_flag=True, help="Derive the Muse's four channels from a research cap."
)


def hint_options(command: Command) -> Command:
    """Add the options that say how to read an ambiguous file. `command` gets them as `hints`."""

    @click.option(
        "--columns",
        metavar="A,B,C,D",
        help="The columns of TP9, AF7, AF8 and TP10, by heading or by number from 1. "
        "A fifth is that of AUX.",
    )
    @click.option("--rate", type=float, metavar="HZ", help="The sample rate, whatever a file says.")
    @click.option(
        "--scale",
        metavar="NAME",
        help=f"The scale of the values, if inspect shows a wrong one: {', '.join(SCALE_NAMES)}.",
    )
    @click.option(
        "--source",
        metavar="ID",
        help="Which headband to read from a file that holds several, as inspect lists them.",
    )
    @wraps(command)
    def wrapper(
        columns: str | None, rate: float | None, scale: str | None, source: str | None, **rest: Any
    ) -> None:
        names = tuple(name.strip() for name in columns.split(",")) if columns else ()
        names, aux_column = (names[:4], names[4]) if len(names) == 5 else (names, None)
        rate_hz = int(rate) if rate and rate % 1 == 0 else rate
        command(hints=Hints(names, rate_hz, scale, source, aux_column), **rest)

    return wrapper


@contextmanager
def warnings_once() -> Iterator[None]:
    """Show each warning only once, for a command that reads a file several times."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        known = len(seen)
        seen.add(record.getMessage())
        return len(seen) > known

    # A filter on several handlers would see each record again and drop it, so only the first gets
    # it.
    handlers = logging.getLogger().handlers[:1]
    for handler in handlers:
        handler.addFilter(is_new)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_new)
