"""Plain-text matrices, one file a trial, such as the flower and grey set."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from muse_agent.errors import RecordingError
from muse_agent.recordings.hints import Hints
from muse_agent.recordings.inference.channels import find_channels
from muse_agent.recordings.inference.scale import SCALES
from muse_agent.samples import CHANNELS, Chunk
from muse_training.datasets.base import Dataset, DatasetError, Trial, usual_channels
from muse_training.datasets.matrix_text import NotAMatrix, read_matrix
from muse_training.datasets.signals import cached, epoch

log = logging.getLogger(__name__)

SUFFIXES = (".txt", ".asc")
_PERSON = re.compile(r"(?:(?<![^\W\d_])(?:subject|subj|sub|person|s|p)[\W_]?)?(\d{1,9})")
_NOT_A_LABEL = ("trial", "run", "t", "r")


def read(folder: Path, files: list[Path], hints: Hints) -> Dataset | None:
    """The matrices among `files`, or None if there are none. Raises DatasetError.

    In a file's path the first number is the person, and the other words are the label.
    """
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
    labels = {trial.label for trial in trials}
    is_named = 2 <= len(labels) <= len(trials) / 2 and "" not in labels
    if not any(map(is_matrix, paths)):
        _raise_first_mistake(folder, paths, is_named)
        return None
    if not is_named:
        raise DatasetError(
            f"the names of the files in {folder} do not show their labels. Name them like "
            "01_flower.txt or flower/01.txt, or list them in a labels.csv."
        )
    return Dataset(
        folder.resolve().name, "", usual_channels(paths, hints, channels_in), tuple(trials)
    )


def _raise_first_mistake(folder: Path, paths: list[Path], is_named: bool) -> None:
    """Say why no file can be read, if their content or their names show that they are matrices."""
    for path in paths:
        try:
            read_matrix(path)
        except NotAMatrix as error:
            if is_named:
                raise DatasetError(
                    f"{error} Keep only the EEG in each file, or list them in a labels.csv."
                ) from None
        except RecordingError as error:
            raise DatasetError(f"no matrix in {folder} can be read. {error}") from None


def is_matrix(path: Path) -> bool:
    """Whether this is a readable text file of EEG alone, with no column of times or counts."""
    try:
        return path.suffix.lower() in SUFFIXES and bool(cached(read_matrix, path))
    except RecordingError:
        return False


def channels_in(path: Path, hints: Hints) -> tuple[str, ...]:
    return CHANNELS if hints.columns else cached(read_matrix, path).channels


def load(path: Path, hints: Hints, channels: Sequence[str]) -> list[Chunk]:
    uv, present, rate_hz, hole_lines = cached(read_matrix, path)
    if hole_lines:
        more = f" and {len(hole_lines) - 1} more" * (len(hole_lines) > 1)
        log.warning("%s: a value is missing on line %d%s", path, hole_lines[0], more)
    if hints.scale:
        uv = (uv - SCALES[hints.scale].zero) * SCALES[hints.scale].gain
    if hints.columns:
        try:
            uv, present = uv[list(find_channels(present, hints.columns).values())], CHANNELS
        except ValueError as error:
            raise RecordingError(f"{path}: {error}") from None
    return epoch(str(path), uv, hints.rate_hz or rate_hz, present, channels)
