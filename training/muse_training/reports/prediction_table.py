"""Held-out predictions as CSV, for other tools."""

import csv
from typing import TextIO

from muse_agent.samples import RATE_HZ
from muse_agent.textfile import as_text_cell
from muse_training.evaluation.held_out import HeldOut

_HEADING = ("subject", "recording", "trial", "label", "predicted", "window_predicted")


def write_predictions(held_out: HeldOut, file: TextIO) -> None:
    """One line for each scored window.

    `predicted` and each label's `p_` are smoothed, and `window_predicted` is not. `end_s` is the
    window's end, from the start of its trial. Windows of one `fold` were judged by one model.
    """
    labels = held_out.labels
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([*_HEADING, "fold", "end_s", *(f"p_{label}" for label in labels)])
    answers = zip(held_out.answer, held_out.alone.argmax(axis=1), strict=True)
    for i, (smoothed, alone) in enumerate(answers):
        trial = held_out.trials[held_out.trial[i]]
        names = trial.subject, trial.recording, trial.name, trial.label
        texts = map(as_text_cell, (*names, labels[smoothed], labels[alone]))
        shares = (f"{share:.6f}" for share in held_out.smoothed[i])
        writer.writerow([*texts, held_out.fold[i], held_out.sample[i] / RATE_HZ, *shares])
