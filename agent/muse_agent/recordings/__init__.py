"""Reads the files that Muse users have, and writes files for other programs."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from muse_agent.recordings.opening import channels_in, open_recording
    from muse_agent.recordings.recording import Recording

__all__ = ["Recording", "channels_in", "open_recording"]


def __getattr__(name: str) -> Any:
    # The daemon imports this package for its recorder. Importing the readers lazily keeps them out
    # of its memory.
    if name not in __all__:
        raise AttributeError(name)
    from muse_agent.recordings import opening

    return getattr(opening, name)
