"""Samples in, messages out. It is pure, so the daemon, replay and evaluation can all run it."""

import math
from collections.abc import Callable, Collection, Iterable
from copy import copy
from dataclasses import replace
from operator import methodcaller
from typing import TypeVar, cast

import numpy as np

from muse_agent.dsp.concealment import Concealer
from muse_agent.dsp.iir import Engine
from muse_agent.messages import SignalMessage, State
from muse_agent.model.predictor import Classifier
from muse_agent.processors.base import Marker, Messages, Processor
from muse_agent.processors.models import ModelProcessor, WindowProcessor
from muse_agent.processors.signal import Signal
from muse_agent.processors.standard import standard_processors
from muse_agent.processors.trials import TrialProcessor
from muse_agent.profile import Profile
from muse_agent.samples import AUX, CHANNELS, TICK, Chunk

P = TypeVar("P", bound=Processor)


class Pipeline:
    """A signal and a list of processors. How the stream is cut into chunks changes nothing.

    Attributes:
        models: The main model's processor under None, and each further one's under its name.
        processors: All the others, which take their steps after the models. Add your own here.
        stopped: Whether the signal was interrupted, and none has come since.
        on_error: If set, gets what a processor raises, and the other processors go on.
    """

    def __init__(
        self, model: Classifier, id: str, engine: Engine = "float", sensitivity: float = 1.0
    ) -> None:
        own = model.manifest.channels
        self.id = id
        self.signal = Signal(id, CHANNELS if set(own) <= {*CHANNELS, AUX} else own, engine)
        self.models: dict[str | None, ModelProcessor] = {}
        self.processors = standard_processors(self.signal, sensitivity)
        self.on_error: Callable[[Processor, Exception], None] | None = None
        self.profile = Profile()
        self._concealer = Concealer()
        self.stopped = False
        self.set_model(model)

    @property
    def model(self) -> Classifier:
        return self.models[None].model

    @property
    def channels(self) -> tuple[str, ...]:
        """The rows that `feed` expects: a Muse's four, then AUX if a model reads it."""
        aux = any(AUX in each.model.manifest.channels for each in self.models.values())
        return self.signal.readable if aux else self.signal.channels

    @property
    def sample(self) -> int:
        """How many samples have been processed. Those in and just after a hole wait a little."""
        return self.signal.sample

    @property
    def wall_offset_s(self) -> float:
        """What is added to the chunks' clock to give Unix time."""
        return self.signal.wall_offset_s

    @wall_offset_s.setter
    def wall_offset_s(self, offset_s: float) -> None:
        self.signal.wall_offset_s = offset_s

    @property
    def received(self) -> int:
        """How many samples have been fed."""
        return self.sample + self._concealer.held

    @property
    def samples_needed(self) -> int:
        """How many more samples must come before there can be another message."""
        return max(1, self._next_step()[0] - self.received)

    @property
    def urgent(self) -> bool:
        """Whether a marker awaits its answer, so that a lost packet should not be waited for."""
        return any(each.urgent for each in self.models.values())

    def find(self, kind: type[P]) -> P:
        """The first of `processors` that is of this class."""
        return next(each for each in self.processors if isinstance(each, kind))

    def set_model(
        self, model: Classifier, name: str | None = None, markers: Collection[str] | None = None
    ) -> list[SignalMessage]:
        """Swap the main model, or add or swap a further one. On ModelError the old one stays.

        A trial model answers only the `markers`, if they are given. Returns an answer for each
        marker that the old model was still waiting on.
        """
        epoch = model.manifest.trial
        new = (
            TrialProcessor(self.signal, model, name, epoch, markers)
            if epoch
            else WindowProcessor(self.signal, model, name)
        )
        new.set_profile(self.profile)
        old = [self.models[name]] if name in self.models else []
        self.models[name] = new
        # The old model's label must stop counting now, since the new one may never give a state.
        heard = self.call(methodcaller("on_message", new.state())) if old else []
        return heard + self.call(lambda each: each.finish(0), old)

    def remove_model(self, name: str) -> list[SignalMessage]:
        """Stop a further model, and withdraw its state."""
        removed = [self.models.pop(name)] if name in self.models else []
        return self.call(lambda each: each.on_gap(math.inf), removed)

    def set_profile(self, profile: Profile) -> list[SignalMessage]:
        """Fit every processor to this wearer."""
        self.profile = profile
        return self.call(lambda each: each.set_profile(profile))

    def state(self) -> State:
        """The main model's debounced label."""
        return cast(State, self.models[None].state())

    def feed(self, chunk: Chunk) -> list[SignalMessage]:
        """Take the next samples, with NaN for any that are missing."""
        if not len(self.signal.channels) <= len(chunk.uv) <= len(self.signal.readable):
            raise ValueError(f"give a row for each of {self.channels}, not {len(chunk.uv)} rows")
        # The samples are kept for a while, and the caller may fill its array again.
        own = replace(chunk, uv=np.array(chunk.uv, np.float64), holes=copy(chunk.holes))
        return [message for whole in self._concealer.feed(own) for message in self._take(whole)]

    def mark(self, marker: Marker) -> list[SignalMessage]:
        """Take a marker. Give it before the signal has run more than a few seconds past it."""
        return self.call(lambda each: each.on_marker(marker))

    def flush(self) -> list[SignalMessage]:
        """At the end of the signal: the messages that were waiting for a hole to close."""
        return [message for whole in self._concealer.flush() for message in self._take(whole)]

    def wait(self, clock_s: float) -> list[SignalMessage]:
        """Call now and then with the chunks' clock. Ends a wearing whose signal stays away."""
        return self.call(lambda each: each.wait(clock_s))

    def finish(self, shortest_s: float = 0) -> list[SignalMessage]:
        """No more signal will come: `flush`, and sum up a wearing of at least `shortest_s`."""
        return self.flush() + self.call(lambda each: each.finish(shortest_s))

    def interrupt(self) -> list[SignalMessage]:
        """The signal has stopped: withdraw every state at once, and classify nothing older."""
        self.signal.sample = self.received
        self._concealer.reset()
        self.stopped = True
        return self._gap(math.inf)

    def call(
        self, hook: Callable[[Processor], Messages], some: Iterable[Processor] | None = None
    ) -> list[SignalMessage]:
        """Run a hook of some processors, or of all, and let all hear the messages that result."""
        messages: list[SignalMessage] = []
        for processor in self._all() if some is None else some:
            try:
                messages += hook(processor)
            except Exception as error:
                if self.on_error is None:
                    raise
                self.on_error(processor, error)
                messages += processor.on_failure()
        for message in messages.copy():
            messages += self.call(methodcaller("on_message", message))
        return messages

    def _all(self) -> list[Processor]:
        return [*self.models.values(), *self.processors]

    def _next_step(self) -> tuple[int, list[Processor]]:
        """The sample count of the next step or tick, and the processors that are due there."""
        sample = self.signal.sample
        first = (sample // TICK + 1) * TICK
        due: list[Processor] = []
        for each in self._all():
            at = each.next_step(sample)
            if at is not None and at <= first:
                at = max(at, sample + 1)
                first, due = at, [*due, each] if at == first else [each]
        return first, due

    def _take(self, chunk: Chunk) -> list[SignalMessage]:
        """Cut concealed samples wherever a processor is due, and let it take its step there."""
        signal, messages = self.signal, []
        if chunk.gap and not self.stopped:
            messages += self._gap(chunk.gap_s or signal.missing_s(chunk.time_s))
        self.stopped = False
        signal.set_clock(chunk.time_s)
        first, end = signal.sample, signal.sample + chunk.uv.shape[1]
        while signal.sample < end:
            step_at, due = self._next_step()
            signal.add(chunk.rows(signal.sample - first, step_at - first))
            if signal.sample == step_at:
                signal.filter()
                messages += self.call(lambda each: each.step(), due)
        return messages

    def _gap(self, length_s: float) -> list[SignalMessage]:
        messages = self.call(lambda each: each.on_gap(length_s))
        self.signal.restart()
        return messages
