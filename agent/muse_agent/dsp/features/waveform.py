"""The shape of an evoked response."""

from typing import Annotated, ClassVar

from msgspec import Meta

from muse_agent.dsp.features.base import Feature
from muse_agent.dsp.spectrum import FLOOR, Windows
from muse_agent.samples import RATE_HZ, Floats


class Waveform(Feature, tag="waveform", frozen=True):
    """The window at zero mean and unit variance, as the mean of every `step_samples` samples.

    Scaling each channel of each window keeps a blink or a noisy electrode from dominating.
    """

    format_version: ClassVar[int] = 3

    step_samples: Annotated[int, Meta(ge=1, le=RATE_HZ)] = 8

    def names(self, n_samples: int) -> list[str]:
        if n_samples < self.step_samples:
            raise ValueError("step_samples is longer than the window")
        starts = range(0, n_samples - self.step_samples + 1, self.step_samples)
        return [f"waveform_{round(1000 * start / RATE_HZ)}ms" for start in starts]

    def compute(self, windows: Windows) -> Floats:
        uv, n_steps = windows.uv, windows.uv.shape[-1] // self.step_samples
        scaled = (uv - uv.mean(axis=-1, keepdims=True)) / (uv.std(axis=-1, keepdims=True) + FLOOR)
        steps = scaled[..., : n_steps * self.step_samples].reshape(*uv.shape[:-1], n_steps, -1)
        means: Floats = steps.mean(axis=-1)
        return means
