"""The data set that a calibration adds to: a file for each block, and labels.csv."""

import csv
import io
import os
import re
from datetime import datetime
from itertools import count
from pathlib import Path

from muse_agent.atomic import write_atomically
from muse_agent.errors import MuseError
from muse_agent.recordings.formats.muse_lsl import write_csv
from muse_agent.samples import Chunk
from muse_agent.textfile import as_text_cell, is_garbled, read_text
from muse_training.calibration.plan import RATINGS, Plan
from muse_training.datasets.labels import Row, read_labels
from muse_training.datasets.labels_table import MAX_LABELS_BYTES, read_table

_DEFAULT_SUBJECT = "me"


class Folder:
    """One wearer's part of a folder. Raises MuseError if `plan` cannot be added to it.

    Args:
        subject: None for the one wearer that the folder has.

    Attributes:
        n_added: How many blocks this run has saved.
    """

    def __init__(self, path: Path, subject: str | None, plan: Plan) -> None:
        self.path, self.n_added = path, 0
        self._labels_path = path / "labels.csv"
        # The whole run counts as one day, even past midnight, since the headband has not moved.
        self._day = datetime.now().date().isoformat()
        self._columns = ["file", "subject", "label", "day", *["stimulus"] * plan.rated, "fit"]
        rows = self._all_rows()
        known = {row.subject.casefold(): row.subject for row in rows}
        if subject is None and len(known) > 1:
            raise MuseError(f"{path} holds several wearers. Say with --subject who this is.")
        subject = subject or next(iter(known.values()), _DEFAULT_SUBJECT)
        self.subject = known.get(subject.casefold(), subject)
        # Continue the last run's fit, since nothing shows that the headband has been off since
        # then.
        fits = [row.fit or "" for row in rows if row.subject == self.subject]
        self._fit, self._fits = fits[-1] if fits else "1", {"1", *fits}

        old = {row.label.casefold() for row in rows}
        new = {label.casefold() for label in (RATINGS if plan.rated else plan.names)}
        # A misspelt label would otherwise become a class of its own.
        if not (old <= new or new <= old):
            raise MuseError(
                f"{path} holds other labels ({', '.join(sorted(old)[:10])}). "
                "Use those, or name a new folder with --folder."
            )
        self._labels_with({})
        nearest = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
        if not os.access(nearest, os.W_OK):
            raise MuseError(f"{nearest} cannot be written to. Name another with --folder.")

    @property
    def model_path(self) -> Path:
        return self.path / (re.sub(r"[^\w-]", "_", self.subject)[:60] + ".onnx")

    def rows(self) -> list[Row]:
        """This wearer's blocks, of every run."""
        return [row for row in self._all_rows() if row.subject == self.subject]

    def next_fit(self) -> None:
        """Start a new fit, because the headband has been taken off and put back."""
        self._fit = next(str(n) for n in count(1) if str(n) not in self._fits)
        self._fits.add(self._fit)

    def add(self, chunks: list[Chunk], cue: str, label: str) -> None:
        """Save a block. It is listed only once its file is whole."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        name = f"{datetime.now():%Y-%m-%d_%H%M%S}_{os.urandom(2).hex()}.csv.gz"
        write_csv(self.path / name, chunks)
        row = {"file": name, "subject": self.subject, "label": label, "day": self._day}
        row |= {"stimulus": cue, "fit": self._fit}
        write_atomically(self._labels_path, self._labels_with(row).encode())
        self.n_added += 1

    def set_aside(self, block: Row) -> None:
        """Turn a block's row into a comment. Its file stays, so the user can take it back."""
        lines = read_text(self._labels_path, MAX_LABELS_BYTES).split("\n")
        lines[block.line - 1] = f"# {lines[block.line - 1]}"
        write_atomically(self._labels_path, "\n".join(lines).encode())

    def _labels_with(self, row: dict[str, str]) -> str:
        """labels.csv and one more row, in the layout in which the user last saved it."""
        path = self._labels_path
        headings, delimiter, text = self._columns, ",", ",".join(self._columns)
        if path.exists():
            table, text = read_table(path), read_text(path, MAX_LABELS_BYTES)
            headings, delimiter = [heading.lower() for heading in table.headings], table.delimiter
            if "fit" not in headings:
                lines = text.split("\n")
                lines[table.header_line - 1] += f"{delimiter}fit"
                headings, text = [*headings, "fit"], "\n".join(lines)
        if missing := [name for name in self._columns if name not in headings]:
            raise MuseError(
                f"{path} has no column '{missing[0]}'. Add it, or name a new folder with --folder."
            )
        if is_garbled(text):
            raise MuseError(f"{path} has letters that are not UTF-8. Save it as CSV UTF-8.")
        line = io.StringIO()
        cells = [row.get(name, "") if name in self._columns else "" for name in headings]
        csv.writer(line, delimiter=delimiter, lineterminator="\n").writerow(
            map(as_text_cell, cells)
        )
        return text.rstrip("\n") + "\n" + line.getvalue()

    def _all_rows(self) -> list[Row]:
        return read_labels(self._labels_path) if self._labels_path.exists() else []
