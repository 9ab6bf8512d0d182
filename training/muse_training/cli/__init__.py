"""The `muse-train` command: one module a subcommand."""

from importlib.util import find_spec

import click

from muse_agent import __version__
from muse_agent.cli.group import Commands
from muse_agent.errors import install_hint

_NAMES = [
    "fit",
    "recipes",
    "fetch",
    "compare",
    "evaluate",
    "teach",
    "features",
    "plot",
    "calibrate",
    "push",
]


@click.group("muse-train", cls=Commands, package=__name__, names=_NAMES)
@click.version_option(__version__)
def commands() -> None:
    """Build, score and install models for muse-agent."""


def main() -> None:
    """Run the command, or say how to get the training libraries."""
    if not all(find_spec(name) for name in ("sklearn", "skl2onnx", "matplotlib", "pooch")):
        raise SystemExit(f"Error: the training libraries are missing. {install_hint('train')}")
    commands()
