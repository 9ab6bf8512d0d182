"""Leads a wearer through the steps of the set-up, and keeps the signal of each."""

from collections.abc import Callable, Sequence

from muse_agent.enrolment.advice import NOT_WORN, contact_advice
from muse_agent.enrolment.steps import EYES, STEPS
from muse_agent.enrolment.stretch import Stretch
from muse_agent.messages import Quality, SignalMessage
from muse_agent.messages.control import Progress, StepName, Tone
from muse_agent.processors.base import Messages, Processor
from muse_agent.processors.signal import Signal
from muse_agent.samples import EARS, RATE_HZ, TICK, Chunk, Floats

NO_SIGNAL = "No signal is coming. Switch the headband on, and stay near the agent."
# Contact must hold for this many seconds before the first step begins, or a step begins again.
_STEADY_S = 4
# A firm gesture can pass for lost contact for up to three seconds, so we wait for longer.
_LOOSE_S = 6
# A step goes on over a shorter gap than this.
_SILENCE_S = 3.0
# The set-up gives up after waiting this long, or when trouble spoils one step this often.
_PATIENCE_S = 120.0
_MAX_INTERRUPTIONS = 5


class Guide(Processor):
    """One run of the set-up. The signal is its clock, so each step gets its full length.

    When the link or the contact is lost, the step is held up, and later starts again.

    Args:
        on_change: Called whenever `progress` or `failure` has changed.

    Attributes:
        recorded: The signal of each finished step, as `Stretch.uv`.
        failure: Why the set-up cannot go on, once that is so.
    """

    period_samples = TICK

    def __init__(
        self, signal: Signal, steps: Sequence[StepName], on_change: Callable[[], None]
    ) -> None:
        super().__init__(signal)
        self.recorded: dict[StepName, Floats] = {}
        self.failure: str | None = None
        self._steps, self._step = list(steps), steps[0]
        self._on_change = on_change
        self._cue = self._interruptions = 0
        self._held_up: str | None = None
        self._advice: str | None = None
        # For how many seconds in a row the contact has been good, usable, or neither.
        self._good_s = self._usable_s = self._loose_s = 0
        self._after_gap = False
        # What `wait` last saw: the count of samples, when that rose, and when we were not held up.
        self._sample = signal.sample
        self._heard_s: float | None = None
        self._moving_s: float | None = None
        self._begin("step")
        self._told: tuple[Progress, str | None] = self.progress, None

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

    def skip(self) -> None:
        """Leave out this step. Open and closed eyes are only of use together, so both go."""
        if self._step in EYES:
            self.recorded.pop("eyes_open", None)
            self._advance(past="eyes_closed")
        elif not self.complete:
            self._advance(past=self._step)
        self._tell()

    def repeat(self) -> None:
        """Start this step again."""
        if not self.complete:
            self._begin("trouble" if self._held_up else "step")
        self._tell()

    def step(self) -> Messages:
        if self.complete or self._held_up:
            return ()
        step = STEPS[self._step]
        if self._elapsed >= step.lead_s * RATE_HZ:
            self._stretch.add(Chunk(self.signal.standard.measured_uv(TICK), gap=self._after_gap))
        self._after_gap = False
        self._elapsed += TICK
        if self._elapsed / RATE_HZ - step.lead_s in step.cues_s:
            self._repetition += 1
            self._sound("act")
        if self._elapsed == step.length_s * RATE_HZ:
            if step.record_s:
                self.recorded[self._step] = self._stretch.uv
            self._advance(past=self._step)
        return self._tell()

    def on_gap(self, length_s: float) -> Messages:
        self._after_gap = True
        if length_s >= _SILENCE_S:
            self._hold_up(NO_SIGNAL)
        return self._tell()

    def on_message(self, message: SignalMessage) -> Messages:
        if not isinstance(message, Quality):
            return ()
        poor = [name for name, grade in message.contact.items() if grade != "good"]
        usable = message.worn and any(message.contact.get(ear) != "bad" for ear in EARS)
        self._advice = contact_advice(poor) if message.worn else NOT_WORN
        self._good_s = self._good_s + 1 if usable and not poor else 0
        self._usable_s = self._usable_s + 1 if usable else 0
        self._loose_s = 0 if usable else self._loose_s + 1
        if self._loose_s >= (1 if self._held_up else _LOOSE_S):
            self._hold_up(self._advice or NOT_WORN)
        elif self._held_up and self._usable_s >= _STEADY_S:
            self._held_up, self._good_s = None, 0
            self._begin("step")
        elif self._step == "fit" and self._good_s >= _STEADY_S:
            self._advance(past="fit")
        return self._tell()

    def wait(self, clock_s: float) -> Messages:
        if self._heard_s is None or self.signal.sample != self._sample:
            self._sample, self._heard_s = self.signal.sample, clock_s
        if self._moving_s is None or not self._held_up:
            self._moving_s = clock_s
        if clock_s - self._heard_s >= _SILENCE_S:
            self._hold_up(NO_SIGNAL)
        if self._held_up and clock_s - self._moving_s >= _PATIENCE_S:
            self.failure = f"It was held up for {_PATIENCE_S / 60:g} minutes. {self._held_up}"
        return self._tell()

    def _advance(self, past: StepName) -> None:
        opens_eyes = self._step == "eyes_closed"
        self._step = self._steps[self._steps.index(past) + 1]
        self._interruptions = 0
        if self.complete:
            self._held_up = None
        self._begin(
            "trouble" if self._held_up else "end" if opens_eyes or self.complete else "step"
        )

    def _begin(self, tone: Tone) -> None:
        self._elapsed = self._repetition = 0
        self._stretch = Stretch()
        self._sound(tone)

    def _hold_up(self, cause: str) -> None:
        if self.complete:
            return
        self._good_s = self._usable_s = 0
        if not self._held_up:
            self._interruptions += 1
            self._begin("trouble")
        self._held_up = cause
        if self._interruptions >= _MAX_INTERRUPTIONS:
            self.failure = f"The same step was interrupted {_MAX_INTERRUPTIONS} times. {cause}"

    def _sound(self, tone: Tone) -> None:
        self._cue += 1
        self._tone = tone

    def _tell(self) -> Messages:
        if (now := (self.progress, self.failure)) != self._told:
            self._told = now
            self._on_change()
        return ()
