"""What a capture notes about the wearer and the switches, so that a replay matches what was live.

The fields are in each file's header, and in a `conditions` note wherever one of them changed.
"""

import logging
from typing import Any

from muse_agent.messages import SignalMessage
from muse_agent.pipeline import Pipeline
from muse_agent.processors.face import FaceProcessor
from muse_agent.profile import Profile
from muse_agent.profile.file import ProfileError, profile_from

log = logging.getLogger(__name__)


class Conditions:
    """Applies a capture's notes to a pipeline. A `profile` given here overrides the capture's."""

    def __init__(self, profile: Profile | None) -> None:
        self._profile = profile
        self._warned = False

    def heed(self, note: dict[str, Any], pipeline: Pipeline) -> list[SignalMessage]:
        if note.get("kind") not in ("header", "conditions"):
            return []
        face = pipeline.find(FaceProcessor)
        face.gives_gestures = note.get("gestures") is not False
        face.cued = note.get("cued") is True
        profile = self._profile or self._noted_profile(note.get("profile"))
        return [] if profile == pipeline.profile else pipeline.set_profile(profile)

    def _noted_profile(self, fields: Any) -> Profile:
        try:
            return Profile() if fields is None else profile_from(fields, "the capture's profile")
        except ProfileError as error:
            if not self._warned:
                self._warned = True
                log.warning("The defaults are used, since %s", error)
            return Profile()
