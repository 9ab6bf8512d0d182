"""Secrets, which come from a file or a systemd credential and from nowhere else."""

import os
from pathlib import Path

from muse_agent.errors import SettingsError
from muse_agent.textfile import decode, is_garbled

_MAX_BYTES = 4096
# What editors and shells leave around a line. `echo` on Windows adds a space.
_PADDING = " \t\n\xa0\ufeff\x1a"


def find_secret(file: str | None, credential: str, what: str) -> str | None:
    """The one line in `file`, else in the systemd credential of that name, else None.

    Errors call the file `what` and do not quote its name: people put the secret itself there.
    """
    if not file:
        directory = os.environ.get("CREDENTIALS_DIRECTORY")
        if not directory or not Path(directory, credential).exists():
            return None
        file, what = f"{directory}/{credential}", f"the systemd credential {credential}"
    try:
        with Path(file).expanduser().open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
        text = "".join(decode([data])).strip(_PADDING)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or "not a path"
        raise SettingsError(
            f"{what} cannot be read ({cause}). Check its path and rights."
        ) from None
    if not text or "\n" in text or is_garbled(text) or len(data) > _MAX_BYTES:
        raise SettingsError(f"{what} must hold the secret alone, as one line of UTF-8.")
    return text
