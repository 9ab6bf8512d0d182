"""BCI Competition III, set I: one patient imagines moving a finger or the tongue, under ECoG."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.tables.cells import number
from muse_agent.samples import Chunk
from muse_agent.textfile import read_text
from muse_training.datasets.arrays import numbers, read_mat
from muse_training.datasets.base import Dataset, Trial, choose_task, matching
from muse_training.datasets.signals import cached, epoch, numbered

log = logging.getLogger(__name__)

CREDIT = (
    "BCI Competition III, data set I: Lal et al., Methods Towards Invasive Human Brain Computer "
    "Interfaces, NIPS 2004. University of Tübingen, Max Planck Institute for Biological "
    "Cybernetics and University of Bonn."
)
_RATE_HZ = 1000
_LABELS = {-1: "finger", 1: "tongue"}


def read(files: list[Path], task: str | None) -> Dataset | None:
    """Read the set. The task `train` is the first day, and `sessions` adds the labelled second."""
    paths = {m[1]: file for file, m in matching(files, r"competition_(train|test)\.mat")}
    if "train" not in paths:
        return None
    answers = next((file for file in files if file.name.lower() == "true_labels.txt"), None)
    if "test" in paths and not answers:
        log.warning("Left out %s: true_labels.txt is not beside it", paths["test"])
    tasks = ("sessions", "train") if "test" in paths and answers else ("train",)
    task = choose_task("bci3", task, tasks)
    (codes,) = read_mat(paths["train"], ["Y"])
    trials = _trials(paths["train"], "train", numbers(paths["train"], np.ravel(codes), [None]))
    channels = numbered(cached(_read_signal, paths["train"]).shape[1])
    if answers and task == "sessions":
        words = read_text(answers, 2**20, RecordingError).split()
        trials += _trials(paths["test"], "test", np.array([number(word) for word in words]))
    return Dataset("bci3", CREDIT, channels, tuple(trials), task, tasks)


def _trials(path: Path, session: str, codes: NDArray[Any]) -> list[Trial]:
    if not set(codes.tolist()) <= set(_LABELS):
        raise RecordingError(f"the labels of {path} must be -1 or 1. Use the published files.")
    trials = []
    for index, code in enumerate(codes.tolist()):
        name = f"{session} trial {index + 1}"
        load = partial(_load, path, name, index, len(codes))
        trials.append(Trial("patient", session, name, _LABELS[code], load, session))
    return trials


def _read_signal(path: Path) -> NDArray[Any]:
    return numbers(path, read_mat(path, ["X"])[0], [None, None, None])


def _load(path: Path, name: str, index: int, count: int, channels: Sequence[str]) -> list[Chunk]:
    uv = cached(_read_signal, path)
    if len(uv) != count:
        raise RecordingError(
            f"{path} has {len(uv)} trials but {count} labels. Download both again."
        )
    return epoch(name, uv[index], _RATE_HZ, numbered(uv.shape[1]), channels)
