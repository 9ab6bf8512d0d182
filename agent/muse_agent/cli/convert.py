"""`muse-agent convert`."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_agent.cli.file_options import hint_options, muse_montage_option

if TYPE_CHECKING:
    from muse_agent.recordings.hints import Hints
    from muse_agent.recordings.markers import Marker
    from muse_agent.recordings.recording import Recording

log = logging.getLogger(__name__)

# A marker this far outside the signal is still kept, on its first or last sample.
_MARGIN_S = 1.0


@click.command("convert")
@click.argument("file", type=Path)
@click.argument("out", type=Path, metavar="OUT")
@click.option("--markers", "keep_markers", is_flag=True, help="Keep the markers.")
@muse_montage_option
@hint_options
def command(file: Path, out: Path, keep_markers: bool, muse_montage: bool, hints: "Hints") -> None:
    """Write a recording or a capture as muse-lsl's CSV, or as EDF+.

    OUT.csv has the columns timestamps,TP9,AF7,AF8,TP10, in seconds and microvolts, with nan for
    a value that was lost. OUT.edf marks such values with annotations. A further .gz compresses
    either, and - is CSV on standard output.
    """
    from muse_agent.recordings import open_recording
    from muse_agent.recordings.formats import muse_lsl
    from muse_agent.recordings.formats.edf_writer import write_edf

    recording = open_recording(file, muse_montage=muse_montage, hints=hints)
    if out.exists() and out.samefile(file):
        raise click.UsageError("OUT would overwrite the recording. Give it another name.")
    suffixes = [suffix.lower() for suffix in out.suffixes if suffix.lower() != ".gz"][-1:]
    if out.is_dir() or {".bdf", ".xdf", ".tsv", ".zip", ".xlsx", ".fif"} & set(suffixes):
        raise click.UsageError(
            f"convert writes CSV and EDF. Name the output {out.stem or 'out'}.csv or .edf."
        )
    markers = _within_signal(recording) if keep_markers else None
    if str(out) == "-":
        pieces = muse_lsl.text(recording.own_chunks(), recording.rate_hz, markers)
        sys.stdout.buffer.writelines(piece.encode() for piece in pieces)
        sys.stdout.buffer.flush()
        return
    if suffixes == [".edf"]:
        rows = write_edf(out, recording, markers or ())
    else:
        rows = muse_lsl.write_csv(out, recording.own_chunks(), recording.rate_hz, markers)
    kept = "" if markers is None else f" and {len(markers)} markers"
    click.echo(f"Wrote {rows} samples at {recording.rate_hz:g} Hz{kept} to {out}", err=True)


def _within_signal(recording: "Recording") -> "list[Marker]":
    from muse_agent.recordings.facts import facts_of

    end_s = facts_of(recording).duration_s + _MARGIN_S
    markers = [marker for marker in recording.markers() if -_MARGIN_S <= marker.at_s <= end_s]
    if outside := len(recording.markers()) - len(markers):
        log.warning("Left out %d markers that lie before or after the EEG", outside)
    return markers
