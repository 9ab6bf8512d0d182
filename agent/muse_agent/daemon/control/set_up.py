"""Keeps a headband's profile in use, and runs the set-up that makes a new one."""

import asyncio
import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

from muse_agent.bluetooth.link import defect
from muse_agent.enrolment.guide import Guide
from muse_agent.enrolment.steps import PLANS
from muse_agent.errors import MuseError
from muse_agent.messages import Message, Quality
from muse_agent.messages.control import Enrolment, Outcome, StepName
from muse_agent.outputs.base import Output
from muse_agent.processors.face import FaceProcessor
from muse_agent.profile import Profile
from muse_agent.profile.file import ProfileError, ProfileStore
from muse_agent.samples import RATE_HZ, Floats

if TYPE_CHECKING:
    from muse_agent.daemon.agent import Agent

log = logging.getLogger(__name__)

# A gesture that was cued just before the set-up ended is detected within this many samples.
_ECHO_SAMPLES = 4 * RATE_HZ
_UNCHANGED = "Nothing has changed."
_NO_EYES_MODEL = "The verdict on eyes is about the bundled model, which is not running now."


class SetUp(Output):
    """The profile changes only after its file has been replaced, so the two always agree.

    Args:
        announce: Whether to publish `enrolment` even while there is no profile to report on.
    """

    def __init__(self, agent: "Agent", store: ProfileStore, announce: bool) -> None:
        self._agent, self._store, self.announces = agent, store, announce
        self._guide: Guide | None = None
        self._outcome: Outcome | None = None
        self._note: str | None = None
        self._cued_until = 0
        # The slow work is done by `run`, one job at a time.
        self._work = asyncio.Event()
        self._reset_wanted = self._reload_wanted = self._saving = False
        self._use(*self._load())

    @property
    def running(self) -> bool:
        return self._guide is not None

    def command(self, word: str, obstacle: str | None) -> None:
        """Obey a word of `set/enrol`, or raise MuseError. An `obstacle` forbids a new start."""
        guide = self._guide
        if word in PLANS:
            if guide or obstacle:
                raise MuseError(obstacle or "A set-up is already running. Cancel it first.")
            self._guide = Guide(self._agent.pipeline.signal, PLANS[word], self._on_progress)
            self._agent.pipeline.processors.append(self._guide)
            self._outcome = self._note = None
            self._on_progress()
        elif word == "reset":
            self.cancel()
            self._reset_wanted = True
            self._work.set()
        elif word not in ("skip", "repeat", "cancel"):
            raise MuseError(f"The set-up takes {', '.join(PLANS)}, skip, repeat, cancel or reset.")
        elif guide is None or self._saving:
            raise MuseError("No set-up is running.")
        else:
            {"skip": guide.skip, "repeat": guide.repeat, "cancel": self.cancel}[word]()

    def cancel(self) -> None:
        if self._guide and not self._saving:
            self._end("cancelled", _UNCHANGED)

    def reload(self) -> None:
        """Read the profile again soon."""
        self._reload_wanted = True
        self._work.set()

    async def run(self) -> None:
        self._report()
        while True:
            await self._work.wait()
            self._work.clear()
            if self._reset_wanted:
                self._reset_wanted = False
                await self._reset()
            if self._reload_wanted:
                self._reload_wanted = False
                self._use(*await asyncio.to_thread(self._load))
                self._report()
            if self._guide and self._guide.complete:
                await self._finish(self._guide)

    def on_message(self, message: Message) -> None:
        if isinstance(message, Quality):
            self._mute()

    def tick(self) -> None:
        """Shows a client that a set-up which is held up is still running."""
        if self._guide:
            self._report()

    def close(self) -> None:
        if self._guide:
            self._guide, self._outcome = None, "failed"
            self._note = "The agent was stopped midway."
            self._agent.publish(self._enrolment())

    def _load(self) -> tuple[Profile | None, str | None]:
        """The profile if there is one, and why it could not be read if that is so."""
        try:
            return self._store.load(), None
        except ProfileError as error:
            log.warning("%s: %s", self._agent.id, error)
            return None, str(error)

    def _use(self, profile: Profile | None, problem: str | None = None) -> None:
        agent, self.problem = self._agent, problem
        self.announces |= bool(profile or problem)
        profile = profile or Profile()
        if profile != agent.pipeline.profile:
            agent.publish(*agent.pipeline.set_profile(profile))
            if agent.recorder:
                agent.recorder.note_conditions(profile=profile)

    def _on_progress(self) -> None:
        guide = self._guide
        if guide is None:
            return
        if guide.failure:
            self._end("failed", f"{guide.failure} {_UNCHANGED}")
            return
        if guide.progress.tone == "act":
            self._cued_until = self._agent.pipeline.sample + _ECHO_SAMPLES
        if guide.complete:
            self._work.set()
        self._mute()
        self._report()

    async def _finish(self, guide: Guide) -> None:
        try:
            profile, note = await asyncio.to_thread(
                _fit, self._agent.pipeline.profile, guide.recorded
            )
            if guide is not self._guide:
                return
            self._saving = True
            await self._save(profile)
        except Exception as error:
            expected = isinstance(error, MuseError)
            if not expected:
                self._agent.health.note_defect(error)
            if guide is self._guide:
                self._end("failed", f"{error if expected else defect(error)} {_UNCHANGED}")
        else:
            unused = _NO_EYES_MODEL if "eyes_closed" in guide.recorded else None
            notes = note, None if self._runs_eyes_model() else unused
            self._end("finished", " ".join(filter(None, notes)) or None)
        finally:
            self._saving = False

    def _runs_eyes_model(self) -> bool:
        models = self._agent.pipeline.models.values()
        return any(getattr(each.model, "is_bundled", False) for each in models)

    async def _reset(self) -> None:
        try:
            await self._save(Profile())
            self._outcome, self._note = None, "Eyes and gestures use the defaults again."
        except MuseError as error:
            self._outcome, self._note = "failed", f"{error} {_UNCHANGED}"
        self._report()

    async def _save(self, profile: Profile) -> None:
        try:
            await asyncio.to_thread(self._store.save, profile)
        except OSError as error:
            raise MuseError(
                f"The profile cannot be saved to {error.filename} ({error.strerror}). "
                "Free some space there, and check its rights."
            ) from None
        self._use(profile)
        self._agent.report()

    def _end(self, outcome: Outcome, note: str | None) -> None:
        assert self._guide is not None
        self._agent.pipeline.processors.remove(self._guide)
        self._guide, self._outcome, self._note = None, outcome, note
        log.info("%s: set-up %s. %s", self._agent.id, outcome, note or "The profile is saved.")
        self._mute()
        self._report()

    def _mute(self) -> None:
        """Gestures that the set-up asks for must not fire the user's automations."""
        agent = self._agent
        face = agent.pipeline.find(FaceProcessor)
        cued = self.running or agent.pipeline.sample < self._cued_until
        if cued != face.cued:
            face.cued = cued
            if agent.recorder:
                agent.recorder.note_conditions(cued=cued)

    def _report(self) -> None:
        """The message waits its turn, so that it follows the answer to the command behind it."""
        if self.announces:
            asyncio.get_running_loop().call_soon(self._agent.publish, self._enrolment())

    def _enrolment(self) -> Enrolment:
        profile = self._agent.pipeline.profile
        return Enrolment(
            id=self._agent.id,
            set_up=bool(profile.parts),
            verdicts=profile.verdicts,
            progress=self._guide.progress if self._guide else None,
            outcome=self._outcome,
            note=self._note,
            problem=self.problem,
        )


def _fit(old: Profile, recorded: Mapping[StepName, Floats]) -> tuple[Profile, str | None]:
    """The profile to save, and a note on any attempt that is not in it. Raises MuseError."""
    # Most daemons never run a set-up, and need not load the fits.
    from muse_agent.enrolment.fitting import fit_profile, merge

    new = fit_profile(recorded)
    if not new.parts:
        raise MuseError("Both the eyes and the gestures were skipped.")
    profile, botched = merge(old, new)
    notes = [
        f"{name.replace('_', ' ').capitalize()}: this attempt did not work, so your earlier one "
        f"stays. {new.parts[name].reason}"
        for name in botched
    ]
    return profile, " ".join(notes) or None
