"""DEAP's preprocessed files, s01.mat or s01.dat: people rate 40 music videos."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from muse_agent.errors import RecordingError
from muse_agent.samples import Chunk
from muse_training.datasets.arrays import numbers, read_mat, read_pickle
from muse_training.datasets.base import Dataset, Trial, choose_task, matching
from muse_training.datasets.signals import cached, epoch

log = logging.getLogger(__name__)

CREDIT = "DEAP: Koelstra et al., IEEE Trans. Affective Computing 3(1), 2012, under its own licence."
_TASKS = ("valence", "arousal", "dominance", "liking")
# In the files, eight rows that are not EEG follow these electrodes.
_CHANNELS = (
    *("Fp1", "AF3", "F3", "F7", "FC5", "FC1", "C3", "T7", "CP5", "CP1", "P3", "P7", "PO3", "O1"),
    *("Oz", "Pz", "Fp2", "AF4", "Fz", "F4", "F8", "FC6", "FC2", "Cz", "C4", "T8", "CP6", "CP2"),
    *("P4", "P8", "PO4", "O2"),
)
_RATE_HZ = 128
_BASELINE_SAMPLES = 3 * _RATE_HZ


def read(files: list[Path], task: str | None) -> Dataset | None:
    """Each video is a trial, labelled high if its rating is above 5 on the scale of 1 to 9."""
    found = matching(files, r"(s\d\d)\.(?:mat|dat)")
    if not found:
        return None
    task = choose_task("deap", task, _TASKS)
    trials = []
    for path, match in found:
        try:
            ratings = numbers(path, _variable(path, "labels"), [None, len(_TASKS)])
        except RecordingError as error:
            if len(found) == 1:
                raise
            log.warning("Skipped %s", error)
            continue
        for index, rating in enumerate(ratings[:, _TASKS.index(task)].tolist()):
            name, label = f"{match[1]} video {index + 1}", "high" if rating > 5 else "low"
            if 0 <= rating <= 9:
                load = partial(_load, path, name, index, len(ratings))
                trials.append(Trial(match[1], match[1], name, f"{label}_{task}", load))
            else:
                log.warning("Skipped %s: its %s is %s, not 1 to 9", name, task, rating)
    return Dataset("deap", CREDIT, _CHANNELS, tuple(trials), task, _TASKS)


def _variable(path: Path, name: str) -> Any:
    return (read_mat if ".mat" in path.name.lower() else read_pickle)(path, [name])[0]


def _load(path: Path, name: str, index: int, count: int, channels: Sequence[str]) -> list[Chunk]:
    uv: NDArray[Any] = numbers(path, cached(_variable, path, "data"), [count, None, None])
    return epoch(
        name, uv[index, :, _BASELINE_SAMPLES:], _RATE_HZ, _CHANNELS[: uv.shape[1]], channels
    )
