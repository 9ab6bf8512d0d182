"""What the commands that read a data set share."""

import logging
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from muse_agent.errors import MuseError, printable
from muse_training.cli.reading_options import reading_options

Command = Callable[..., None]

NEW_FILE = click.Path(dir_okay=False, path_type=Path)

seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="The same seed, the same result."
)
split_option = click.option(
    "--split",
    type=click.Choice(["auto", "subject", "day", "fit", "recording", "trial", "block"]),
    default="auto",
    help="What to hold out. By default the first of these that the data allows.",
)
per_trial_option = click.option(
    "--per-trial", is_flag=True, help="Answer once for each marker, instead of sliding a window."
)
aux_option = click.option("--aux", is_flag=True, help="Read the auxiliary electrode, AUX, as well.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")


def data_options(command: Command) -> Command:
    """Adds DATA and the options that choose from it, which `command` gets as `source`."""

    @click.argument("data", type=click.Path(exists=True, path_type=Path))
    @click.option("--task", help="Which labels of a public data set, such as eyes or imagery.")
    @click.option("--people", metavar="A,B", multiple=True, help="Only these; ranges too, as 1-6.")
    @click.option("--labels", metavar="A,B", multiple=True, help="Use only trials with these.")
    @click.option(
        "--muse-montage", is_flag=True, help="Map a research cap to the Muse's four channels."
    )
    @click.option(
        "--jobs", "-j", type=click.IntRange(1, 256), default=1, help="How many processes to use."
    )
    @reading_options
    @wraps(command)
    def wrapper(
        data: Path,
        task: str | None,
        people: tuple[str, ...],
        labels: tuple[str, ...],
        muse_montage: bool,
        **rest: Any,
    ) -> None:
        from muse_training.datasets.selection import Source

        reading = rest.pop("hints"), rest.pop("target")
        source = Source(data, task, _names(people), muse_montage, _names(labels), *reading)
        try:
            command(source=source, **rest)
        except MemoryError:
            raise MuseError(
                f"{data} is too large for the memory here. Use fewer --people, --jobs or "
                "recordings, or raise hop_s in the recipe."
            ) from None

    return wrapper


def _names(lists: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.strip() for text in lists for name in text.split(",") if name.strip())


def check_output(path: Path, to_be_made: Path | None = None) -> None:
    """Refuse before the work, not after it, if `path` cannot become a file.

    Args:
        to_be_made: A folder that will be there by then.
    """
    if path.exists() and not path.is_file():
        raise MuseError(f"{path} is not an ordinary file. Name one to write.")
    folder = path.resolve().parent
    if not folder.is_dir() and not (to_be_made and to_be_made.resolve().is_relative_to(folder)):
        raise MuseError(f"the folder {path.parent} does not exist. Make it, or choose another.")


def warn(warnings: Iterable[str]) -> None:
    """Print each warning as one line on standard error."""
    for warning in warnings:
        logging.getLogger(__name__).warning("%s", printable(warning))
