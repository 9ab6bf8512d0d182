"""One way to read every recording, whatever tool saved it."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from muse_agent.dsp.concealment import conceal
from muse_agent.errors import RecordingError
from muse_agent.protocol.decoder import Decoder
from muse_agent.recordings import gaps, timing
from muse_agent.recordings.channels import positions_of
from muse_agent.recordings.formats.capture import Capture
from muse_agent.recordings.montage import Montage
from muse_agent.recordings.resample import Resampler
from muse_agent.recordings.scale import Scale, find_scale, headband_rate_hz
from muse_agent.recordings.source import Rows, Source
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk

log = logging.getLogger(__name__)

_PROBE_ROWS = 8192
# So few rows come in so few bursts that their times hardly tell the rate.
_BRIEF_ROWS = 512
# An hour: how long to look for signal in a file that starts flat.
_MOST_FLAT_ROWS = 2**20
_RAIL_VALUES = 8


class Recording(ABC):
    """EEG in a file. Each pass streams from the start, and may raise RecordingError.

    Attributes:
        format: The kind of file.
        channels: The rows of each chunk.
        rate_hz: The file's own nominal rate.
        battery_percent: The first reading, once a pass has reached it.
    """

    format: str
    rate_hz: float = RATE_HZ
    battery_percent: float | None = None

    def __init__(self, path: Path, present: Sequence[str], wanted: Sequence[str] | None) -> None:
        self.path = path
        self._muse = set(CHANNELS) <= set(present)
        self.channels = tuple(wanted or (CHANNELS if self._muse else present))
        self._rows = positions_of(str(path), present, self.channels)
        self._resampler: Resampler | None = None

    @abstractmethod
    def own_chunks(self) -> Iterator[Chunk]:
        """The samples received, at `rate_hz`. Times are Unix time or count from anywhere."""

    def clocked_chunks(self) -> Iterator[Chunk]:
        """`own_chunks` with their holes concealed and marked, at 256 Hz."""
        chunks = conceal(self.own_chunks(), self.rate_hz)
        if self.rate_hz == RATE_HZ:
            return chunks
        self._resampler = Resampler(self.rate_hz)
        return self._resampler.process(chunks)

    def chunks(self) -> Iterator[Chunk]:
        """The signal at 256 Hz, with Unix time or None."""
        return map(timing.dated, self.clocked_chunks())

    def received(self, sample: int) -> int:
        """A recent count of samples from `chunks` as a count of the file's own."""
        return self._resampler.received(sample) if self._resampler else sample


class CaptureRecording(Recording):
    """Bluetooth packets. `format` names the wire format once a pass has reached a packet."""

    format = "capture"

    def __init__(self, path: Path, channels: Sequence[str] | None) -> None:
        super().__init__(path, CHANNELS, channels)
        self.capture = Capture(path)
        self.decoder = Decoder()

    def own_chunks(self) -> Iterator[Chunk]:
        self.decoder = Decoder()
        for chunk in self.decoder.chunks(self.capture):
            yield replace(chunk, uv=chunk.uv[self._rows])
        self.finish(self.decoder)
        self.check_not_foreign()

    def finish(self, decoder: Decoder) -> None:
        """Take note of what a decoder found in the whole capture."""
        if self.battery_percent is None:
            self.battery_percent = decoder.first_battery_percent
        if decoder.format:
            self.format = f"{decoder.format}-capture"
        if decoder.damaged_packets:
            log.warning("%s: skipped %d damaged packets", self.path, decoder.damaged_packets)

    def check_not_foreign(self) -> None:
        """After a whole pass: raise RecordingError if no packet was a Muse's."""
        if self.format == CaptureRecording.format:
            raise RecordingError(
                f"{self.path} holds no data packet of a Muse. Record while the headband streams."
            )


