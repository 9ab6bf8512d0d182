"""Bird's mental state set: four people wear a Muse, twice in each of three states."""

from dataclasses import replace
from pathlib import Path

from muse_agent.recordings.hints import Hints
from muse_agent.samples import CHANNELS
from muse_training.datasets.base import Dataset, matching, trial_in
from muse_training.datasets.signals import Span

NAME = "mental-state"
CREDIT = (
    "Bird, Manso, Ribeiro, Ekárt and Faria, A Study on Mental State Classification using "
    "EEG-based Brain-Machine Interface, IEEE Intelligent Systems 2018. No licence is stated."
)
STATES = ("concentrating", "neutral", "relaxed")
_FILE = rf"subject([a-z])-({'|'.join(STATES)})-(\d)\.csv"


def read(files: list[Path], _task: str | None, hints: Hints) -> Dataset | None:
    """A trial's `day` is its run, 1 or 2, although both were made on one day."""
    trials = tuple(
        trial_in(Span(file, hints=hints), match[1], file.name, file.name, match[2], match[3])
        for file, match in matching(files, _FILE)
    )
    return Dataset(NAME, CREDIT, CHANNELS, trials) if trials else None


def recognise(dataset: Dataset) -> Dataset:
    """Give the set its name, credit and runs if a user's labels.csv lists only this set's files."""
    found = [matching([Path(trial.recording)], _FILE) for trial in dataset.trials]
    if not found or not all(found):
        return dataset
    runs = (own[0][1][3] for own in found)
    trials = (replace(t, day=t.day or run) for t, run in zip(dataset.trials, runs, strict=True))
    return replace(dataset, name=NAME, credit=CREDIT, trials=tuple(trials))
