"""The commands as functions, for notebooks. All raise MuseError for bad input."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from muse_agent.atomic import write_atomically
from muse_agent.dsp.features.potential import Potential
from muse_agent.errors import MuseError, printable
from muse_agent.model.decision import Smoothing
from muse_agent.model.runner import BUNDLED_MODEL, load_model
from muse_agent.samples import AUX, CHANNELS, RATE_HZ, Floats
from muse_agent.textfile import suggestion
from muse_training.classifiers.base import Ints
from muse_training.datasets import Dataset
from muse_training.datasets.selection import Source, select
from muse_training.evaluation import splits
from muse_training.evaluation.replay import ReplayScores, score_by_replay
from muse_training.recipes import EpochTimes, Recipe, load_recipe
from muse_training.trained_model import Trained, train
from muse_training.windows.epochs import with_epoch
from muse_training.windows.examples import Examples, gather, prepare

log = logging.getLogger(__name__)

Strings = NDArray[np.str_]
# A loaded recipe, a built-in one's name, or a file.
RecipeLike = Recipe | str | Path
# An opened data set, or its folder.
Data = Dataset | str | Path
# As `--people` takes them: "ann", "1-6", ["ann", "bob"].
People = str | Iterable[str | int] | None


@dataclass(frozen=True)
class Samples:
    """Arrays for scikit-learn, with a row for each usable window.

    Attributes:
        y: The labels.
        groups: What to keep on one side of a split, since neighbouring windows overlap: a number
            for each person, or else for each of the `held_out` units that `fit` would take.
        end_s: The window's end, from the start of its trial.
        names: The names along the second axis of `X`, which are features or channels.
        channel: Each row's channel, if the recipe classifies `each_channel`.
    """

    X: Floats = field(repr=False)
    y: Strings = field(repr=False)
    groups: Ints = field(repr=False)
    held_out: str
    subject: Strings = field(repr=False)
    recording: Strings = field(repr=False)
    trial: Strings = field(repr=False)
    end_s: Floats = field(repr=False)
    names: tuple[str, ...]
    channel: Strings | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Epochs(Samples):
    """`Samples` with a row for each trial. `X` is in µV, with shape (trials, channels, samples).

    Attributes:
        times_s: The time of each sample, from the marker.
    """

    times_s: Floats = field(repr=False)

    def to_mne(self) -> Any:
        """The same epochs as an `mne.EpochsArray`, in volts, with each label as an event."""
        try:
            import mne
        except ImportError:
            raise MuseError("MNE is not installed. Add it with: pip install mne") from None
        info = mne.create_info(list(self.names), RATE_HZ, "eeg")
        # AUX can be anywhere on the head, so it is given no position.
        if set(self.names) - {AUX} <= set(CHANNELS):
            info.set_montage("standard_1020", on_missing="ignore", verbose="error")
        labels, codes = np.unique(self.y, return_inverse=True)
        # MNE wants each event at a sample of its own, and these epochs come from many recordings.
        samples = np.arange(len(codes)) * len(self.times_s)
        events = np.column_stack([samples, np.zeros_like(codes), codes + 1])
        ids = {label: code for code, label in enumerate(labels.tolist(), 1)}
        return mne.EpochsArray(self.X * 1e-6, info, events, self.times_s[0], ids, verbose="error")


def load_epochs(
    recipe: RecipeLike,
    data: Data,
    *,
    people: People = None,
    start_s: float | None = None,
    length_s: float | None = None,
    aux: bool = False,
    jobs: int = 1,
) -> Epochs:
    """Each usable trial's epoch, filtered as part of its recording by the recipe's filter.

    `start_s` and `length_s` take the place of the recipe's times, as for a baseline before the
    marker. With `aux` the auxiliary electrode is read too.
    """
    recipe = as_recipe(recipe).with_options(per_trial=True, aux=aux)
    selection = select(_source(data, people), recipe.channels, recipe.task, True, recipe.aux)
    own = with_epoch(recipe, selection)[0].trial or EpochTimes()
    start_s = (own.start_s or 0.0) if start_s is None else start_s
    length_s = (own.length_s or 0.0) if length_s is None else length_s
    if not (-5 <= start_s <= 30 and 0.125 <= length_s <= 30):
        raise MuseError(
            "an epoch starts from -5 to 30 s after its marker, and lasts 0.125 to 30 s."
        )
    signal = _signal_only(recipe, window_s=length_s, trial=EpochTimes(start_s, length_s))
    examples = gather(signal, selection, jobs)
    _warn(examples.warnings)
    windows = _windows(examples)
    times_s = (round(start_s * RATE_HZ) + np.arange(windows.X.shape[-1])) / RATE_HZ
    return Epochs(**vars(windows), times_s=times_s)


def load_features(
    recipe: RecipeLike, data: Data, *, people: People = None, jobs: int = 1
) -> Samples:
    """What the recipe's classifier would get: `X` has shape (rows, features)."""
    examples = _examples(as_recipe(recipe), data, people, jobs)
    frontend, (window, row) = examples.frontend, np.nonzero(examples.usable)
    channel = np.array(frontend.channels)[row] if frontend.each_channel else None
    return _samples(examples, window, examples.inputs[window, row], frontend.input_names(), channel)


