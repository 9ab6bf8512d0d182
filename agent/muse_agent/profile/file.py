"""A profile as a JSON file, and the place where the agent keeps each headband's."""

import hashlib
from pathlib import Path
from typing import Any

import msgspec

from muse_agent.atomic import write_atomically
from muse_agent.errors import MuseError, printable
from muse_agent.profile import FORMAT_VERSION, Profile
from muse_agent.textfile import read_text

# A profile is a few kilobytes.
MAX_BYTES = 256 * 1024
_FIX = "Run the set-up again to make a new one."


class ProfileError(MuseError):
    """A profile that is damaged, too new, or cannot be read."""


def read_profile(path: Path) -> Profile:
    """The profile in a file. Raises ProfileError."""
    text = read_text(path, MAX_BYTES, ProfileError)
    try:
        fields = msgspec.json.decode(text)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        raise ProfileError(f"the profile {path} is damaged: it is not JSON. {_FIX}") from None
    return profile_from(fields, f"the profile {path}")


def profile_from(fields: Any, name: str) -> Profile:
    """The profile in decoded JSON. Raises ProfileError, with a message that starts with `name`."""
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if type(version) is not int or version < 1:
        raise ProfileError(f"{name} is damaged: it has no format_version. {_FIX}")
    if version > FORMAT_VERSION:
        raise ProfileError(
            f"{name} has format {version}, and this muse-edge reads up to {FORMAT_VERSION}. "
            "Upgrade muse-edge, or run the set-up again."
        )
    try:
        return msgspec.convert(fields, Profile)
    except msgspec.ValidationError as error:
        raise ProfileError(f"{name} is damaged: {printable(str(error))[:200]}. {_FIX}") from None


def write_profile(path: Path, profile: Profile) -> None:
    """Replace the file in one step. Raises ProfileError rather than write what cannot be read."""
    data = msgspec.json.format(msgspec.json.encode(profile)) + b"\n"
    if len(data) > MAX_BYTES:
        raise ProfileError(f"the new profile is larger than {MAX_BYTES // 1024} KB. {_FIX}")
    profile_from(msgspec.json.decode(data), "the new profile")
    write_atomically(path, data)


class ProfileStore:
    """The profile of one headband: the last set-up's, or else the file that the settings name.

    The named file is never written to. A set-up is saved under a name that includes that file's
    digest, so it stays in use until the user changes the file or the setting.
    """

    def __init__(self, directory: Path, id: str, configured: Path | None = None) -> None:
        self._directory, self._id, self._configured = directory, id, configured

    def load(self) -> Profile | None:
        """None if there is no profile. Raises ProfileError."""
        own = self._own_file()
        try:
            path = own if own.exists() else self._configured
        except OSError as error:
            raise ProfileError(f"cannot read {own}: {error.strerror}. Check its rights.") from None
        return None if path is None else read_profile(path)

    def save(self, profile: Profile) -> None:
        """Raises ProfileError or OSError, and then the old profile is still in place."""
        own = self._own_file()
        self._directory.mkdir(parents=True, exist_ok=True)
        if own.is_file():
            try:
                read_profile(own)
            except ProfileError:
                # It may be a later release's, which the user would want back after an upgrade.
                own.replace(own.with_suffix(".unreadable"))
        write_profile(own, profile)

    def _own_file(self) -> Path:
        if self._configured is None:
            return self._directory / f"{self._id}.json"
        try:
            text = read_text(self._configured, MAX_BYTES, ProfileError)
        except ProfileError:
            text = ""
        digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
        return self._directory / f"{self._id}.{digest}.json"
