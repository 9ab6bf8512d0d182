"""A recording made of rows of samples, in any format but a capture's."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from muse_agent.protocol.classic import SAMPLES_PER_PACKET
from muse_agent.recordings.formats.reader import Reader
from muse_agent.recordings.hints import NO_HINTS, Hints
from muse_agent.recordings.inference import gaps, timing
from muse_agent.recordings.inference.blocks import Block, joined
from muse_agent.recordings.inference.channels import find_aux
from muse_agent.recordings.inference.rate import BRIEF_ROWS, find_rate_hz
from muse_agent.recordings.inference.repeats import Repeats
from muse_agent.recordings.inference.scale import SCALES, find_scale, grid_uv
from muse_agent.recordings.inference.zeros import without_zeros
from muse_agent.recordings.markers import Cues, Piece
from muse_agent.recordings.montage import Montage
from muse_agent.recordings.recording import Recording
from muse_agent.samples import AUX, CHANNELS, RATE_HZ, UV_PER_COUNT

log = logging.getLogger(__name__)

# No amplifier gives so much. A larger value is part of a timestamp, from a line that was torn.
MAX_UV = 1e6
_PROBE_ROWS = 8192
# If a file starts flat, we look this far, about an hour, for rows that show its scale.
_MOST_FLAT_ROWS = 2**20
_RAIL_VALUES = 8


class SampledRecording(Recording):
    """A file of rows. Its first rows decide the kind of clock, and any rate or scale not given."""

    def __init__(
        self, source: Reader, channels: Sequence[str] | None, hints: Hints = NO_HINTS
    ) -> None:
        aux = aux_position(source, hints)
        self.has_aux = aux is not None
        super().__init__(source.path, list(source.channels), channels)
        self._source, self.format = source, source.format
        self.sources, self.source = source.sources, source.source
        electrodes = tuple(name for name in self.channels if name != AUX)
        headband = set(electrodes) <= set(CHANNELS) and len(source.channels) <= 2 * len(CHANNELS)
        muse = headband and set(CHANNELS) <= set(source.channels)
        # All four channels are read even if fewer are wanted, because live all four decide which
        # rows exist. AUX plays no part in that, so that asking for it moves no row and no marker.
        self._read = CHANNELS if muse or not electrodes else electrodes
        self._eeg = slice(len(self._read))
        self._positions = [source.channels[name] for name in self._read]
        if aux is not None and AUX in self.channels:
            self._read, self._positions = (*self._read, AUX), [*self._positions, aux]
        probe = self._probe()
        clock, rate_hz = timing.measure(probe.times, source.unit_s), hints.rate_hz
        self.rate_hz = rate_hz or find_rate_hz(source, clock, probe, muse)
        # Timestamps that contradict the given rate this much are useless for finding losses.
        wrong = rate_hz and clock.rate_hz and not 0.5 < clock.rate_hz / rate_hz < 1.5
        self._clock = timing.Timing() if wrong else clock
        if not math.isnan(self._clock.unit_s):
            self.origin_s = source.origin_s or clock.origin_s or 0.0
        if hints.scale:
            self.scale = SCALES[hints.scale]
        elif headband:
            self.scale = find_scale(probe.uv, self.rate_hz, source.format == "brainflow")
        # muse-lsl writes a lost packet as zeros. But on a scale that starts at zero, zeros are a
        # saturated electrode.
        centred = not self.scale.zero and (self.scale.gain >= 1 or (probe.uv < 0).any())
        self._zeros_are_holes = headband and centred and self.rate_hz == RATE_HZ
        # LSL passes a classic headband's packets on whole. A smaller jump is a tick of a coarse
        # clock, such as the 16 ms of Windows.
        whole_packets = source.centred_jitter and grid_uv(probe.uv) == UV_PER_COUNT
        self._least_loss = SAMPLES_PER_PACKET * 3 // 4 if whole_packets else 1

    def _blocks(self, quiet: bool, cues: Cues | None = None) -> Iterator[Block]:
        """The source's rows. Damage may give any float, and what makes no sense becomes NaN."""
        source, count = self._source, 0
        blocks = source.rows(self._positions, quiet, cues)
        while True:
            with np.errstate(all="ignore"):
                if (rows := next(blocks, None)) is None:
                    return
                times = np.where(np.abs(rows.times) < timing.MAX_READING, rows.times, math.nan)
                uv = np.asarray(rows.uv, np.float64)
                if not (valid := np.abs(uv) < MAX_UV).all():
                    torn = (np.isfinite(uv) & ~valid).any(axis=1, keepdims=True)
                    uv = np.where(valid & ~torn, uv, math.nan)
            lost = np.zeros(len(times)) if rows.lost is None else rows.lost
            yield Block(times, uv, lost, np.zeros(len(times), int), count + np.arange(len(times)))
            count += len(times)

    def _probe(self) -> Block:
        """The first rows of EEG that have a value, or later rows if the first are saturated."""
        parts: list[Block] = []
        probe, count, flat = None, 0, 0
        for block in self._blocks(quiet=True):
            received = np.isfinite(block.uv[:, self._eeg]).sum(axis=1) > 0
            parts += [block.take(received)] if received.any() else []
            if (count := count + int(received.sum())) >= _PROBE_ROWS:
                probe, parts, count, flat = joined(parts), [], 0, flat + count
                if len(np.unique(probe.uv[:, self._eeg])) > _RAIL_VALUES or flat > _MOST_FLAT_ROWS:
                    break
        if parts and (probe is None or count >= BRIEF_ROWS):
            probe = joined(parts)
        if probe is None:
            fix = "Record again" + " with raw EEG switched on" * (self.format == "mind-monitor")
            raise self._source.error(
                f"no row has a number for {', '.join(self._read[:8])}. {fix}; or, if other "
                "columns hold the EEG, name them with --columns."
            )
        if AUX in self._read and not np.nan_to_num(probe.uv[:, -1]).any():
            raise self._source.error(
                "its column for AUX is empty or all zeros, so that input was not recorded. "
                "Do without AUX, or record again with it switched on."
            )
        for name in np.array(self._read)[np.isnan(probe.uv).all(axis=0)][:8]:
            log.warning("%s: the first rows have no number for %s. See --columns.", self.path, name)
        return joined(list(Repeats().drop([probe._replace(uv=probe.uv[:, self._eeg])])))

    def pieces(self, cues: Cues | None = None) -> Iterator[Piece]:
        clock, (_, zero, gain), repeats = self._clock, self.scale, Repeats(self._eeg)
        blocks: Iterator[Block] = (
            b._replace(times=b.times * clock.unit_s + self.origin_s, uv=(b.uv - zero) * gain)
            for b in repeats.drop(self._blocks(False, cues))
        )
        if self._zeros_are_holes:
            blocks = without_zeros(blocks)
        if AUX in self._read:
            blocks = map(_without_lone_aux, blocks)
        even_hz = clock.rate_hz if clock.regular and not math.isnan(clock.unit_s) else None
        rows = [self._read.index(name) for name in self.channels]
        last_s, restarts = -math.inf, 0
        period_s = 1 / (even_hz or self.rate_hz)
        centred = self._source.centred_jitter
        for piece in gaps.cut(blocks, self.rate_hz, period_s, centred, self._least_loss):
            chunk = piece.chunk
            restarts += chunk.gap and (chunk.time_s or 0.0) < last_s - gaps.MAX_STEP_BACK_S / 2
            last_s = chunk.time_s or 0.0
            yield piece._replace(chunk=replace(chunk, uv=chunk.uv[rows]))
        self.battery_percent = self._source.battery_percent
        if repeats.dropped:
            log.warning("%s: dropped %d repeated rows", self.path, repeats.dropped)
        if restarts:
            log.warning(
                "%s: its clock steps back in %d places. Check that no part was written twice.",
                *(self.path, restarts),
            )


