"""Keirn and Aunon's mental tasks, as eegdata.mat or alleegdata.ascii."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.archive import line_blocks
from muse_agent.samples import Chunk
from muse_training.datasets.arrays import read_mat
from muse_training.datasets.base import Dataset, Trial, choose_task, matching
from muse_training.datasets.signals import cached, epoch

CREDIT = (
    "Keirn and Aunon, IEEE Trans. Biomed. Eng. 37(12), 1990. "
    "Recorded at Purdue University, and published by Colorado State University."
)
# The files have a seventh row, the eyes' movements (EOG), which is not read.
_CHANNELS = ("C3", "C4", "P3", "P4", "O1", "O2")
_RATE_HZ = 250
_TRIALS_A_DAY = 5
_TASKS = ("multiplication", "letter-composing", "rotation", "counting")
_HEADING = re.compile(r"subject\s*(\d{1,4})\W+([a-z][a-z -]{0,40}?)\W+trial\s*(\d{1,4})", re.I)

Key = tuple[int, str, int]


def read(files: list[Path], task: str | None) -> Dataset | None:
    """A task sets one activity against the baseline; `all` keeps all five."""
    found = matching(files, r"(eegdata\.mat)") or matching(files, r"(alleegdata)\.(?:ascii|txt)")
    if not found:
        return None
    path = found[0][0]
    keys = cached(_read_all, path)
    tasks = (*(name for name in _TASKS if any(key[1] == name for key in keys)), "all")
    task = choose_task("keirn", task, tasks)
    trials = []
    for key in keys:
        person, label, number = key
        if task in ("all", label) or label == "baseline":
            name, day = f"subject {person}, {label}, trial {number}", (number - 1) // _TRIALS_A_DAY
            load = partial(_load, path, key, name)
            trials.append(Trial(str(person), name, name, label, load, str(day + 1)))
    return Dataset("keirn", CREDIT, _CHANNELS, tuple(trials), task, tasks)


def _load(path: Path, key: Key, name: str, channels: Sequence[str]) -> list[Chunk]:
    uv = cached(_read_all, path)[key]
    if uv.ndim != 2 or uv.dtype.kind not in "fiu" or len(uv) != len(_CHANNELS) + 1:
        raise RecordingError(f"{name} is not seven rows of numbers. Download {path.name} again.")
    return epoch(name, uv, _RATE_HZ, _CHANNELS, channels)


def _read_all(path: Path) -> dict[Key, NDArray[Any]]:
    trials = {}
    for heading, uv in _from_mat(path) if ".mat" in path.name.lower() else _from_text(path):
        if match := _HEADING.search(heading):
            trials[int(match[1]), match[2].lower().replace(" ", "-"), int(match[3])] = uv
    if not trials:
        raise RecordingError(
            f"{path} has no trial such as 'subject 1, baseline, trial 1'. Download it again."
        )
    return trials


def _from_mat(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    (cells,) = read_mat(path, ["data"])
    cells = np.asarray(cells)
    # Copies of the MATLAB file differ: a trial is either one cell or a row of four.
    nested = cells.size and np.asarray(cells.flat[0]).dtype == object
    for cell in cells.flat if nested else cells:
        if len(items := np.ravel(cell)) == 4:
            words = ("".join(map(str, np.ravel(item)[:80])) for item in items[:3])
            yield ", ".join(words), np.asarray(items[3])


def _from_text(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    heading, rows = "", list[str]()
    for line in (line for block in line_blocks(path) for line in block.split("\n")):
        if _HEADING.match(line.strip()):
            yield heading, _matrix(rows)
            heading, rows = line, []
        elif heading and line.strip() and len(rows) <= len(_CHANNELS) + 1:
            rows.append(line)
    yield heading, _matrix(rows)


def _matrix(rows: list[str]) -> NDArray[Any]:
    """The rows as an array. It is empty if they are damaged, which loading the trial reports."""
    try:
        return np.loadtxt(rows, np.float32, ndmin=2) if rows else np.empty(0)
    except ValueError:
        return np.empty(0)
