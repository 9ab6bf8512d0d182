"""Notices when a link loses packets steadily."""

from collections import deque

from muse_agent.bluetooth import advice
from muse_agent.samples import RATE_HZ

_SPAN = 10 * RATE_HZ
# The problem is set and cleared at different shares, so that a loss near the limit does not switch
# it on and off.
_SETS_AT, _CLEARS_AT = 0.05, 0.035


class LossWatch:
    """Judges two spans of about 10 s each, so that one outage is not taken for steady loss.

    Attributes:
        percent: The loss since `restart`.
        problem: What to tell the user, if anything.
    """

    def __init__(self) -> None:
        self.restart(0, 0)

    def restart(self, lost: float, sent: int) -> None:
        """A new connection begins at these counts of samples."""
        self.percent = 0.0
        self.problem: str | None = None
        self._first = lost, sent
        self._marks = deque([self._first], maxlen=3)

    def update(self, lost: float, sent: int) -> None:
        self.percent = round(100 * _share(self._first, (lost, sent)), 2)
        if sent - self._marks[-1][1] < _SPAN:
            return
        self._marks.append((lost, sent))
        if len(self._marks) < 3:
            return
        oldest, middle, newest = self._marks
        share = _share(oldest, newest)
        steady = min(_share(oldest, middle), _share(middle, newest)) > _CLEARS_AT
        if share < _CLEARS_AT:
            self.problem = None
        elif share > _SETS_AT and steady:
            self.problem = f"over {_SETS_AT:.0%} of the headband's packets are lost. {advice.LOSS}"


def _share(before: tuple[float, int], after: tuple[float, int]) -> float:
    return (after[0] - before[0]) / max(after[1] - before[1], 1)
