"""Learns how one wearer's closed eyes differ from their open eyes, and whether that is enough."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muse_agent.dsp.contact import Fault
from muse_agent.dsp.features.alpha_and_dips import AlphaAndDips
from muse_agent.dsp.iir import STANDARD_FILTER
from muse_agent.model.decision import Debouncer, FeatureValues
from muse_agent.model.eyes import CLOSED, LABELS, wearer_smoothing
from muse_agent.model.frontend import Frontend, extract
from muse_agent.profile.eyes import Alpha, EyesPart
from muse_agent.samples import CHANNELS, EARS, RATE_HZ, TICK, Chunk, Floats

# The bands that are tried, and how much more alpha must rise in each for it to be chosen. Most
# people's alpha lies near 10 Hz, and in 30 s another band can look better by chance.
_HANDICAPS_DB = {9: 1.0, 10: 0.0, 11: 1.0, 12: 2.0}
# It reads the signal as the bundled model does, but in every one of those bands.
FRONTEND = Frontend(
    channels=EARS,
    filter=STANDARD_FILTER,
    window_samples=2 * RATE_HZ,
    hop_samples=TICK,
    features=tuple(AlphaAndDips(alpha_hz=hz) for hz in _HANDICAPS_DB),
    each_channel=True,
    max_rms_uv=200.0,
    max_steady_uv=50.0,
)
_WINDOWS_A_SECOND = RATE_HZ // TICK

_LEAST_USABLE_S = 15
# A window counts as lying between blinks if `blink` stays under this in it and in those nearby.
_CALM_BLINK, _NEARBY_WINDOWS = 0.3, 5
_LEAST_CALM_CLOSED_SHARE = 0.5
# Someone who blinks all the time is judged on this share of windows, those with the least of it.
_LEAST_CALM_SHARE = 0.2

# Separation is the rise of the median when the eyes close, in standard deviations of one window.
_DEPENDABLE_SEPARATION, _HOPELESS_SEPARATION = 1.15, 0.6
# Half a minute often shows less spread than there will be later, so at least this is assumed.
_LEAST_SPREAD_DB = 2.5
# Above the first contrast there is clear alpha. Below the second there is none, and a rise only
# shows that muscles relaxed.
_CLEAR_ALPHA_DB, _NO_ALPHA_DB = 2.0, -1.5
# Where the level may lie between the open and the closed median. The first that fits is taken.
_LEVEL_SHARES = (0.55, 0.65, 0.75)
# Open eyes show more alpha on some days than on others. So the level goes below the bundled model's
# only as far as is needed to leave this much room under the closed median.
_BUNDLED_LEVEL_DB, _ROOM_DB = 1.0, 2.0

_TROUBLE = {
    Fault.NONE: "The recording with {} eyes is too short. It needs 30 seconds.",
    Fault.ARTIFACT: (
        "Movement or noise spoilt the signal with {} eyes. Dampen the skin behind your ears, sit "
        "still with your jaw slack, and try again."
    ),
    Fault.NO_CONTACT: (
        "The electrodes behind your ears did not touch with {} eyes. Move hair aside, dampen the "
        "skin, and try again."
    ),
    Fault.GAP: (
        "Too much signal was lost with {} eyes. Sit nearer to the computer that receives the "
        "headband, and try again."
    ),
}
_BLINKED = (
    "There seemed to be blinks while your eyes should have been closed. Keep them gently shut and "
    "still until the tone, check that the band sits firmly, and try again."
)
_WEAK = (
    "Closing your eyes changed the signal, but not steadily enough. Set the band low behind your "
    "ears, let your face go slack and your mind rest while your eyes are closed, and try again."
)
_ALIKE = (
    "At times your open eyes looked like closed ones. Try again, and read or look around while "
    "your eyes are open."
)
_NO_ALPHA = (
    "Closing your eyes brings out too little alpha rhythm behind your ears. That is so for many "
    "people, and it says nothing about your health. Unless you were drowsy, use a gesture instead."
)


class _Stretch(NamedTuple):
    """The usable windows of one recording.

    Attributes:
        best_db: The contrast at the better ear; shape (windows, bands).
        mean_db: The contrast averaged over the usable ears, of the same shape.
        blink: Shape (windows,).
        fault: The commonest reason why other windows were not usable.
    """

    best_db: Floats
    mean_db: Floats
    blink: Floats
    fault: Fault

    @property
    def is_enough(self) -> bool:
        return len(self.blink) >= _LEAST_USABLE_S * _WINDOWS_A_SECOND

    @property
    def nearby_blink(self) -> Floats:
        padded = np.pad(self.blink, (_NEARBY_WINDOWS - 2, 1))
        nearby: Floats = np.lib.stride_tricks.sliding_window_view(padded, _NEARBY_WINDOWS).max(1)
        return nearby

    @property
    def calm(self) -> NDArray[np.bool_]:
        """Which windows lie between blinks. Only they show how a stare would look."""
        nearby = self.nearby_blink
        return nearby <= max(_CALM_BLINK, float(np.quantile(nearby, _LEAST_CALM_SHARE)))


def fit_eyes(open_uv: Floats, closed_uv: Floats, background_uv: Floats | None = None) -> EyesPart:
    """The eyes' part of a profile, with its verdict.

    Each argument has shape (channels, samples), as `Pipeline.feed` takes it. The first two need
    about 30 s. `background_uv` is ordinary activity with open eyes; it can only make the rule
    stricter, and it is ignored if too little of it is usable.
    """
    opened, closed = _measure(open_uv), _measure(closed_uv)
    for stretch, eyes in ((opened, "open"), (closed, "closed")):
        if not stretch.is_enough:
            return _try_again(_TROUBLE[stretch.fault].format(eyes))
    if np.mean(closed.nearby_blink <= _CALM_BLINK) < _LEAST_CALM_CLOSED_SHARE:
        return _try_again(_BLINKED)
    all_open = [opened]
    if background_uv is not None and (background := _measure(background_uv)).is_enough:
        all_open.append(background)

    open_db = np.max([np.median(each.best_db[each.calm], axis=0) for each in all_open], axis=0)
    closed_db = np.median(closed.best_db[closed.calm], axis=0)
    rise_db = closed_db - open_db
    band = int(np.argmax(rise_db - list(_HANDICAPS_DB.values())))
    variance = np.mean([each.best_db[each.calm, band].var() for each in (opened, closed)])
    separation = rise_db[band] / max(np.sqrt(variance), _LEAST_SPREAD_DB)
    means_db = [float(np.median(each.mean_db[each.calm, band])) for each in (*all_open, closed)]
    if separation < _HOPELESS_SEPARATION or closed_db[band] < _NO_ALPHA_DB:
        if open_db[band] > _CLEAR_ALPHA_DB:
            return _try_again(_ALIKE)
        return EyesPart(usable=False, reason=_NO_ALPHA)
    if separation < _DEPENDABLE_SEPARATION or means_db[-1] - max(means_db[:-1]) < 1:
        return _try_again(_WEAK)

    least_db = min(_BUNDLED_LEVEL_DB, closed_db[band] - _ROOM_DB)
    for share in _LEVEL_SHARES:
        level_db = float(max(open_db[band] + share * rise_db[band], least_db))
        if any(_closes(each, band, level_db) for each in all_open):
            continue
        if not _closes(closed, band, level_db):
            return _try_again(_WEAK)
        alpha = Alpha(
            hz=list(_HANDICAPS_DB)[band],
            open_db=round(max(means_db[:-1]), 2),
            closed_db=round(means_db[-1], 2),
            level_db=round(level_db, 2),
        )
        return EyesPart(usable=True, alpha=alpha)
    return _try_again(_ALIKE)


def _try_again(reason: str) -> EyesPart:
    return EyesPart(usable=False, retry=True, reason=reason)


def _measure(uv: Floats) -> _Stretch:
    ears_uv = np.asarray(uv, np.float64)[[CHANNELS.index(ear) for ear in EARS]]
    table = extract(FRONTEND, [Chunk(ears_uv)] if ears_uv.size else [])
    # As in a prediction, the milder of the two ears' faults counts.
    faults = table.faults.min(axis=1)
    usable = faults == Fault.NONE
    inputs, left_out = table.inputs[usable], table.faults[usable, :, None] != Fault.NONE
    contrast_db = np.where(left_out, np.nan, inputs[..., 0::2])
    too_short = len(faults) < _LEAST_USABLE_S * _WINDOWS_A_SECOND
    commonest = 0 if too_short else np.bincount(faults[~usable], minlength=1).argmax()
    return _Stretch(
        np.nanmax(contrast_db, axis=1),
        np.nanmean(contrast_db, axis=1),
        inputs[:, 0, 1],
        Fault(int(commonest)),
    )


def _closes(stretch: _Stretch, band: int, level_db: float) -> bool:
    """Whether a CUSUM at that level would ever turn the state to closed."""
    debouncer = Debouncer(wearer_smoothing(level_db), TICK, LABELS)
    windows = zip(stretch.best_db[:, band].tolist(), stretch.blink.tolist(), strict=True)
    for number, values in enumerate(windows, 1):
        debouncer.update(number * TICK, CLOSED, None, FeatureValues(*values))
        if debouncer.label == CLOSED:
            return True
    return False