def aux_position(source: Reader, hints: Hints) -> int | None:
    """Where a Muse's file has the auxiliary input, if it does. Raises RecordingError."""
    if not set(CHANNELS) <= set(source.channels):
        return None
    try:
        return find_aux(source.labels, source.channels, hints.aux_column)
    except ValueError as error:
        raise source.error(str(error)) from None


def _without_lone_aux(block: Block) -> Block:
    """A row that has lost all its EEG stays a lost row, whatever AUX holds."""
    lost = np.isnan(block.uv[:, :-1]).all(axis=1, keepdims=True)
    return block._replace(uv=np.where(lost, math.nan, block.uv))


class DerivedRecording(Recording):
    """A research cap's recording in a Muse-like montage."""

    def __init__(
        self,
        source: Reader,
        montage: Montage,
        channels: Sequence[str] | None,
        hints: Hints = NO_HINTS,
    ) -> None:
        super().__init__(source.path, CHANNELS, channels)
        self._cap, self._montage = SampledRecording(source, montage.needs, hints), montage
        self.format, self.rate_hz = self._cap.format, self._cap.rate_hz
        self.origin_s, self.scale = self._cap.origin_s, self._cap.scale

    def pieces(self, cues: Cues | None = None) -> Iterator[Piece]:
        for piece in self._cap.pieces(cues):
            yield piece._replace(chunk=self._montage.apply(piece.chunk, self.channels))
