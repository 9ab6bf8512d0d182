"""Logs a problem once, however often the retries run into it."""

import logging
from time import monotonic

# Once the connection has worked for this long, a problem that was logged before is logged again.
_STEADY_S = 30.0
_MAX_TOLD = 32


class TroubleLog:
    """The log of one connection, whose lines begin with `name`."""

    def __init__(self, log: logging.Logger, name: str) -> None:
        self._log, self._name = log, name
        self._told: set[str] = set()
        self._latest = ""
        self._working_since_s: float | None = None
        # When the last line was logged, if that line says that all is well.
        self._said_working_s: float | None = None
        self._recovery_is_news = True

    def working(self, text: str) -> None:
        """Note that all is well. This is logged the first time, and after each new problem."""
        self._latest = text
        if self._working_since_s is None:
            self._working_since_s = monotonic()
        if self._recovery_is_news:
            self._say()

    def trouble(self, text: str, key: str | None = None) -> None:
        """Log a problem unless it was logged already. Give a `key` if the text's details vary."""
        if _is_old(self._working_since_s):
            self._told.clear()
        self._latest, self._working_since_s = text, None
        if (key or text) not in self._told and len(self._told) < _MAX_TOLD:
            self._told.add(key or text)
            self._recovery_is_news = True
            self._say()

    def catch_up(self) -> None:
        """Log the current state if a suppressed repeat has left the last line out of date.

        Call this regularly.
        """
        if self._working_since_s is None:
            untrue = _is_old(self._said_working_s)
        else:
            untrue = self._said_working_s is None and _is_old(self._working_since_s)
        if untrue:
            self._say()

    def _say(self) -> None:
        if self._working_since_s is None:
            self._said_working_s = None
            self._log.warning("%s: %s", self._name, self._latest)
        else:
            self._said_working_s, self._recovery_is_news = monotonic(), False
            self._log.info("%s: %s", self._name, self._latest)


def _is_old(time_s: float | None) -> bool:
    return time_s is not None and monotonic() - time_s > _STEADY_S
