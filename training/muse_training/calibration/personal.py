"""Fits a model to a calibration folder, and says in plain words what it is worth."""

import logging
import textwrap
from collections import Counter
from contextlib import suppress

import numpy as np
from msgspec import structs

from muse_agent.errors import MuseError, RecordingError
from muse_agent.model.frontend import extract
from muse_agent.samples import CHANNELS
from muse_training.calibration.folder import Folder
from muse_training.datasets import open_dataset
from muse_training.datasets.labels import Row
from muse_training.datasets.selection import Source
from muse_training.evaluation.cross_validation import Metrics
from muse_training.recipes import Recipe
from muse_training.trained_model import Trained, train
from muse_training.windows.continuity import NO_DELAY

log = logging.getLogger(__name__)

# Below this, an automation would act wrongly too often.
GOOD_ACCURACY = 0.8
_MIN_USABLE_SHARE = 0.7
_HELD_OUT = {"day": "days", "fit": "fits of the headband", "recording": "blocks"}


def fit(recipe: Recipe, folder: Folder) -> Trained:
    """Score with whole days held out, or else whole fits or blocks, and train. Raises MuseError."""
    counts = Counter(row.label for row in folder.rows())
    labels = tuple(label for label, count in counts.items() if count > 1)
    too_few = MuseError(
        "a model needs two labels with two usable blocks each. "
        f"The blocks are kept in {folder.path}: run this again to add more."
    )
    if len(labels) < 2:
        raise too_few
    if rare := sorted(set(counts) - set(labels)):
        log.warning("Leaving out %s: one block cannot both train and test.", ", ".join(rare))
    recipe = structs.replace(recipe, channels=_usable_channels(recipe, folder))
    trained = train(recipe, Source(folder.path, people=(folder.subject,), labels=labels))
    if trained.metrics.held_out not in _HELD_OUT:
        raise too_few
    return trained


def _usable_channels(recipe: Recipe, folder: Folder) -> tuple[str, ...]:
    """The recipe's electrodes, without those whose poor contact would silence the model.

    The labels play no part in this, so it cannot flatter the score.
    """
    channels = tuple(c for c in CHANNELS if recipe.channels == "all" or c in recipe.channels)
    channels = channels or CHANNELS
    frontend = structs.replace(recipe.frontend(channels), each_channel=True)
    usable = [np.empty((0, len(channels)), bool)]
    for trial in open_dataset(folder.path).trials:
        with suppress(RecordingError):  # Training warns of an unreadable block.
            if trial.subject == folder.subject:
                usable.append(extract(frontend, trial.load(channels)).faults == 0)
    windows = np.concatenate(usable)
    enough = windows.sum(axis=0) >= _MIN_USABLE_SHARE * len(windows)
    if enough.all() or not enough.any():
        return channels
    kept = tuple(channel for channel, good in zip(channels, enough, strict=True) if good)
    log.warning("Using only %s: the other electrodes had poor contact.", ", ".join(kept))
    return kept


def blocks_to_redo(metrics: Metrics, folder: Folder) -> list[Row]:
    """The rows of the blocks that disagree with the others of their label."""
    names = {block.trial for block in metrics.odd_blocks}
    return [row for row in folder.rows() if row.file in names]


def works(metrics: Metrics) -> bool:
    """Whether the model is both better than luck and right often enough to automate on."""
    return metrics.better_than_chance and metrics.balanced_accuracy >= GOOD_ACCURACY


def verdict(metrics: Metrics, redone: bool = False) -> str:
    """A few sentences for someone who has never seen a confusion matrix.

    Args:
        redone: Whether blocks were replaced because they disagreed with the others.
    """
    low, high = metrics.interval
    if works(metrics):
        opinion = "It works."
    elif metrics.better_than_chance:
        opinion = "It beats guessing, but is wrong too often to rely on. More blocks may help."
    elif metrics.balanced_accuracy >= GOOD_ACCURACY:
        opinion = "It is too early to tell: this could be luck. Run this again to add blocks."
    else:
        opinion = (
            "It does not work: it cannot be told from guessing. "
            "Try a better fit, or states that differ more."
        )
    lines = [
        opinion,
        f"On {metrics.groups} whole {_HELD_OUT[metrics.held_out]} that it had not learnt from, "
        f"the model was right {metrics.balanced_accuracy:.0%} of the time (95% interval {low:.0%} "
        f"to {high:.0%}). Guessing gives {metrics.chance:.0%}.",
    ]
    if metrics.held_out != "day":
        when = "on another day" if metrics.held_out == "fit" else "once the headband has been off"
        lines.append(f"Expect less {when}. To measure that, run this again on another day.")
    if redone:
        lines.append("Replacing a block that disagreed flatters the score a little.")
    if NO_DELAY in metrics.warnings:
        lines.append("The score leaves out the delay: live, a change takes a few seconds to show.")
    lines.append("It may go by your eyes, muscles or the headband's fit as well as by your brain.")
    return "\n".join(textwrap.fill(line, 79) for line in lines)
