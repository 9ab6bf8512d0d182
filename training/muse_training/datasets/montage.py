"""A data set from a research cap, as a Muse might have recorded it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from muse_agent.recordings.montage import Montage, find_montage
from muse_agent.samples import CHANNELS, Chunk
from muse_training.datasets.base import Dataset, DatasetError, Loader


def as_muse(dataset: Dataset) -> Dataset:
    """The data set on TP9, AF7, AF8 and TP10. Raises DatasetError if no electrodes are near."""
    if montage := find_montage(dataset.channels):
        trials = (
            replace(
                trial,
                load=partial(_load, montage, trial.load),
                whole=partial(_load, montage, trial.whole) if trial.whole else None,
            )
            for trial in dataset.trials
        )
        return replace(dataset, channels=CHANNELS, montage=str(montage), trials=tuple(trials))
    if not set(CHANNELS) <= set(dataset.channels):
        raise DatasetError(
            f"{dataset.name} has no electrodes near a Muse's, at the ears and the forehead. "
            "Use its own channels, or another data set."
        )
    return replace(dataset, channels=CHANNELS)


def _load(montage: Montage, load: Loader, channels: Sequence[str]) -> list[Chunk]:
    return [montage.apply(chunk, channels) for chunk in load(montage.needs)]
