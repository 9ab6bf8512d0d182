"""Gives the power in each frequency band once a second."""

from muse_agent.dsp.contact import filled_share, too_filled
from muse_agent.dsp.iir import LEAD_IN
from muse_agent.dsp.spectrum import BANDS_HZ, FLOOR, band_matrix, welch
from muse_agent.messages import Bands
from muse_agent.processors.base import Messages, Processor
from muse_agent.samples import RATE_HZ

_WINDOW = 2 * RATE_HZ
_BANDS = band_matrix(tuple(BANDS_HZ.values()))


class BandsProcessor(Processor):
    """Gives `Bands`, unless too much of the last 2 s is missing."""

    period_samples = RATE_HZ

    def step(self) -> Messages:
        recent = self.signal.standard
        holes = recent.holes
        if recent.usable < _WINDOW:
            return ()
        if holes is not None and too_filled(holes[:, -LEAD_IN - _WINDOW :]).any():
            return ()
        power = welch(recent.filtered_uv[:, -_WINDOW:]) @ _BANDS + FLOOR
        absolute: dict[str, dict[str, float]] = {band: {} for band in BANDS_HZ}
        relative: dict[str, dict[str, float]] = {band: {} for band in BANDS_HZ}
        for channel, row in zip(self.signal.channels, power.tolist(), strict=True):
            total = sum(row)
            for band, value in zip(BANDS_HZ, row, strict=True):
                absolute[band][channel], relative[band][channel] = value, value / total
        filled = 0.0 if holes is None else filled_share(holes[:, -_WINDOW:])
        return [Bands(**self.signal.stamp(), absolute=absolute, relative=relative, filled=filled)]
