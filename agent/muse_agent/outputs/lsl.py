"""Lab Streaming Layer outlets, described as muse-lsl does it."""

import time
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from muse_agent.errors import SettingsError, install_hint
from muse_agent.messages import Message, Motion, Pulse
from muse_agent.outputs.base import Output, complete_runs
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk, Floats, Sensor

# What liblsl keeps for an inlet that has stopped reading.
_BUFFER_S = 30


class _Stream(NamedTuple):
    type: str
    units: dict[str, str]
    rate_hz: int
    chunk_samples: int
    channel_type: str


# A rate of 0 tells readers to take each stamp as it is.
_STREAMS = {
    "eeg": _Stream("EEG", dict.fromkeys(CHANNELS, "microvolts"), RATE_HZ, 12, "EEG"),
    "acceleration_g": _Stream("ACC", dict.fromkeys("XYZ", "g"), 52, 1, "accelerometer"),
    "rotation_dps": _Stream("GYRO", dict.fromkeys("XYZ", "dps"), 52, 1, "gyroscope"),
    "pulse": _Stream("Pulse", {"Pulse": "bpm"}, 0, 1, "pulse"),
    "motion": _Stream(
        "Motion", {"Moving": "boolean", "Pitch": "degrees", "Roll": "degrees"}, 0, 1, "motion"
    ),
}


class Lsl(Output):
    """Streams named `Muse`, which outlast the headband's reconnects.

    Args:
        wall_offset_s: Gives what was added to the monotonic clock to make the Unix times that the
            hooks get. With it, samples are stamped on LSL's clock; without it, in Unix time.
        pulse, motion: Whether to open those streams.
    """

    def __init__(
        self,
        id: str,
        wall_offset_s: Callable[[], float] | None = None,
        *,
        pulse: bool = False,
        motion: bool = False,
    ) -> None:
        try:
            import pylsl
        except ImportError:
            raise SettingsError(
                f"[lsl] is enabled, but pylsl is not installed. {install_hint('lsl')}"
            ) from None
        except (RuntimeError, OSError):
            raise SettingsError(
                "[lsl] is enabled, but pylsl cannot load liblsl. "
                "Install liblsl, and set PYLSL_LIB to its path."
            ) from None
        self._wall_offset_s, self._lsl_clock_s = wall_offset_s, pylsl.local_clock
        self._outlets = {}
        wanted = {"pulse": pulse, "motion": motion}
        for name, stream in _STREAMS.items():
            if not wanted.get(name, True):
                continue
            info = pylsl.StreamInfo(
                "Muse", stream.type, len(stream.units), stream.rate_hz, "float32", f"Muse{id}"
            )
            info.desc().append_child_value("manufacturer", "Muse")
            channels = info.desc().append_child("channels")
            for label, unit in stream.units.items():
                channel = channels.append_child("channel")
                channel.append_child_value("label", label)
                channel.append_child_value("unit", unit)
                channel.append_child_value("type", stream.channel_type)
            try:
                self._outlets[name] = pylsl.StreamOutlet(info, stream.chunk_samples, _BUFFER_S)
            except RuntimeError:
                raise SettingsError(
                    "[lsl] is enabled, but liblsl could not open a stream. Check lsl_api.cfg."
                ) from None

    def on_chunk(self, chunk: Chunk, sample: int) -> None:
        # A sample that lacks a value is left out: one NaN would spoil a viewer's filters for good.
        for start, stop in complete_runs(chunk.uv):
            last_s = None if chunk.time_s is None else chunk.time_s + (stop - 1) / RATE_HZ
            self._push("eeg", chunk.uv[:, start:stop].T, last_s)

    def on_message(self, message: Message) -> None:
        if isinstance(message, Pulse | Motion) and message.topic_name in self._outlets:
            if isinstance(message, Pulse):
                row = [np.nan if message.bpm is None else message.bpm]
            else:
                row = [message.moving, message.pitch_deg, message.roll_deg]
            unix_s = datetime.fromisoformat(message.time).timestamp() if message.time else None
            self._push(message.topic_name, np.array([row]), unix_s)

    def on_motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        self._push(sensor, values, time_s)

    def close(self) -> None:
        self._outlets.clear()

    def _push(self, name: str, rows: Floats, last_unix_s: float | None) -> None:
        # liblsl dates the earlier rows back at the nominal rate.
        self._outlets[name].push_chunk(
            np.ascontiguousarray(rows, np.float32), self._stamp_s(last_unix_s)
        )

    def _stamp_s(self, unix_s: float | None) -> float:
        if self._wall_offset_s is None:
            return time.time() if unix_s is None else unix_s
        age_s = 0.0 if unix_s is None else time.monotonic() + self._wall_offset_s() - unix_s
        return float(self._lsl_clock_s()) - age_s
