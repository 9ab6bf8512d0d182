"""The payloads of a feedback sitting."""

from typing import Literal

from muse_agent.messages.base import Amount, Percent, Share, SignalMessage

FeedbackReason = Literal["warming_up", "no_contact", "artifact", "gap"]


class Feedback(SignalMessage, tag="feedback", kw_only=True):
    """How far alpha stands above the frequencies beside it, four times a second in a sitting.

    `db` is that contrast, smoothed. `level` puts it on a scale from 0 to 100, on which the saved
    baseline is 50; it is null until there is a baseline. Both are null if there is a `reason`.
    `remaining_s` counts down the current `phase`, and is null if that has no set end.
    """

    db: float | None
    level: Percent | None
    reason: FeedbackReason | None
    phase: Literal["baseline", "sitting"] = "sitting"
    remaining_s: Amount | None = None


class Sitting(SignalMessage, tag="sitting", kw_only=True):
    """A feedback sitting that ran from `start` to `time`, not counting a baseline before it.

    The medians are over the `usable_share` of it that had good signal. `baseline` is the time at
    which its baseline was taken: only sittings with the same one have levels that compare.
    `has_alpha` is false if the sitting showed no alpha rhythm, and null if it had too little
    signal to tell. `note` says in a sentence what the wearer should know about the result.
    """

    start: str | None
    length_s: Amount
    usable_share: Share
    median_level: Percent | None
    median_db: float | None
    baseline: str | None
    outcome: Literal["finished", "stopped", "lost"] = "finished"
    has_alpha: bool | None = None
    note: str | None = None
