"""The `muse-agent` command: one module a subcommand."""

import os

import click

from muse_agent import __version__
from muse_agent.cli.group import Commands

_NAMES = ["run", "demo", "scan", "doctor", "check", "enrol", "watch", "web", "forget"]
_NAMES += ["record", "replay", "inspect", "convert", "bench"]


@click.group("muse-agent", cls=Commands, package=__name__, names=_NAMES)
@click.version_option(__version__)
def main() -> None:
    """Publish what a Muse EEG headband measures to an MQTT broker."""


# Our matrices are tiny: BLAS threads would only cost memory. NumPy reads this when imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
