"""Downloads the open data sets, and says how to get the others."""

import logging
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import pooch

from muse_training.datasets import bci3, deap, keirn, mental_state, physionet
from muse_training.datasets.base import DatasetError, choose_task
from muse_training.progress import track

log = logging.getLogger(__name__)

_TIMEOUT_S = 30
_CHECKSUMS = "SHA256SUMS.txt"


class Download(NamedTuple):
    """An open data set.

    Attributes:
        people: Their numbers.
        files: The paths under `url` for a person's number and a task.
        checksums: Whether the publisher lists them in SHA256SUMS.txt.
    """

    url: str
    credit: str
    people: range
    files: Callable[[int, str | None], list[str]]
    checksums: bool = False


def _eegmmidb(person: int, task: str | None) -> list[str]:
    runs = physionet.EEGMMIDB_RUNS
    return [
        f"S{person:03}/S{person:03}R{n:02}.edf" for n in runs[choose_task("eegmmidb", task, runs)]
    ]


def _mental_state(person: int, _task: str | None) -> list[str]:
    letter = "abcd"[person - 1]
    return [f"subject{letter}-{state}-{run}.csv" for state in mental_state.STATES for run in (1, 2)]


OPEN = {
    "eegmmidb": Download(
        "https://physionet.org/files/eegmmidb/1.0.0/",
        physionet.EEGMMIDB_CREDIT,
        range(1, 110),
        _eegmmidb,
        checksums=True,
    ),
    "eegmat": Download(
        "https://physionet.org/files/eegmat/1.0.0/",
        physionet.EEGMAT_CREDIT,
        range(36),
        lambda person, _task: [f"Subject{person:02}_{part}.edf" for part in (1, 2)],
        checksums=True,
    ),
    "mental-state": Download(
        "https://raw.githubusercontent.com/jordan-bird/eeg-feature-generation/368947a/"
        "dataset/original_data/",
        mental_state.CREDIT,
        range(1, 5),
        _mental_state,
    ),
    "keirn": Download(
        "https://www.cs.colostate.edu/eeg/data/",
        keirn.CREDIT,
        range(1, 8),
        lambda _person, _task: ["alleegdata.ascii.gz"],
    ),
}
BY_HAND = {
    "bci3": (
        "Accept the competition's terms at https://www.bbci.de/competition/iii/ and download data "
        "set I. Put Competition_train.mat.gz in a folder; for the second session add "
        f"Competition_test.mat.gz and, from the results page, true_labels.txt.\n{bci3.CREDIT}"
    ),
    "deap": (
        "Sign the licence at https://www.eecs.qmul.ac.uk/mmv/datasets/deap/ to get a login. "
        "Download data_preprocessed_matlab.zip or data_preprocessed_python.zip, and unpack it "
        f"into a folder.\n{deap.CREDIT}"
    ),
    "flower": (
        "We know of no public source for the flower and grey set. If you have it, or any other "
        "trials as plain-text matrices, name the files like 01_flower.txt and 01_grey.txt and put "
        "them in a folder."
    ),
}


def fetch(
    source: Download, folder: Path, people: Collection[int], task: str | None, url: str
) -> int:
    """Download from `url` what `folder` lacks, and count the files. Raises DatasetError."""
    names = list(dict.fromkeys(name for person in people for name in source.files(person, task)))
    url = url.rstrip("/") + "/"
    checksums = _checksums(url, folder) if source.checksums else {}
    for name in track(names, len(names), "Downloading"):
        _retrieve(url + name, folder / name, checksums.get(name))
    if unchecked := sum(name not in checksums for name in names):
        log.warning("No checksum is published for %d of the files", unchecked)
    return len(names)


def _checksums(url: str, folder: Path) -> dict[str, str]:
    try:
        _retrieve(url + _CHECKSUMS, folder / _CHECKSUMS, None)
    except _NotFound:
        return {}
    text = (folder / _CHECKSUMS).read_text(errors="replace")
    return {name: digest for digest, name in re.findall(r"(?m)^([0-9a-f]{64}) [ *]?(\S+)", text)}


class _NotFound(DatasetError):
    pass


def _retrieve(url: str, path: Path, sha256: str | None) -> None:
    from requests import HTTPError, RequestException

    def download(url: str, output: str, _pooch: object) -> None:
        pooch.HTTPDownloader(timeout=_TIMEOUT_S, chunk_size=2**16)(url, output, None)
        with Path(output).open("rb") as file:
            # With no checksum to fail, a hotspot's login page would be kept as the file.
            if re.match(rb"\s*<(!doctype|html)", file.read(200), re.I):
                raise DatasetError(f"{url} gave a web page, not data. Log in to the network.")

    again = "Run the command again to go on from here."
    # Pooch announces each file. Its logger is shared with the caller, so its level is put back.
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        pooch.retrieve(url, sha256, path.name, path.parent, downloader=download)
    except HTTPError as error:
        status = error.response.status_code if error.response is not None else None
        if status == 404:
            raise _NotFound(f"{url} is not on the server. Give a mirror with --url.") from None
        raise DatasetError(f"{url} was refused (HTTP {status}). {again}") from None
    except RequestException as error:
        cause = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(error).__name__).lower()
        raise DatasetError(f"{url} failed ({cause}). Check the network. {again}") from None
    except ValueError:
        raise DatasetError(
            f"{url} does not match its checksum, and was not kept. {again}"
        ) from None
    finally:
        logger.setLevel(level)
