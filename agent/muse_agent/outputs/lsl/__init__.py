"""Lab Streaming Layer outlets. Streams that muse-lsl also has get the same description."""

import time
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from muse_agent.errors import SettingsError
from muse_agent.messages import (
    Controls,
    Event,
    Feedback,
    Gesture,
    Message,
    Motion,
    Pulse,
    SignalMessage,
)
from muse_agent.outputs.base import Output, complete_runs
from muse_agent.outputs.lsl.library import load_pylsl
from muse_agent.outputs.silence import LiveChannels
from muse_agent.protocol.clock import MOTION_RATE_HZ
from muse_agent.samples import AUX, CHANNELS, RATE_HZ, Chunk, Floats, Sensor

# What liblsl keeps for an inlet that has stopped reading.
_BUFFER_S = 30


class _Stream(NamedTuple):
    """Describes one outlet. A rate of 0 tells readers to take each timestamp as it is."""

    type: str
    units: dict[str, str]
    channel_type: str
    rate_hz: int = 0
    chunk_samples: int = 1
    format: str = "float32"
    name: str = "Muse"


_EEG = _Stream("EEG", dict.fromkeys(CHANNELS, "microvolts"), "EEG", RATE_HZ, 12)
_EEG_WITH_AUX = _EEG._replace(units=_EEG.units | {AUX: "microvolts"})
_SENSORS: dict[Sensor, _Stream] = {
    "acceleration_g": _Stream("ACC", dict.fromkeys("XYZ", "g"), "accelerometer", MOTION_RATE_HZ),
    "rotation_dps": _Stream("GYRO", dict.fromkeys("XYZ", "dps"), "gyroscope", MOTION_RATE_HZ),
}
_PULSE = _Stream("Pulse", {"Pulse": "bpm"}, "pulse")
_MOTION = _Stream("Motion", {"Moving": "boolean", "Pitch": "degrees", "Roll": "degrees"}, "motion")
_FEEDBACK = _Stream(
    "Feedback", {"Level": "percent", "Alpha": "dB"}, "feedback", name="Muse feedback"
)
_MARKERS = _Stream("Markers", {"Marker": ""}, "marker", format="string", name="Muse gestures")


class Lsl(Output):
    """A headband's streams, which outlast its reconnects.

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
        self._pylsl, self._id, self._wall_offset_s = load_pylsl(), id, wall_offset_s
        self._outlets: dict[str, Any] = {}
        self._eeg, self._live = _EEG, LiveChannels()
        for stream in _EEG, *_SENSORS.values(), _MARKERS, *[_PULSE] * pulse, *[_MOTION] * motion:
            self._open(stream)

    def on_chunk(self, chunk: Chunk, sample: int) -> None:
        uv, live = chunk.uv, self._live.update(chunk.uv)
        runs = complete_runs(uv[live])
        if self._eeg is _EEG and live[len(CHANNELS) :].any():
            self._eeg = _EEG_WITH_AUX
            self._open(self._eeg)
        # Readers lose a stream whose channels change, so once it has `AUX` it keeps it.
        width = len(self._eeg.units)
        uv = uv[:width] if len(uv) >= width else np.vstack([uv, np.full(uv.shape[1], np.nan)])
        for start, stop in runs:
            last_s = None if chunk.time_s is None else chunk.time_s + (stop - 1) / RATE_HZ
            self._push(self._eeg, uv[:, start:stop].T, last_s)

    def on_motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        self._push(_SENSORS[sensor], values, time_s)

    def on_message(self, message: Message) -> None:
        # A sitting can only be started where there are controls.
        if isinstance(message, Controls | Feedback) and _FEEDBACK.type not in self._outlets:
            self._open(_FEEDBACK)
        if isinstance(message, Pulse):
            self._push_row(_PULSE, message, message.bpm)
        elif isinstance(message, Motion):
            self._push_row(_MOTION, message, message.moving, message.pitch_deg, message.roll_deg)
        elif isinstance(message, Feedback):
            self._push_row(_FEEDBACK, message, message.level, message.db)
        elif isinstance(message, Event | Gesture):
            text = message.event_type if isinstance(message, Event) else message.gesture
            self._outlets[_MARKERS.type].push_sample([text], self._stamp_s(_unix_s(message)))

    def on_clock(self, offset_s: float, set_by_s: float) -> None:
        # The EEG stream's description relates the two clocks and cannot be changed, so the stream
        # is opened again. Readers reconnect by themselves.
        if self._wall_offset_s is None:
            self._open(self._eeg)

    def close(self) -> None:
        self._outlets.clear()

    def _open(self, stream: _Stream) -> None:
        # Some recorders need distinct source ids. The EEG has the plain one, as in muse-lsl.
        is_eeg = stream.type == _EEG.type
        source_id = f"Muse{self._id}" if is_eeg else f"Muse{self._id}:{stream.type}"
        info = self._pylsl.StreamInfo(
            stream.name, stream.type, len(stream.units), stream.rate_hz, stream.format, source_id
        )
        info.desc().append_child_value("manufacturer", "Muse")
        if is_eeg and self._wall_offset_s is None:
            # With this, a reader of the XDF can place markers that are on LSL's clock.
            difference_s = time.time() - self._pylsl.local_clock()
            info.desc().append_child_value("unix_minus_lsl_s", repr(difference_s))
        channels = info.desc().append_child("channels")
        for label, unit in stream.units.items():
            channel = channels.append_child("channel")
            channel.append_child_value("label", label)
            channel.append_child_value("unit", unit)
            channel.append_child_value("type", stream.channel_type)
        self._outlets.pop(stream.type, None)
        try:
            outlet = self._pylsl.StreamOutlet(info, stream.chunk_samples, _BUFFER_S)
        except RuntimeError:
            raise SettingsError(
                "[lsl] is enabled, but liblsl could not open a stream. Check lsl_api.cfg."
            ) from None
        self._outlets[stream.type] = outlet

    def _push_row(self, stream: _Stream, message: SignalMessage, *values: float | None) -> None:
        if stream.type in self._outlets:
            self._push(stream, np.array([values], np.float64), _unix_s(message))

    def _push(self, stream: _Stream, rows: Floats, last_unix_s: float | None) -> None:
        # liblsl dates the earlier rows back at the nominal rate.
        self._outlets[stream.type].push_chunk(
            np.ascontiguousarray(rows, np.float32), self._stamp_s(last_unix_s)
        )

    def _stamp_s(self, unix_s: float | None) -> float:
        if self._wall_offset_s is None:
            return time.time() if unix_s is None else unix_s
        age_s = 0.0 if unix_s is None else time.monotonic() + self._wall_offset_s() - unix_s
        return float(self._pylsl.local_clock()) - age_s


def _unix_s(message: SignalMessage) -> float | None:
    return datetime.fromisoformat(message.time).timestamp() if message.time else None
