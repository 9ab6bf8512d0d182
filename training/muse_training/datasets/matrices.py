"""Plain-text matrices, one file a trial, such as the flower and grey set."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.tables.cells import find_delimiter, is_number, number, split
from muse_agent.recordings.hints import MAX_RATE_HZ, MIN_RATE_HZ, Hints
from muse_agent.recordings.inference.channels import electrode, find_channels
from muse_agent.recordings.inference.timing import counts_up
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk, Floats
from muse_agent.textfile import read_text
from muse_training.datasets.base import Dataset, DatasetError, Trial, usual_channels
from muse_training.datasets.signals import epoch, numbered

SUFFIXES = (".txt", ".asc")
MAX_MATRIX_BYTES = 2**24
_MAX_CHANNELS = 128
_RATE = re.compile(r"(?im)^\s*[#%]\s*rate_hz\s*[=:]\s*(\S+)")
_PERSON = re.compile(r"(?:(?<![^\W\d_])(?:subject|subj|sub|person|s|p)[\W_]?)?(\d{1,9})")
_NOT_A_LABEL = ("trial", "run", "t", "r")


def read(folder: Path, files: list[Path], hints: Hints) -> Dataset | None:
    """In a file's path the first number is the person, and the other words are the label."""
    trials, paths = [], []
    for path in files:
        name = path.relative_to(folder)
        words = name.with_suffix("").as_posix().lower()
        if path.suffix.lower() not in SUFFIXES or not (person := _PERSON.search(words)):
            continue
        rest = re.findall(r"[^\W\d_]+", _PERSON.sub(" ", words))
        label = "_".join(dict.fromkeys(word for word in rest if word not in _NOT_A_LABEL))
        loader = partial(load, path, hints)
        trials.append(Trial(str(int(person[1])), str(name), str(name), label, loader))
        paths.append(path)
    if not any(map(is_matrix, paths)):
        return None
    labels = sorted({trial.label for trial in trials})
    if len(labels) < 2 or len(labels) > len(trials) / 2 or "" in labels:
        raise DatasetError(
            f"the names of the files in {folder} do not show their labels. Name them like "
            "01_flower.txt or flower/01.txt, or list them in a labels.csv."
        )
    return Dataset(
        folder.resolve().name, "", usual_channels(paths, hints, channels_in), tuple(trials)
    )


def is_matrix(path: Path) -> bool:
    """Whether this is a text file of nothing but EEG: with no column of times or counts."""
    try:
        uv = _read(path)[0] if path.suffix.lower() in SUFFIXES else np.empty((0, 0))
    except RecordingError:
        return False
    return bool(uv.size) and not any(map(counts_up, uv))


def channels_in(path: Path, hints: Hints) -> tuple[str, ...]:
    return CHANNELS if hints.columns else _read(path)[1]


def load(path: Path, hints: Hints, channels: Sequence[str]) -> list[Chunk]:
    uv, present, rate_hz = _read(path)
    if hints.columns:
        try:
            uv, present = uv[list(find_channels(present, hints.columns).values())], CHANNELS
        except ValueError as error:
            raise RecordingError(f"{path}: {error}") from None
    return epoch(str(path), uv, hints.rate_hz or rate_hz, present, channels)


def _read(path: Path) -> tuple[Floats, tuple[str, ...], float]:
    """Microvolts of shape (channels, samples), the channels' names, and the rate."""
    text = read_text(path, MAX_MATRIX_BYTES, RecordingError)
    rate_hz = number(match[1]) if (match := _RATE.search(text)) else RATE_HZ
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise RecordingError(f"{path}: rate_hz must be {MIN_RATE_HZ} to {MAX_RATE_HZ}. Mend it.")
    lines = [line for line in map(str.strip, text.split("\n")) if line[:1] not in "#%"]
    delimiter = find_delimiter(lines[-5:])
    rows = [split(line.rstrip(delimiter), delimiter) for line in lines if line.rstrip(delimiter)]
    first = next((i for i, row in enumerate(rows) if all(map(is_number, row))), len(rows))
    above, rows = rows[first - 1] if first else [], rows[first:]
    if len(rows) < 2 or any(len(row) != len(rows[0]) for row in rows) or any(map(is_number, above)):
        raise RecordingError(f"{path} is not a matrix: each row needs as many numbers. Mend it.")
    uv = np.array([[number(cell) for cell in row] for row in rows])
    names = tuple(electrode(cell) or "" for cell in above)
    if len(names) == uv.shape[1] and any(names):
        if not all(names) or len(set(names)) < len(names):
            raise RecordingError(f"{path}: each column must be another electrode. Remove the rest.")
        return uv.T, names, rate_hz
    # The longer side is time.
    uv = uv.T if uv.shape[0] >= uv.shape[1] else uv
    if len(uv) > _MAX_CHANNELS:
        raise RecordingError(f"{path} has over {_MAX_CHANNELS} channels. Keep only those needed.")
    return uv, CHANNELS if len(uv) == len(CHANNELS) else numbered(len(uv)), rate_hz
