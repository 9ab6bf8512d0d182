"""Logs a trouble once, however often the retries meet it."""

import logging
from time import monotonic

# What has worked for this long makes the next trouble news again.
_STEADY_S = 30.0
_MAX_TOLD = 32


class TroubleLog:
    """The log of one connection, whose lines begin with `name`."""

    def __init__(self, log: logging.Logger, name: str) -> None:
        self._log, self._name = log, name
        self._told: set[str] = set()
        self._working_since_s: float | None = None
        self._recovery_is_news = True

    def working(self, text: str) -> None:
        """Logged the first time, and after each trouble that was logged."""
        self._working_since_s = monotonic()
        if self._recovery_is_news:
            self._recovery_is_news = False
            self._log.info("%s: %s", self._name, text)

    def trouble(self, text: str, key: str | None = None) -> None:
        """`key` stands for a text whose details vary."""
        since_s, self._working_since_s = self._working_since_s, None
        if since_s is not None and monotonic() - since_s > _STEADY_S:
            self._told.clear()
        if (key or text) not in self._told and len(self._told) < _MAX_TOLD:
            self._told.add(key or text)
            self._recovery_is_news = True
            self._log.warning("%s: %s", self._name, text)
