"""Reports to systemd, as in sd_notify(3). Does nothing when started any other way."""

import logging
import os
import socket
import sys
from contextlib import suppress

from muse_agent.errors import printable

_SYSLOG_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


def notify(*fields: str) -> None:
    """Send fields such as `READY=1`. Never blocks or raises."""
    if sys.platform == "linux" and (address := os.environ.get("NOTIFY_SOCKET")):
        # Users' text must not begin a field of its own.
        text = "\n".join(printable(field)[:1000] for field in fields)
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            abstract = address.startswith("@")
            sender.sendto(
                text.encode(errors="replace"), "\0" + address[1:] if abstract else address
            )


def with_priority(text: str, level: int) -> str:
    """Text for standard error, marked so that `journalctl -p` knows its logging level."""
    if not _stderr_is_journal():
        return text
    priority = next((p for least, p in _SYSLOG_PRIORITIES.items() if level >= least), 7)
    return "\n".join(f"<{priority}>{line}" for line in text.split("\n"))


class JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return with_priority(super().format(record), record.levelno)


def _stderr_is_journal() -> bool:
    """Whether standard error is the journal. A desktop's terminals inherit the variable too."""
    with suppress(OSError):
        stderr = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"
    return False


def watchdog_period_s() -> float | None:
    """How long systemd waits for `WATCHDOG=1` from this process, if it does."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    return int(microseconds) / 1e6 or None if ours and microseconds.isdecimal() else None
