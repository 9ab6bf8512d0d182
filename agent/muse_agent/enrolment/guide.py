"""Leads a wearer through the steps, and keeps the signal of each. Pure: it reads no clock."""

from collections.abc import Sequence

from muse_agent.enrolment.advice import NOT_WORN, contact_advice
from muse_agent.enrolment.steps import EYES, STEPS
from muse_agent.enrolment.stretch import Stretch
from muse_agent.messages import Quality
from muse_agent.messages.control import Progress, StepName, Tone
from muse_agent.samples import EARS, RATE_HZ, Chunk, Floats

NO_SIGNAL = "No signal is coming. Switch the headband on, and stay near the agent."
# Contact must hold for this many seconds before a step begins, or begins again.
_STEADY_S = 4
# A firm gesture can pass for lost contact for up to three seconds.
_LOOSE_S = 6
_SILENCE_S = 3.0
# The set-up gives up after waiting this long, or when trouble spoils one step this often.
_PATIENCE_S = 120.0
_MAX_ATTEMPTS = 5


class Guide:
    """One run of the set-up. The signal is its clock, so a step always gets its full length.

    When the link or the contact is lost, the step is held up, and then starts again.

    Attributes:
        recorded: The signal of each finished step, as `Stretch.uv`.
        failure: Why the set-up cannot go on, once that is so.
    """

    def __init__(self, steps: Sequence[StepName]) -> None:
        self.recorded: dict[StepName, Floats] = {}
        self.failure: str | None = None
        self._steps = list(steps)
        self._step = steps[0]
        self._cue = 0
        self._tone: Tone = "step"
        self._attempts = 1
        self._held_up: str | None = None
        self._advice: str | None = None
        # For how many seconds in a row the contact has been good, usable, or neither.
        self._good_s = self._usable_s = self._loose_s = 0
        self._heard = False
        self._heard_s: float | None = None
        self._moved_s: float | None = None
        self._begin("step")

    @property
    def complete(self) -> bool:
        """Whether every step has been recorded or skipped."""
        return self._step == "computing"

    @property
    def progress(self) -> Progress:
        step = STEPS[self._step]
        return Progress(
            step=self._step,
            steps=self._steps,
            instruction=step.instruction,
            waiting=self._held_up or (self._advice if self._step == "fit" else None),
            length_s=step.length_s,
            remaining_s=step.length_s - self._elapsed // RATE_HZ,
            repetition=self._repetition,
            repetitions=len(step.cues_s),
            cue=self._cue,
            tone=self._tone,
        )

    def feed(self, chunk: Chunk) -> None:
        """Take the next samples. How the stream is cut changes nothing."""
        self._heard = True
        at = 0
        while at < chunk.uv.shape[1] and not (self.complete or self._held_up):
            piece = chunk.rows(at, at + RATE_HZ - self._elapsed % RATE_HZ)
            at += piece.uv.shape[1]
            self._take(piece)

    def on_quality(self, quality: Quality) -> None:
        """Take the judgement of the contact, which comes once a second."""
        contact = quality.contact
        poor = [name for name, grade in contact.items() if grade != "good"]
        usable = quality.worn and any(contact.get(ear) != "bad" for ear in EARS)
        self._advice = contact_advice(poor) if quality.worn else NOT_WORN
        self._good_s = self._good_s + 1 if usable and not poor else 0
        self._usable_s = self._usable_s + 1 if usable else 0
        self._loose_s = 0 if usable else self._loose_s + 1
        if self.complete:
            return
        if self._held_up:
            self._held_up = self._held_up if usable else self._advice
            if self._usable_s >= _STEADY_S:
                self._held_up = None
                self._begin("step")
        elif self._step == "fit" and self._good_s >= _STEADY_S:
            self._advance()
        elif self._loose_s >= _LOOSE_S:
            self._hold_up(self._advice or NOT_WORN)

    def wait(self, clock_s: float) -> None:
        """Call every few seconds, with any steady clock, so that silence is noticed."""
        if self._heard or self._heard_s is None:
            self._heard, self._heard_s = False, clock_s
        if not self._held_up or self._moved_s is None:
            self._moved_s = clock_s
        if self.complete:
            return
        if clock_s - self._heard_s >= _SILENCE_S:
            self._hold_up(NO_SIGNAL)
        if clock_s - self._moved_s >= _PATIENCE_S:
            self.failure = f"It was held up for {_PATIENCE_S / 60:g} minutes. {self._held_up}"

    def skip(self) -> None:
        """Leave out this step. Open and closed eyes are only of use together, so both go."""
        if self._step in EYES:
            self.recorded.pop("eyes_open", None)
            tone: Tone = "end" if self._step == "eyes_closed" else "step"
            self._step = "eyes_closed"
            self._advance(tone)
        elif not self.complete:
            self._advance()

    def repeat(self) -> None:
        """Start this step again."""
        if not self.complete:
            self._begin("step")

    def _take(self, piece: Chunk) -> None:
        """`piece` ends at a whole second of the step, or before."""
        step = STEPS[self._step]
        if self._elapsed >= step.lead_s * RATE_HZ:
            self._stretch.add(piece)
        self._elapsed += piece.uv.shape[1]
        if self._elapsed % RATE_HZ:
            return
        if self._elapsed // RATE_HZ - step.lead_s in step.cues_s:
            self._repetition += 1
            self._sound("act")
        if self._elapsed == step.length_s * RATE_HZ:
            if step.record_s:
                self.recorded[self._step] = self._stretch.uv
            self._advance()

    def _advance(self, tone: Tone | None = None) -> None:
        opens_eyes = self._step == "eyes_closed"
        self._step = self._steps[self._steps.index(self._step) + 1]
        self._attempts = 1
        if self.complete:
            self._held_up = None
        self._begin(tone or ("end" if opens_eyes or self.complete else "step"))

    def _begin(self, tone: Tone) -> None:
        self._elapsed = self._repetition = 0
        self._stretch = Stretch()
        self._sound(tone)

    def _hold_up(self, cause: str) -> None:
        self._good_s = self._usable_s = 0
        if not self._held_up:
            self._attempts += 1
            self._begin("trouble")
        self._held_up = cause
        if self._attempts > _MAX_ATTEMPTS:
            self.failure = f"The same step was interrupted again and again. {cause}"

    def _sound(self, tone: Tone) -> None:
        self._cue += 1
        self._tone = tone
