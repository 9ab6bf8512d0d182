"""What the XML at the head of an XDF stream says of it."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from muse_agent.recordings.formats.reader import MAX_CHANNELS
from muse_agent.recordings.formats.tables.cells import number
from muse_agent.recordings.inference.channels import find_channels, uv_per_unit

NUMBER_TYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}


class Header(NamedTuple):
    """One stream's description.

    Attributes:
        type: In lower case.
        labels, uv_per_unit: One entry for each channel.
        unix_minus_lsl_s: Unix time minus LSL time at the sender. Only our own streams give it.
    """

    name: str
    source_id: str
    type: str
    format: str
    rate_hz: float | None
    labels: list[str]
    uv_per_unit: list[float]
    unix_minus_lsl_s: float | None

    @property
    def marks(self) -> bool:
        """Whether this is a stream of markers."""
        named = self.type.removesuffix("s") in ("marker", "event", "trigger", "stim")
        return named or (self.format == "string" and not self.rate_hz)

    @property
    def names(self) -> list[str]:
        """The labels, or numbers if none of them names a channel."""
        named = any(find_channels([label]) for label in self.labels)
        return self.labels if named else [f"ch{n}" for n in range(1, len(self.labels) + 1)]

    def eeg_channels(self, columns: Sequence[str]) -> dict[str, int]:
        """As `find_channels`; none if this is no stream of EEG."""
        if self.format == "string":
            return {}
        if self.type == "eeg":
            return find_channels(self.labels if columns else self.names, columns)
        # Other sensors number their channels too, so only an electrode's name counts here.
        try:
            channels = find_channels(self.labels)
        except ValueError:
            return {}
        named = set(channels) & {label.upper() for label in self.labels}
        return find_channels(self.labels, columns) if named else {}


def read_header(xml: bytes) -> Header | None:
    """Parse a stream's header, or return None if it is damaged."""
    try:
        info = ElementTree.fromstring(xml.decode(errors="replace"))
        count = int(info.findtext("channel_count", ""))
    except (ElementTree.ParseError, ValueError):
        return None
    kind, values = info.findtext("type", "").lower(), info.findtext("channel_format", "")
    if values not in (*NUMBER_TYPES, "string") or not 0 < count <= MAX_CHANNELS:
        return None
    channels = info.findall("desc/channels/channel")[:count]
    padding = [""] * (count - len(channels))
    labels = [channel.findtext("label", "") for channel in channels] + padding
    units = [channel.findtext("unit", "") for channel in channels] + padding
    rate_hz = number(info.findtext("nominal_srate", ""))
    lead_s = number(info.findtext("desc/unix_minus_lsl_s", ""))
    return Header(
        name=info.findtext("name", "").strip()[:80],
        source_id=info.findtext("source_id", "").strip()[:80],
        type=kind,
        format=values,
        rate_hz=rate_hz if rate_hz > 0 else None,
        labels=labels,
        uv_per_unit=[uv_per_unit(unit) for unit in units],
        unix_minus_lsl_s=lead_s if abs(lead_s) < 1e12 else None,
    )
