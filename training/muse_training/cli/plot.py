"""`muse-train plot`."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_agent.cli.file_options import hint_options, muse_montage_option
from muse_training.cli.options import NEW_FILE, check_output

if TYPE_CHECKING:
    from muse_agent.recordings.hints import Hints

_FORMATS = ("png", "svg", "pdf")


@click.command("plot")
@click.argument("file", type=Path)
@click.option("-o", "--output", type=NEW_FILE, help="A .png, .svg or .pdf.  [default: NAME.png]")
@click.option("--start", type=click.FloatRange(0), default=0, metavar="S", help="Seconds to skip.")
@click.option("--seconds", type=click.FloatRange(1), metavar="S", help="How much to draw.")
@click.option("--channels", metavar="A,B", help="Up to eight.  [default: the Muse's, or the first]")
@click.option("--raw", is_flag=True, help="Draw the traces without the 1-45 Hz filter.")
@click.option(
    "--range",
    "range_uv",
    type=click.FloatRange(0.001, 1e9),
    metavar="UV",
    help="Microvolts either side of each trace's middle.  [default: to suit most seconds]",
)
@muse_montage_option
@hint_options
def command(
    file: Path,
    output: Path | None,
    start: float,
    seconds: float | None,
    channels: str | None,
    raw: bool,
    range_uv: float | None,
    muse_montage: bool,
    hints: "Hints",
) -> None:
    """Draw a recording's traces, spectrogram, median spectrum and markers.

    The scales suit most of the recording, so artefact may run off them. Grey was not measured.
    """
    from muse_agent.atomic import replacing
    from muse_agent.recordings import open_recording
    from muse_agent.recordings.inference.channels import electrode
    from muse_training.reports.signal_plot import MAX_CHANNELS, draw
    from muse_training.reports.survey import survey

    if range_uv is not None and math.isnan(range_uv):
        raise click.BadParameter("give a number.", param_hint="--range")
    output = output or Path(f"{file.resolve().name.partition('.')[0] or 'plot'}.png")
    if (kind := output.suffix[1:].lower()) not in _FORMATS:
        raise click.BadParameter("end it in .png, .svg or .pdf.", param_hint="--output")
    check_output(output)
    typed = [name.strip() for name in (channels or "").split(",") if name.strip()]
    names = tuple(dict.fromkeys(electrode(name) or name for name in typed))
    if len(names) > MAX_CHANNELS:
        raise click.BadParameter(f"name up to {MAX_CHANNELS}.", param_hint="--channels")
    recording = open_recording(file, names or None, muse_montage, hints)
    if len(recording.channels) > MAX_CHANNELS:
        click.echo(f"Drawing 4 of {len(recording.channels)} channels; see --channels.", err=True)
        recording = open_recording(file, recording.channels[:4], hints=hints)
    figure = draw(survey(recording, start, seconds, raw), file.name, range_uv)
    with replacing(output) as image, warnings.catch_warnings():
        # Letters that the font lacks are drawn as boxes, so a warning about them would add nothing.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format=kind, dpi=110)
    click.echo(output)
