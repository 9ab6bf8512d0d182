"""Recognises which data set a folder holds."""

from pathlib import Path

from muse_agent.recordings.hints import NO_HINTS, Hints
from muse_training.datasets import bci3, deap, keirn, labelled, matrices, mental_state, physionet
from muse_training.datasets.base import Dataset, DatasetError, list_files
from muse_training.datasets.montage import as_muse
from muse_training.datasets.target import LABEL, Target, by_field, grouped

_RECORDINGS = (physionet.read_eegmmidb, physionet.read_eegmat, mental_state.read)
_ARRAYS = (keirn.read, bci3.read, deap.read)


def open_dataset(
    path: Path | str,
    task: str | None = None,
    muse_montage: bool = False,
    hints: Hints = NO_HINTS,
    target: Target = LABEL,
    *,
    per_trial: bool = False,
) -> Dataset:
    """The data set in a folder, or the one that a labels file lists. Raises a MuseError.

    Args:
        task: One of the data set's `tasks`; None for the first.
        muse_montage: Derive TP9, AF7, AF8 and TP10 from a research cap. Muse data stays as it is.
        hints: How to read recordings that are ambiguous.
        target: What the trials' labels are.
        per_trial: Let rows with typed times overlap, as trials from markers always may.
    """
    dataset = _recognise(Path(path), task, hints, target.column, per_trial)
    if task is not None and not dataset.tasks:
        raise DatasetError(f"{dataset.name} has only one set of labels. Leave the task out.")
    if not dataset.trials:
        raise DatasetError(f"{path} holds no trial of {dataset.name} that can be read.")
    dataset = grouped(dataset, target.groups)
    return as_muse(dataset) if muse_montage else dataset


def _recognise(path: Path, task: str | None, hints: Hints, column: str, per_trial: bool) -> Dataset:
    if not path.exists():
        raise DatasetError(f"{path} does not exist. Give a data set's folder.")
    nearby = sorted(path.iterdir()) if path.is_dir() else [path]
    # Windows hides endings, so a file that shows as labels.csv may have a second one.
    names = ("labels.csv", "labels.tsv", "labels.csv.txt", "labels.csv.csv")
    labels = next((file for file in nearby if file.name.lower() in names), None)
    if labels or (path.is_file() and path.suffix.lower() in (".csv", ".tsv")):
        return mental_state.recognise(labelled.read(labels or path, hints, column, per_trial))
    dataset = _without_labels_file(path, task, hints)
    return dataset if column == LABEL.column else by_field(dataset, column)


def _without_labels_file(path: Path, task: str | None, hints: Hints) -> Dataset:
    files = list_files(path)
    found = [dataset for read in _ARRAYS if (dataset := read(files, task))]
    if found and hints != NO_HINTS:
        raise DatasetError(f"{found[0].name} has a fixed layout. Leave out --columns and --rate.")
    found += [dataset for reader in _RECORDINGS if (dataset := reader(files, task, hints))]
    if found:
        if len(found) > 1:
            raise DatasetError(
                f"{path} holds both {found[0].name} and {found[1].name}. Name the folder of one."
            )
        return found[0]
    if path.is_dir() and (dataset := matrices.read(path, files, hints)):
        return dataset
    raise DatasetError(
        f"{path} holds no labels.csv and no data set that we know. Write a labels.csv there with "
        "the columns file,subject,label, or see 'muse-train fetch --help'."
    )
