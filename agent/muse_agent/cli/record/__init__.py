"""`muse-agent record`."""

import logging
from pathlib import Path

import click

from muse_agent.errors import MuseError

log = logging.getLogger(__name__)


@click.command("record")
@click.argument("file", type=Path)
@click.option(
    "--seconds",
    type=click.IntRange(min=1),
    metavar="N",
    help="Stop after this much EEG.  [default: at Ctrl-C]",
)
@click.option("--device", metavar="NAME_OR_ADDRESS", help="Headband.  [default: the nearest Muse]")
@click.option(
    "--adapter", metavar="NAME", help="Linux only: hci1, say.  [default: the first that is on]"
)
@click.option("--preset", metavar="CODE", help="The headband's set of sensors.  [default: p21]")
@click.option("--pulse", is_flag=True, help="Also record the optical sensor. Costs battery.")
@click.option("--aux", is_flag=True, help="Also record the auxiliary electrode. Not on an Athena.")
@click.option(
    "--motion/--no-motion", default=True, help="Record the motion sensors.  [default: on]"
)
@click.option(
    "--wait",
    type=click.IntRange(min=0),
    metavar="SECONDS",
    help="Give up if no EEG has come by then; 0 for never.  "
    "[default: 30 s of searching, or three failed connections]",
)
def command(
    file: Path,
    seconds: int | None,
    device: str | None,
    adapter: str | None,
    preset: str | None,
    pulse: bool,
    aux: bool,
    motion: bool,
    wait: int | None,
) -> None:
    """Save a headband's raw packets to FILE.

    FILE is a new .tsv or .tsv.gz, for 'replay' and 'convert'. Each line that you type while it
    records is saved as a marker. It reconnects after a drop.
    """
    import asyncio

    from muse_agent.bluetooth.link import LinkRequest
    from muse_agent.cli.record.capturing import ManualRecording
    from muse_agent.cli.signals import until_signalled
    from muse_agent.outputs.recorder.files import CaptureFile
    from muse_agent.protocol.control import check_preset
    from muse_agent.recordings.formats.capture import SUFFIXES

    if file.name.lower().removesuffix(".gz").endswith((".csv", ".edf", ".bdf", ".xdf", ".zip")):
        raise MuseError(
            f"a capture holds packets, so name it {' or '.join(SUFFIXES)}. "
            "'muse-agent convert' then makes a CSV of it."
        )
    if file.exists():
        raise MuseError(f"{file} exists. Give a new name, or move that file away.")
    target = LinkRequest(
        device, adapter, preset and check_preset(preset), motion=motion, pulse=pulse, aux=aux
    )
    recording = ManualRecording(target, CaptureFile(file))
    asyncio.run(until_signalled(recording.run(seconds, wait)))
    if not recording.duration_s:
        file.unlink(missing_ok=True)
        raise MuseError(f"nothing was recorded: {recording.problem}")
    if recording.disk_problem:
        raise MuseError(recording.disk_problem)
    log.info("Saved %.1f s of EEG to %s; gaps: %d", recording.duration_s, file, recording.gaps)
