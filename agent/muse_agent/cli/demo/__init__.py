"""`muse-agent demo`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_agent.cli.file_options import hint_options
from muse_agent.errors import RecordingError, printable

if TYPE_CHECKING:
    from muse_agent.recordings.hints import Hints
    from muse_agent.simulator.headband import SimulatedHeadband


@click.command("demo")
@click.argument("file", type=Path, required=False)
@click.option("--web", is_flag=True, help="Also serve the live page, and go on until Ctrl-C.")
@click.option("--model", type=Path, metavar="FILE", help="[default: the bundled eyes model]")
@click.option(
    "--seconds",
    type=click.IntRange(min=0),
    metavar="N",
    help="How much signal to play; 0 for all.  [default: 40, or 0 with --web]",
)
@click.option(
    "--speed",
    type=click.IntRange(1, 20),
    default=1,
    show_default=True,
    metavar="N",
    help="Times real time, up to 20.",
)
@hint_options
def command(
    file: Path | None,
    web: bool,
    model: Path | None,
    seconds: int | None,
    speed: int,
    hints: "Hints",
) -> None:
    """See it work, with no headband and no set-up.

    Starts a broker on loopback, plays a simulated headband through the daemon, and shows what a
    subscriber receives. Given FILE, the headband plays that recording instead.
    """
    import asyncio
    from contextlib import AsyncExitStack, ExitStack

    from muse_agent.cli.demo.playback import ID, loopback_broker, play
    from muse_agent.cli.signals import until_signalled
    from muse_agent.model.runner import load_model
    from muse_agent.simulator import script
    from muse_agent.simulator.headband import SimulatedHeadband

    logging.getLogger("muse_agent").setLevel(logging.WARNING)
    load_model(model)  # To refuse a bad one before anything is shown.
    headband = _playing(file, hints) if file else SimulatedHeadband(eeg=script.signal())
    headband.speed = speed
    name = printable(file.name) if file else "Simulated"
    if seconds is None:
        seconds = 0 if web else script.LENGTH_S

    async def show() -> None:
        async with AsyncExitStack() as stack:
            broker = await stack.enter_async_context(loopback_broker())
            if file:
                click.echo(f"Playing {name} as Bluetooth packets.")
            else:
                click.echo("The signal is simulated: it shows how this works, not how well.")
            click.echo(f"Topics: {broker.prefix}/{ID}/# on {broker.broker}")
            if web:
                from muse_agent.viewers.web import serving

                page = ExitStack()
                # Closing the page waits for the broker, which runs on this loop, so it needs a
                # thread.
                stack.push_async_callback(asyncio.to_thread, page.close)
                click.echo(f"Live page: {page.enter_context(serving(broker))}  (Ctrl-C ends it)")
            click.echo()
            doing = (lambda _: name[:24]) if file else script.doing
            await play(
                broker,
                headband,
                name,
                doing=doing,
                echo=click.echo,
                model=model,
                seconds=seconds,
                sensors=not file or headband.capture is not None,
            )
            if web and not seconds:
                click.echo("\nThe recording has ended. The page stays up until Ctrl-C.")
                await asyncio.Event().wait()

    asyncio.run(until_signalled(show()))


def _playing(file: Path, hints: "Hints") -> "SimulatedHeadband":
    """A headband that sends a capture's own packets, or any other recording as classic ones."""
    from itertools import chain

    from muse_agent.recordings import open_recording
    from muse_agent.recordings.captured import CaptureRecording
    from muse_agent.samples import CHANNELS
    from muse_agent.simulator.headband import SimulatedHeadband

    recording = open_recording(file, CHANNELS, hints=hints)
    chunks = recording.chunks()
    if (first := next(chunks, None)) is None:
        raise RecordingError(f"{file} holds no EEG. Give another recording.")
    if isinstance(recording, CaptureRecording):
        firmware = recording.decoder.format or "classic"
        return SimulatedHeadband(firmware, capture=recording.capture)
    return SimulatedHeadband(eeg=chain([first], chunks))
