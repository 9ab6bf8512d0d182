"""`muse-agent convert`."""

import logging
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_agent.cli.file_options import hint_options, muse_montage_option, warnings_once
from muse_agent.errors import RecordingError

if TYPE_CHECKING:
    from muse_agent.recordings.captured import CaptureRecording
    from muse_agent.recordings.hints import Hints
    from muse_agent.recordings.markers import Marker
    from muse_agent.recordings.moments import Moment
    from muse_agent.recordings.recording import Recording

log = logging.getLogger(__name__)

# A marker this far outside the signal is still kept, on its first or last sample.
_MARGIN_S = 1.0


def _moment(_context: click.Context, _option: click.Parameter, text: str | None) -> "Moment | None":
    from muse_agent.recordings.moments import parse_moment

    try:
        return None if text is None else parse_moment(text)
    except ValueError:
        raise click.BadParameter(
            "give seconds (90), minutes (5m), hours (1.5h), a time of day (23:30) or a date "
            "with a time (2026-03-01T23:30)."
        ) from None


@click.command("convert")
@click.argument("file", type=Path)
@click.argument("out", type=Path, metavar="OUT")
@click.option("--markers", "keep_markers", is_flag=True, help="Keep the markers.")
@click.option(
    "--wearing",
    type=int,
    metavar="N",
    help="Only this wearing, as inspect numbers them; -1 is the last.",
)
@click.option(
    "--from",
    "start",
    metavar="TIME",
    callback=_moment,
    help="Where to begin: 90, 5m or 1.5h from the start, 23:30, or 2026-03-01T23:30.",
)
@click.option("--to", "end", metavar="TIME", callback=_moment, help="Where to stop, likewise.")
@click.option("--streams", is_flag=True, help="Write a capture's motion and optics beside OUT.")
@click.option("--fill", is_flag=True, help="Fill holes with estimates, as the agent does live.")
@click.option("--aux", is_flag=True, help="Keep a file's auxiliary electrode. A capture's is kept.")
@muse_montage_option
@hint_options
@warnings_once()
def command(
    file: Path,
    out: Path,
    keep_markers: bool,
    wearing: int | None,
    start: "Moment | None",
    end: "Moment | None",
    streams: bool,
    fill: bool,
    aux: bool,
    muse_montage: bool,
    hints: "Hints",
) -> None:
    """Write a recording or a capture as muse-lsl's CSV, or as EDF+.

    FILE may also be a folder of the recorder's captures. OUT.csv has the columns
    timestamps,TP9,AF7,AF8,TP10, in seconds and microvolts, with nan for a value that was lost.
    OUT.edf marks such values with annotations. A further .gz compresses either, and - is CSV on
    standard output.
    """
    from muse_agent.recordings.captured import CaptureRecording
    from muse_agent.recordings.excerpt import Excerpt
    from muse_agent.recordings.filled import Filled

    as_edf = _is_edf(out)
    whole = _open(file, aux or hints.aux_column is not None, muse_montage, hints)
    is_capture = isinstance(whole, CaptureRecording)
    sources = whole.capture.files if isinstance(whole, CaptureRecording) else [file]
    if out.exists() and any(source.exists() and out.samefile(source) for source in sources):
        raise click.UsageError("OUT would overwrite the recording. Give it another name.")
    if streams and _is_stream(out):
        raise click.UsageError("--streams writes several files. Give OUT a name such as out.csv.")
    if streams and not is_capture:
        raise RecordingError(
            f"{file} is not a capture, and motion and optics are read only from captures. "
            "Leave out --streams."
        )
    part, span = whole, (0.0, math.inf)
    if (wearing, start, end) != (None, None, None):
        span = _span(whole, wearing, start, end)
        part = Excerpt(whole, *span)
    markers = None
    if keep_markers:
        markers = _within_signal(whole) if part is whole else part.markers()
    filled = Filled(part, long_holes=not as_edf) if fill else None
    _write_eeg(out, filled or part, markers, as_edf)
    if filled:
        log.info("Filled %d missing values with estimates", filled.n_filled)
    if streams and isinstance(whole, CaptureRecording):
        _write_streams(out, whole, span, as_edf)


def _is_stream(out: Path) -> bool:
    return str(out) == "-" or (out.exists() and not out.is_file() and not out.is_dir())


