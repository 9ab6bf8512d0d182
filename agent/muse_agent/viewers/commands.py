"""The commands that the page may pass on to an agent, as plain words on `set/<what>`."""

import re

_SWITCH = "on|off", "on or off"
# Maps a pattern for <what> to the pattern of its values, and to those values in words.
_COMMANDS = {
    "connected|gestures|recording|models/[A-Za-z0-9_-]{1,64}": _SWITCH,
    "enrol": (
        "all|eyes|gestures|clench|bite|eyebrow_raise|skip|repeat|cancel|reset",
        "all, eyes, gestures, the name of a gesture, skip, repeat, cancel or reset",
    ),
    "sitting": (r"(?=.*[1-9])[0-9]{1,3}(\.[0-9]{1,3})?|stop|baseline", "minutes, stop or baseline"),
}


def check_command(what: str, value: str) -> None:
    """Raise LookupError for an unknown command, and ValueError for a value that it cannot take.

    The agent checks again, and has the last word on what it can do just now.
    """
    for name, (values, in_words) in _COMMANDS.items():
        if re.fullmatch(name, what):
            if not re.fullmatch(values, value):
                raise ValueError(f"set/{what} takes {in_words}. Nothing was changed.")
            return
    raise LookupError("There is no such command. Nothing was changed.")
