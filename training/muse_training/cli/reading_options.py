"""The options that say how to read a data set's files and labels."""

from functools import wraps
from typing import Any

import click

from muse_agent.cli.file_options import Command, hint_options


def reading_options(command: Command) -> Command:
    """Adds options that `command` gets as `hints` and `target`, which `open_dataset` takes."""

    @click.option(
        "--target",
        default="label",
        metavar="COLUMN",
        help="The column of labels.csv to predict, such as rating or subject.  [default: label]",
    )
    @click.option(
        "--group",
        "groups",
        multiple=True,
        metavar="NAME=A,B",
        help="Make one label of some of the target's values, as in pleasant=4..5. Repeat it.",
    )
    @hint_options
    @wraps(command)
    def wrapper(target: str, groups: tuple[str, ...], **rest: Any) -> None:
        from muse_training.datasets.target import Target

        command(target=Target(target, groups), **rest)

    return wrapper
