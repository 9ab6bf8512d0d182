"""`muse-agent convert`."""

import sys
from pathlib import Path

import click

from muse_agent.cli.replay import muse_montage_option


@click.command("convert")
@click.argument("file", type=Path)
@click.argument("out", type=Path, metavar="OUT.csv")
@muse_montage_option
def command(file: Path, out: Path, muse_montage: bool) -> None:
    """Write a recording or a capture as muse-lsl's CSV.

    The columns are timestamps,TP9,AF7,AF8,TP10, in seconds and microvolts, with one row for each
    sample received. OUT.csv.gz is compressed, and - is standard output.
    """
    from muse_agent.recordings import open_recording
    from muse_agent.recordings.formats import muse_lsl

    recording = open_recording(file, muse_montage=muse_montage)
    if out.exists() and out.samefile(file):
        raise click.UsageError("OUT.csv would overwrite the recording. Give it another name.")
    if out.is_dir() or {".edf", ".bdf", ".xdf", ".tsv", ".zip", ".xlsx"} & {
        suffix.lower() for suffix in out.suffixes[-2:]
    }:
        raise click.UsageError(f"convert writes CSV. Name the output {out.stem or 'out'}.csv.")
    if str(out) == "-":
        sys.stdout.writelines(muse_lsl.text(recording.own_chunks(), recording.rate_hz))
        sys.stdout.flush()
        return
    rows = muse_lsl.write_csv(out, recording.own_chunks(), recording.rate_hz)
    click.echo(f"Wrote {rows} samples at {recording.rate_hz:g} Hz to {out}", err=True)
