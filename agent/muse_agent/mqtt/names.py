"""What may stand in `<prefix>/<id>/<type>`."""

import re
import socket

from muse_agent.errors import SettingsError

ONLINE, OFFLINE = "online", "offline"

# What Home Assistant allows in a discovery topic, and safe as a file name too.
_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def check_id(id: str, what: str = "id") -> str:
    """Return `id`, or raise SettingsError."""
    if not is_id(id):
        raise SettingsError(
            f"the {what} {id[:70]!r} cannot be part of a topic. "
            "Use 1 to 64 of the letters A to Z, digits, '_' and '-'."
        )
    return id


def default_id() -> str:
    """The host's name, made into an id."""
    return re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname().split(".")[0])[:64] or "muse"


def check_prefix(prefix: str) -> str:
    """Return `prefix`, or raise SettingsError."""
    levels = re.fullmatch(r"(?!\$)[^/+#]+(/[^/+#]+)*", prefix)
    if not levels or not prefix.isprintable() or len(prefix) > 200:
        raise SettingsError(
            f"the prefix {prefix[:70]!r} cannot start a topic. Write up to 200 characters like "
            "'muse' or 'home/muse', without '+', '#', a leading '$' or a '/' at either end."
        )
    return prefix
