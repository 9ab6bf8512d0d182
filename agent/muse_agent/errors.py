"""Errors that a user can act on. Each message is one line: the cause, then the fix."""

import json
import re
import sys
from pathlib import Path

_DISTRIBUTION = "muse-edge"


class MuseError(Exception):
    """Root of every expected failure. Commands print it without a traceback."""

    exit_code = 1


class SettingsError(MuseError):
    """Bad settings. The systemd unit does not restart on this exit code (EX_CONFIG)."""

    exit_code = 78


class ModelError(MuseError):
    """A model file that is corrupt, too new, or does not fit the signal."""


class RecordingError(MuseError):
    """A recording or capture that cannot be read."""


def printable(text: str) -> str:
    """A user's text as one line, without control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def install_hint(extra: str) -> str:
    """A sentence with the command that adds an extra, such as `lsl`, to this very installation.

    pipx and uv keep each program in an environment of its own, which a plain `pip install` would
    miss. The command works from any folder, and keeps the extras that are already there.
    """
    return f"To add the '{extra}' extra, {_DISTRIBUTION}[{extra}], run: {_install_command(extra)}"


def _install_command(extra: str) -> str:
    # Imported here because they are slow to load, and only a failing command needs them.
    import tomllib
    from importlib import metadata

    in_clone = f'pip install ".[{extra}]" (in your clone of {_DISTRIBUTION})'
    try:
        installed = metadata.distribution(_DISTRIBUTION)
    except metadata.PackageNotFoundError:
        return in_clone
    environment = Path(sys.prefix)
    if (receipt := environment / "uv-receipt.toml").exists():
        # uv builds the environment again from this line, so it must name every extra.
        ours = tomllib.loads(receipt.read_text("utf-8"))["tool"]["requirements"][0]
        extras = ",".join(sorted({*ours.get("extras", []), extra}))
        source = json.loads(installed.read_text("direct_url.json") or "{}")
        url = f"git+{source['url']}" if "vcs_info" in source else source.get("url")
        origin = f" @ {url}" if url else ""
        return f'uv tool install "{_DISTRIBUTION}[{extras}]{origin}"'
    packages = " ".join(
        f'"{requirement.split(";")[0].strip()}"'
        for requirement in installed.requires or []
        if re.search(rf"extra == .{extra}.$", requirement)
    )
    if not packages:
        return in_clone
    if (environment / "pipx_metadata.json").exists():
        return f"pipx inject {environment.name} {packages}"
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    if (installed.read_text("INSTALLER") or "").strip() == "uv":
        return f"uv pip install --python {python} {packages}"
    return f"{python} -m pip install {packages}"
