"""The commands as functions, for notebooks. All raise MuseError for bad input."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from muse_agent.atomic import write_atomically
from muse_agent.dsp.features.potential import Potential
from muse_agent.errors import MuseError, printable
from muse_agent.model.decision import Smoothing
from muse_agent.model.runner import BUNDLED_MODEL, load_model
from muse_agent.samples import RATE_HZ, Floats
from muse_agent.textfile import suggestion
from muse_training.classifiers.base import Ints
from muse_training.datasets import Dataset
from muse_training.datasets.selection import Source
from muse_training.evaluation import splits
from muse_training.evaluation.replay import ReplayScores, score_by_replay
from muse_training.recipes import Recipe, load_recipe
from muse_training.trained_model import Trained, train
from muse_training.windows.examples import Examples, prepare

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
        names: Of the second axis of `X`: features, or channels.
        channel: Which one a row is, if the recipe classifies `each_channel`.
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
    recipe = as_recipe(recipe)
    signal = structs.replace(
        recipe,
        cleaning=(),
        features=(Potential(),),
        each_channel=False,
        candidates=(),
        smoothing=Smoothing(time_constant_s=0),
    )
    examples = _examples(signal, data, people, jobs)
    channels, n = examples.frontend.channels, len(examples.inputs)
    return _samples(examples, np.arange(n), examples.inputs.reshape(n, len(channels), -1), channels)


def fit(
    recipe: RecipeLike,
    data: Data,
    *,
    people: People = None,
    split: str = "auto",
    name: str | None = None,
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
    trained = train(as_recipe(recipe), source, split=split, name=name, seed=seed, jobs=jobs)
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
    """Loaded, if it is not yet."""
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
        # Blocks would need the windows between them left out.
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
