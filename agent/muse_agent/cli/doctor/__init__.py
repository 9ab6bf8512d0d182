"""`muse-agent doctor`."""

import logging
import sys
from pathlib import Path

import click

from muse_agent.errors import printable
from muse_agent.textfile import suggestion

_COLOURS = {"ok": "green", "FAIL": "red", "skip": "yellow"}


@click.command("doctor")
@click.argument("checks", nargs=-1)
@click.option(
    "--config",
    type=click.Path(path_type=Path, readable=False),
    help="The settings to check.  [default: the installed service's, if there are any]",
)
def command(checks: tuple[str, ...], config: Path | None) -> None:
    """Check the set-up, and print the fix for each failure.

    CHECKS picks from: architecture, onnxruntime, settings, permissions, model, broker, adapter,
    headband, eeg and, on Linux, dbus and rfkill. Exits with 1 if any fails. 'eeg' connects to the
    headband for a moment, or on Linux listens in if a running agent has it.
    """
    from muse_agent.cli.doctor.checks import NEEDS, SERVICE_SETTINGS, examine

    for name in checks:
        if name not in NEEDS:
            raise click.UsageError(f"There is no check '{name}'. {suggestion(name, NEEDS)}")
    if config is None and SERVICE_SETTINGS.exists():
        config = SERVICE_SETTINGS
    logging.getLogger("muse_agent").setLevel(logging.ERROR)  # The findings say it all.
    healthy = True
    for check, outcome, detail, lines in examine(config, checks or NEEDS):
        healthy &= outcome == "ok"
        mark = click.style(f"{outcome:4}", fg=_COLOURS[outcome])
        click.echo(f"{mark}  {check:12}  {printable(detail)}")
        for line in lines:
            click.echo(f"{'':20}{printable(line)}")
    sys.exit(0 if healthy else 1)