def _is_edf(out: Path) -> bool:
    """Whether `out` names an EDF file. Refuses a name that suggests neither EDF nor CSV."""
    ending = Path(out.name.lower().removesuffix(".gz")).suffix
    if out.is_dir() or not (ending in ("", ".csv", ".edf") or _is_stream(out)):
        stem = out.name.partition(".")[0] or "out"
        raise click.UsageError(f"convert writes CSV and EDF. Name the output {stem}.csv or .edf.")
    return ending == ".edf"


def _open(file: Path, aux: bool, muse_montage: bool, hints: "Hints") -> "Recording":
    """Open the recording, with AUX if it was asked for or if a capture holds it.

    A capture holds AUX only if it was in use, but most other files have its column either way.
    """
    from muse_agent.recordings import open_recording
    from muse_agent.recordings.captured import CaptureRecording
    from muse_agent.samples import AUX, CHANNELS

    recording = open_recording(file, (*CHANNELS, AUX) if aux else CHANNELS, muse_montage, hints)
    if not aux and isinstance(recording, CaptureRecording) and recording.has_aux:
        return CaptureRecording(file, (*CHANNELS, AUX))
    return recording


def _span(
    recording: "Recording", wearing: int | None, start: "Moment | None", end: "Moment | None"
) -> tuple[float, float]:
    """The part to convert, in seconds from the first sample. Times count within any wearing."""
    from muse_agent.recordings.moments import seconds_into
    from muse_agent.recordings.wearings import find_wearings

    first_s, last_s = 0.0, math.inf
    if wearing is not None:
        spans = find_wearings(recording)
        if not 0 < abs(wearing) <= len(spans):
            raise RecordingError(
                f"{recording.path} has no wearing {wearing}: it holds {len(spans)}. "
                "'muse-agent inspect' lists them."
            )
        first_s, last_s = spans[wearing - (wearing > 0)]
    from_s = first_s if start is None else seconds_into(recording, start, first_s, first_s)
    to_s = last_s if end is None else seconds_into(recording, end, first_s, from_s)
    if start is not None and end is not None and to_s <= from_s:
        raise click.UsageError("--to is not after --from. Both count from the start.")
    return max(first_s, from_s), min(last_s, to_s)


def _within_signal(recording: "Recording") -> "list[Marker]":
    end_s = recording.timetable().end_s + _MARGIN_S
    markers = [marker for marker in recording.markers() if -_MARGIN_S <= marker.at_s <= end_s]
    if outside := len(recording.markers()) - len(markers):
        log.warning("Left out %d markers that lie before or after the EEG", outside)
    return markers


def _write_eeg(
    out: Path, recording: "Recording", markers: "list[Marker] | None", as_edf: bool
) -> None:
    from muse_agent.recordings.formats import muse_lsl
    from muse_agent.recordings.formats.edf_writer import write_edf

    rate_hz, channels = recording.rate_hz, recording.channels
    if str(out) == "-":
        pieces = muse_lsl.text(recording.own_chunks(), rate_hz, markers, channels)
        sys.stdout.buffer.writelines(piece.encode() for piece in pieces)
        sys.stdout.buffer.flush()
        return
    if as_edf:
        rows = write_edf(out, recording, markers or ())
    else:
        rows = muse_lsl.write_csv(out, recording.own_chunks(), rate_hz, markers, channels)
    kept = "" if markers is None else f" and {len(markers)} markers"
    click.echo(f"Wrote {rows} samples at {rate_hz:g} Hz{kept} to {out}", err=True)


def _write_streams(
    out: Path, recording: "CaptureRecording", span: tuple[float, float], as_edf: bool
) -> None:
    from muse_agent.recordings.formats.sensor_writer import write_sensors
    from muse_agent.recordings.sensors import sensor_samples

    table = recording.timetable()
    start_s = table.at_s(table.row(span[0])) if table.rows else 0.0
    # Without a span, the few samples that came just before the first of the EEG are kept too.
    from_s = span[0] if span[0] or as_edf else -math.inf
    parts = sensor_samples(recording, from_s, span[1]) if table.rows else ()
    rows = write_sensors(out, parts, start_s if as_edf else None)
    for path, count in rows.items():
        click.echo(f"Wrote {count} samples to {path}", err=True)
    if not rows:
        log.warning("%s holds no motion or optics with arrival times there", recording.path)
