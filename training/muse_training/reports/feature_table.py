"""A recipe's features as CSV, for other tools."""

import csv
from typing import TextIO

import numpy as np

from muse_agent.samples import RATE_HZ
from muse_agent.textfile import as_text_cell
from muse_training.windows.examples import Examples


def write_features(examples: Examples, file: TextIO) -> None:
    """One line for each usable row. `end_s` is the window's end, from the start of its trial."""
    frontend = examples.frontend
    channel = ["channel"] if frontend.each_channel else []
    writer = csv.writer(file, lineterminator="\n")
    heading = ["subject", "recording", "trial", "label", *channel, "end_s", *frontend.input_names()]
    writer.writerow(map(as_text_cell, heading))
    for window, row in np.argwhere(examples.usable):
        trial = examples.trials[examples.trial[window]]
        names = [trial.subject, trial.recording, trial.name, trial.label]
        names += [frontend.channels[row]] if channel else []
        values = examples.inputs[window, row].astype(str)
        writer.writerow([*map(as_text_cell, names), examples.sample[window] / RATE_HZ, *values])
