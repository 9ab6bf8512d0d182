"""Brings the markers of an XDF file onto the clock of its EEG stream.

A stream is stamped either with LSL's clock, which counts from its computer's boot, or with Unix
time. LabRecorder measures how each computer's LSL clock differs from its own, but it notes nothing
about Unix time. Unless the EEG stream's header gives the difference between the two kinds, it can
only be estimated from the order in which the chunks were written.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from muse_agent.recordings.inference.timing import to_unix
from muse_agent.samples import Floats

# LabRecorder measures an offset every 5 s, so this is a week's.
_MAX_NOTED = 2**17
# LabRecorder writes what each stream has sent this often.
_WRITE_PERIOD_S = 0.5


class Clocks:
    """Follows a file's chunks in their order, and can then convert its markers' times.

    Args:
        eeg: The id of the EEG stream.
        unix_minus_lsl_s: What its header says of the two clocks on the computer that sent it.

    Attributes:
        estimated: Whether a marker has been placed by the order of the chunks.
        unaligned: Whether a marker was on the other kind of clock, and nothing could place it.
    """

    def __init__(self, eeg: bytes, unix_minus_lsl_s: float | None) -> None:
        self.estimated = self.unaligned = False
        self._eeg, self._declared_s = eeg, unix_minus_lsl_s
        self._newest_s = math.nan
        self._eeg_chunks = 0
        # Each entry ends with the newest EEG stamp, and the count of EEG chunks, written before it.
        self._offsets: defaultdict[bytes, list[tuple[float, float, float, int]]] = defaultdict(list)
        self._markers: defaultdict[bytes, list[tuple[float, float, int]]] = defaultdict(list)

    def note_eeg(self, last_s: float) -> None:
        self._newest_s, self._eeg_chunks = last_s, self._eeg_chunks + 1

    def note_offset(self, stream: bytes, time_s: float, offset_s: float) -> None:
        if len(self._offsets[stream]) < _MAX_NOTED and math.isfinite(time_s + offset_s):
            self._offsets[stream].append((time_s, offset_s, self._newest_s, self._eeg_chunks))

    def note_markers(self, stream: bytes, last_s: float) -> None:
        if len(self._markers[stream]) < _MAX_NOTED:
            self._markers[stream].append((last_s, self._newest_s, self._eeg_chunks))

    def on_eeg_clock(self, stream: bytes, times_s: Floats) -> Floats:
        """The times of one stream's markers, as the EEG stream would have stamped them."""
        eeg_in_unix, in_unix = (bool(to_unix(t)) for t in (self._newest_s, np.median(times_s)))
        if in_unix and eeg_in_unix:
            return times_s
        if in_unix:
            return times_s + self._or_unaligned(self._lead_by_markers(stream, np.zeros_like))
        recorder_s = times_s + self._offset_s(stream, times_s)
        senders_s = recorder_s - self._offset_s(self._eeg, recorder_s)
        senders_s = recorder_s - self._offset_s(self._eeg, senders_s)
        if not eeg_in_unix:
            return senders_s
        lead_s = self._lead_by_offsets()
        if lead_s is None:
            lead_s = self._lead_by_markers(stream, lambda own_s: self._offset_s(stream, own_s))
        if self._declared_s is not None:
            exact_s = senders_s + self._declared_s
            # The header is out of date if the sender's clock was set after it was made.
            if lead_s is None or abs(np.median(exact_s - recorder_s) - lead_s) < 1:
                return exact_s
        return recorder_s + self._or_unaligned(lead_s)

    def _or_unaligned(self, lead_s: float | None) -> float:
        self.estimated |= lead_s is not None
        self.unaligned |= lead_s is None
        return lead_s or 0.0

    def _offset_s(self, stream: bytes, times_s: Floats) -> Floats:
        """What to add to a stream's LSL times to bring them onto LabRecorder's clock."""
        if not self._offsets[stream]:
            return np.zeros_like(times_s)
        table = np.array(self._offsets[stream])
        return np.asarray(np.interp(times_s, table[:, 0], table[:, 1]))

    def _lead_by_offsets(self) -> float | None:
        """How far the EEG's stamps are ahead of the recorder's clock.

        An offset is written as soon as it is measured, so the EEG written before it cannot be
        newer. Every estimate is therefore too small, and the largest is the best.
        """
        table = np.array([row for rows in self._offsets.values() for row in rows]).reshape(-1, 4)
        leads_s = self._agreeing(table[:, 2] - table[:, 0] - table[:, 1], table[:, 3])
        return float(leads_s.max()) if len(leads_s) else None

    def _lead_by_markers(self, stream: bytes, offset_s: Callable[[Floats], Floats]) -> float | None:
        """Estimate that lead from markers, which wait as long to be written as the EEG does."""
        times_s, newest_s, chunks = np.array(self._markers[stream]).reshape(-1, 3).T
        leads_s = self._agreeing(newest_s - times_s - offset_s(times_s), chunks)
        return float(np.median(leads_s)) if len(leads_s) else None

    def _agreeing(self, leads_s: Floats, chunks_before: Floats) -> Floats:
        """The leads near the median. Empty if the file was not written while its streams ran."""
        among_eeg = (chunks_before > 0) & (chunks_before < self._eeg_chunks)
        leads_s = leads_s[among_eeg & np.isfinite(leads_s)]
        if not len(leads_s):
            return leads_s
        usual = np.abs(leads_s - np.median(leads_s)) < 1.2 * _WRITE_PERIOD_S
        return np.extract(usual & (usual.mean() > 0.5), leads_s)