def load_windows(
    recipe: RecipeLike, data: Data, *, people: People = None, jobs: int = 1
) -> Samples:
    """The recipe's filtered windows in which every channel is usable, for `FeatureTransformer`.

    `X` is in µV at 256 Hz, with shape (windows, channels, samples).
    """
    return _windows(_examples(_signal_only(as_recipe(recipe)), data, people, jobs))


def fit(
    recipe: RecipeLike,
    data: Data,
    *,
    people: People = None,
    split: str = "auto",
    name: str | None = None,
    per_trial: bool = False,
    aux: bool = False,
    seed: int = 0,
    jobs: int = 1,
) -> Trained:
    """Score a recipe on held-out data, then train on all of it, as `muse-train fit` does.

    The result's `metrics` has the fields of metrics.json, and its `model` is the ONNX file.
    """
    if split not in (choices := ["auto", *splits.UNITS]):
        raise MuseError(f"there is no split '{split}'. {suggestion(split, choices)}")
    if name is not None and not 0 < len(name) <= 100:
        raise MuseError("a model's name takes 1 to 100 letters.")
    source = _source(data, people)
    recipe = as_recipe(recipe).with_options(per_trial, aux)
    trained = train(recipe, source, split=split, name=name, seed=seed, jobs=jobs)
    _warn(trained.metrics.warnings)
    return trained


def evaluate(
    model: Trained | str | Path,
    data: Data,
    *,
    people: People = None,
    label: str | None = None,
    jobs: int = 1,
) -> ReplayScores:
    """Score `fit`'s result, a model file or "bundled" through the agent's pipeline.

    The result has the fields of `muse-train evaluate --json`. `label` is the truth for all of it.
    """
    if isinstance(model, Trained):
        onnx = model.model
    else:
        path = BUNDLED_MODEL if model == "bundled" else Path(model).expanduser()
        load_model(path)  # for its messages, which name the file
        onnx = path.read_bytes()
    scores = score_by_replay(onnx, _source(data, people), label, jobs)
    _warn(scores.warnings)
    return scores


def export_model(trained: Trained, path: str | Path, *, report: str | Path | None = None) -> Path:
    """Write the model for `muse-agent run --model`, and perhaps its report into a folder."""
    path = Path(path).expanduser()
    try:
        if report is not None:
            # Matplotlib is slow to import.
            from muse_training.reports.html import write_report

            write_report(trained, Path(report).expanduser())
        write_atomically(path.resolve(), trained.model)
    except OSError as error:
        raise MuseError(
            f"cannot write {path} or its report: {error.strerror}. Check the folder."
        ) from None
    return path


def as_recipe(recipe: RecipeLike) -> Recipe:
    """The recipe itself, loading it first if it is given as a name or a file."""
    return recipe if isinstance(recipe, Recipe) else load_recipe(recipe)


def _source(data: Data, people: People) -> Source:
    names = people.split(",") if isinstance(people, str) else () if people is None else people
    chosen = tuple(str(name).strip() for name in names)
    if people is not None and not chosen:
        raise MuseError("`people` is empty. Name some, or leave it out for everyone.")
    return Source(data if isinstance(data, Dataset) else Path(data).expanduser(), people=chosen)


def _examples(recipe: Recipe, data: Data, people: People, jobs: int) -> Examples:
    _, examples = prepare(recipe, _source(data, people), jobs)
    _warn(examples.warnings)
    return examples


def _signal_only(recipe: Recipe, **changes: Any) -> Recipe:
    """The recipe with the filtered signal itself in place of its features."""
    return structs.replace(
        recipe,
        cleaning=(),
        features=(Potential(),),
        each_channel=False,
        candidates=(),
        smoothing=Smoothing(time_constant_s=0),
        **changes,
    )


def _windows(examples: Examples) -> Samples:
    channels, n = examples.frontend.channels, len(examples.inputs)
    return _samples(examples, np.arange(n), examples.inputs.reshape(n, len(channels), -1), channels)


def _samples(
    examples: Examples,
    window: Ints,
    values: NDArray[np.float32],
    names: Iterable[str],
    channel: Strings | None = None,
) -> Samples:
    def each(attribute: str) -> Strings:
        by_trial = np.array([getattr(trial, attribute) for trial in examples.trials])
        strings: Strings = by_trial[examples.trial[window]]
        return strings

    try:
        # Blocks are never the groups, since the windows between them would have to be left out.
        unit = splits.hold_out(examples, [unit for unit in splits.UNITS if unit != "block"]).unit
    except MuseError as error:
        unit = "trial"
        _warn([f"The groups are trials, and {error}"])
    return Samples(
        X=values.astype(np.float64),
        y=each("label"),
        groups=splits.groups(examples, unit)[window],
        held_out=unit,
        subject=each("subject"),
        recording=each("recording"),
        trial=each("name"),
        end_s=examples.sample[window] / RATE_HZ,
        names=tuple(names),
        channel=channel,
    )


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", printable(warning))