class SampledRecording(Recording):
    """Rows of samples. The first of them tell the rate, the scale and the kind of clock."""

    def __init__(self, source: Source, channels: Sequence[str] | None) -> None:
        super().__init__(source.path, list(source.channels), channels)
        self._source, self.format = source, source.format
        # All four decide which rows are complete, as they do live, whichever of them are wanted.
        self._muse &= set(self.channels) <= set(CHANNELS)
        self._read = CHANNELS if self._muse else self.channels
        self._positions = [source.channels[name] for name in self._read]
        times, uv = self._probe()
        self._timing = timing.measure(times, source.unit_s)
        self.rate_hz = self._find_rate(Rows(times, uv))
        self._scale = Scale()
        if set(self._read) <= set(CHANNELS) and len(source.channels) <= 2 * len(CHANNELS):
            self._scale = find_scale(uv, self.rate_hz, source.format == "brainflow")

    def _blocks(self, quiet: bool) -> Iterator[Rows]:
        """The source's rows. Damage may give any float, and what overflows is dropped later."""
        blocks = self._source.rows(self._positions, quiet)
        while True:
            with np.errstate(all="ignore"):
                if (block := next(blocks, None)) is None:
                    return
                times = np.where(np.abs(block.times) < timing.MAX_READING, block.times, math.nan)
            yield Rows(times, block.uv)

    def _probe(self) -> Rows:
        """The first complete rows; later ones if those sit at a rail, which shows no scale."""
        parts: list[Rows] = []
        probe, count, flat = None, 0, 0
        for times, uv in self._blocks(quiet=True):
            complete = (np.abs(uv) < gaps.MAX_UV).all(axis=1)
            parts += [Rows(times[complete], uv[complete])] if complete.any() else []
            if (count := count + int(complete.sum())) >= _PROBE_ROWS:
                probe = _joined(parts)
                if len(np.unique(probe.uv)) > _RAIL_VALUES or flat > _MOST_FLAT_ROWS:
                    return probe
                parts, count, flat = [], 0, flat + count
        if parts and (probe is None or count >= _BRIEF_ROWS):
            return _joined(parts)
        if probe is None:
            raise self._source.error(
                f"no row has a number for each of {', '.join(self._read[:8])}. "
                "Record again with raw EEG switched on."
            )
        return probe

    def _find_rate(self, probe: Rows) -> float:
        source, measured_hz = self._source, self._timing.rate_hz
        regular = bool(source.rate_hz) or self._timing.regular
        rate_hz = source.rate_hz or measured_hz
        if rate_hz is None:
            log.warning(
                "%s has no usable timestamps: taking it as %d Hz without gaps", self.path, RATE_HZ
            )
            return RATE_HZ
        arrivals, brief = self._muse and not regular, len(probe.times) < _BRIEF_ROWS
        # Arrival times well below a headband's rate mean that samples were left out.
        if rate_hz < ((50 if brief else 180) if arrivals else timing.MIN_RATE_HZ):
            raise source.error(
                f"too few raw samples a second ({rate_hz:.3g}; a Muse gives {RATE_HZ}). In Mind "
                "Monitor's settings, set Recording Interval to Constant (for OSC, set the stream "
                "to all values at full speed) and record again."
            )
        if not rate_hz <= timing.MAX_RATE_HZ:
            raise source.error(
                f"its rate of {rate_hz:.3g} Hz is over the limit of {timing.MAX_RATE_HZ} Hz. "
                "Check its timestamps, or resample it."
            )
        usual_hz = headband_rate_hz(probe.uv) if self._muse else None
        if usual_hz and abs(rate_hz / usual_hz - 1) < (0.5 if arrivals else 0.1):
            return usual_hz
        if arrivals and brief:
            return usual_hz or RATE_HZ
        if not source.rate_hz and not self._muse and abs(rate_hz / round(rate_hz) - 1) < 1e-3:
            return round(rate_hz)
        return timing.nominal_rate_hz(rate_hz, self._muse, regular)

    def own_chunks(self) -> Iterator[Chunk]:
        source, clock, (zero, gain) = self._source, self._timing, self._scale
        origin_s = source.origin_s or clock.origin_s or 0.0
        blocks = (
            Rows(times * clock.unit_s + origin_s, uv) for times, uv in self._blocks(quiet=False)
        )
        even_hz = clock.rate_hz if clock.regular and not math.isnan(clock.unit_s) else None
        rows = [self._read.index(name) for name in self.channels]
        for chunk in gaps.cut(blocks, 1 / (even_hz or self.rate_hz)):
            yield Chunk((chunk.uv[rows] - zero) * gain, chunk.time_s, chunk.gap)
        self.battery_percent = source.battery_percent


def _joined(parts: list[Rows]) -> Rows:
    return Rows(*(np.concatenate(part) for part in zip(*parts, strict=True)))


class DerivedRecording(Recording):
    """A research cap's recording in a Muse-like montage."""

    def __init__(self, source: Source, montage: Montage, channels: Sequence[str] | None) -> None:
        super().__init__(source.path, CHANNELS, channels)
        self._cap, self._montage = SampledRecording(source, montage.needs), montage
        self.format, self.rate_hz = self._cap.format, self._cap.rate_hz

    def own_chunks(self) -> Iterator[Chunk]:
        return (self._montage.apply(chunk, self.channels) for chunk in self._cap.own_chunks())
