"""What one headband's messages say during the check. Pure: the signal is its only clock."""

from typing import NamedTuple

from muse_agent.errors import MuseError
from muse_agent.messages import Bands, Enrolment, Message, Prediction, Quality, Reason, State
from muse_agent.messages.control import Verdict
from muse_agent.samples import RATE_HZ

OPEN, CLOSED = "eyes_open", "eyes_closed"
_BUNDLED = "eyes"
# Seconds of signal. Closed comes last, so a wearer who misses the last tone spoils nothing.
OPEN_AT_S, CLOSE_AT_S, END_S = 5, 30, 60


class Moment(NamedTuple):
    """A prediction, and the state that stood just before it."""

    label: str | None
    reason: Reason | None
    filled: float
    state: str | None


class Minute:
    """Collects messages by their second since the first prediction, up to `END_S`."""

    def __init__(self) -> None:
        self.at_s = 0.0
        self.moments: dict[float, Moment] = {}
        self.bands: dict[float, Bands] = {}
        self.quality: dict[float, Quality] = {}
        self._first: Prediction | None = None
        self._state: str | None = None
        self._eyes: Verdict | None = None

    def take(self, message: Message) -> None:
        """Raises MuseError if these messages cannot make a check."""
        if isinstance(message, State):
            self._state = message.label
        elif isinstance(message, Prediction):
            self._take_prediction(message)
        elif isinstance(message, Bands):
            self.bands[self.at_s] = message
        elif isinstance(message, Quality):
            self.quality[self.at_s] = message
        elif isinstance(message, Enrolment):
            self._eyes = message.verdicts.get("eyes")

    def _take_prediction(self, prediction: Prediction) -> None:
        if prediction.probabilities and not {OPEN, CLOSED} <= prediction.probabilities.keys():
            raise MuseError(
                f"the running model, {prediction.model[:100]}, does not answer {OPEN} and "
                f"{CLOSED}. Run the bundled model, then check again."
            )
        # A profile has no effect on any model but the bundled one.
        if prediction.model == _BUNDLED and self._eyes and self._eyes.verdict != "dependable":
            raise MuseError(
                f"your set-up has switched eyes detection off. {self._eyes.reason} Run "
                "'muse-agent enrol eyes' to try again, or 'muse-agent enrol reset'."
            )
        first = self._first = self._first or prediction
        at_s = (prediction.sample - first.sample) / RATE_HZ
        if at_s < self.at_s or prediction.model != first.model:
            raise MuseError("the agent restarted or changed its model midway. Check again.")
        self.at_s = at_s
        self.moments[at_s] = Moment(
            prediction.label, prediction.reason, prediction.filled, self._state
        )
