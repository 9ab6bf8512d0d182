"""`muse-agent inspect`."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from muse_agent.cli.file_options import hint_options
from muse_agent.errors import printable

if TYPE_CHECKING:
    from muse_agent.recordings.hints import Hints

# These fields of a manifest are left out of the text. Only the agent needs them, and they fill
# pages.
_NUMBERS = ("filter", "probe_inputs", "test_vectors")


@click.command("inspect")
@click.argument("file", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--markers", "list_markers", is_flag=True, help="List each marker with its time.")
@hint_options
def command(file: Path, as_json: bool, list_markers: bool, hints: "Hints") -> None:
    """Describe a recording, a capture or a model.

    FILE may also be a folder of the recorder's captures; its wearings and sensors are listed.
    For an .onnx file, prints its manifest.
    """
    if file.suffix.lower() == ".onnx":
        from muse_agent.model.runner import load_model

        fields = msgspec.to_builtins(load_model(file).manifest)
    else:
        from muse_agent.recordings import open_recording
        from muse_agent.recordings.facts import facts_of

        recording = open_recording(file, None, hints=hints)
        fields = msgspec.to_builtins(facts_of(recording, with_wearings=True))
        if list_markers:
            fields["marker_list"] = [
                {
                    "at_s": round(at_s, 3),
                    "duration_s": round(lasts_s, 3),
                    "sample": n,
                    "label": text,
                }
                for text, at_s, lasts_s, n in recording.markers()
            ]
    if as_json:
        click.echo(msgspec.json.encode(fields))
        return
    for name, value in fields.items():
        parts = value.items() if name == "evaluation" else [("", value)]
        if name == "marker_list":
            name, parts = "marker", [("", marker) for marker in value]
        elif name == "wearings":
            click.echo(f"wearings: {len(value)}")
            name, parts = "wearing", [("", _wearing_text(wearing)) for wearing in value]
        for part, item in parts if name not in _NUMBERS else ():
            line = f"{name}{part and '.'}{part}: {_text(item)}"
            click.echo(printable(line))


def _wearing_text(wearing: dict[str, Any]) -> str:
    """Describe a wearing in local time, which is what `convert --from` takes."""
    text = f"{wearing['number']}, lasts {timedelta(seconds=wearing['length_s'])}"
    if not wearing["start"]:
        return f"{text}, from {wearing['at_s']:.0f} s"
    start = datetime.fromisoformat(wearing["start"]).astimezone()
    return f"{text}, from {start.isoformat(timespec='seconds')}"


def _text(value: Any) -> str:
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return ", ".join(value) or "none"
    if value is None:
        return "unknown"
    if isinstance(value, str):
        return value
    return msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
