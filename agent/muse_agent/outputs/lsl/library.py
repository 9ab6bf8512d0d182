"""Loads pylsl, which is optional."""

from typing import Any

from muse_agent.errors import SettingsError, install_hint


def load_pylsl() -> Any:
    """The module. Raises SettingsError with the fix if it cannot be used."""
    try:
        import pylsl
    except ImportError:
        raise SettingsError(
            f"[lsl] is in use, but pylsl is not installed. {install_hint('lsl')}"
        ) from None
    except (RuntimeError, OSError):  # pylsl does not bring liblsl for every processor.
        raise SettingsError(
            "[lsl] needs liblsl, which pylsl cannot load. Install it, and set PYLSL_LIB."
        ) from None
    return pylsl
