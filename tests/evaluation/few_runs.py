"""Small calibrations drawn from real recordings, each with blocks that it never sees as its test.

Nobody recorded these as calibrations. Each recording is cut into short blocks, and a few blocks
of each label are drawn. Where a wearer has enough recordings the test is other recordings, and
otherwise it is the later part of the same ones.
"""

import csv
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from muse_agent.errors import MuseError
from muse_agent.samples import CHANNELS, EARS, RATE_HZ, Chunk, join
from muse_training.datasets import Trial, open_dataset
from muse_training.datasets.selection import Selection
from muse_training.datasets.signals import Span
from muse_training.evaluation import choice
from muse_training.evaluation.odd_blocks import find_odd_blocks
from muse_training.evaluation.splits import Split
from muse_training.recipes import load_recipe
from muse_training.windows.examples import Examples, gather

PERSONAL = load_recipe("personal")
MOST_BLOCKS, CAP_WEARERS = 10, 40
BUSY, PASSIVE = ("nback", "tetris", "reading"), ("rest", "music", "podcast", "documentary", "tv")
# The rules were tuned on these wearers alone.
TUNED_ON = ("days-a", "mental-state a", "mental-state b", "athena-days p2", "athena-days p3")
TUNED_ON += ("eyes A", "rest-language 01", "rest-language 02", "rest-language 03", "trials")


class Task(NamedTuple):
    """Two labels of one wearer. `files` has the recordings of each label."""

    name: str
    files: dict[str, list]
    channels: tuple[str, ...] = CHANNELS
    block_s: int = 15

    @property
    def group(self):
        if self.name.startswith("eegmmidb"):
            return "in a research cap, held out"
        return "tuned on" if self.name.startswith(TUNED_ON) else "held out"


def tasks(data):
    for name in ("days-a", "days-b", "mental-state", "eyes", "rest-language"):
        trials = open_dataset(data / "muse" / name).trials
        for person in sorted({trial.subject for trial in trials}):
            own = [trial for trial in trials if trial.subject == person]
            for pair in combinations(sorted({trial.label for trial in own}), 2):
                files = {label: [t.span for t in own if t.label == label] for label in pair}
                yield Task(f"{name} {person} {'/'.join(pair)}", files)
    folder = data / "muse/athena-days"
    with (folder / "files.csv").open() as file:
        rows = list(csv.DictReader(file))
    for person in sorted({row["subject"] for row in rows}):
        own = [(r["task"], Span(folder / r["file"])) for r in rows if r["subject"] == person]
        kinds = {"busy": BUSY, "passive": PASSIVE}
        files = {k: [span for task, span in own if task.startswith(v)] for k, v in kinds.items()}
        # Only p6's forehead electrodes touch, and `calibrate` would leave the others' out.
        yield Task(f"athena-days {person}", files, CHANNELS if person == "p6" else EARS)
    folder = data / "muse/trials"
    # Two sittings of one person, six runs each. The fit of the headband alone tells them apart.
    files = {k: [*map(Span, sorted(folder.glob(f"{k}/s1-sess1*")))] for k in ("n170", "p300")}
    yield Task("trials s1", files)
    trials = open_dataset(data / "physionet/eegmmidb-baselines", muse_montage=True).trials
    for person in sorted({trial.subject for trial in trials})[:CAP_WEARERS]:
        files = {trial.label: [trial.load] for trial in trials if trial.subject == person}
        yield Task(f"eegmmidb {person}", files, block_s=10)


def blocks_of(task) -> Examples:
    """Every block as a recording of its own, as `calibrate` saves it. Its `fit` names its file."""
    trials, size = [], task.block_s * RATE_HZ
    for label, spans in task.files.items():
        for number, span in enumerate(spans):
            whole = join(span(task.channels))
            for index in range(min(MOST_BLOCKS, (whole.uv.shape[1] + RATE_HZ) // size)):
                block = whole.rows(index * size, (index + 1) * size)
                chunks, name = [Chunk(block.uv, holes=block.holes)], f"{label} {number} {index}"
                load = lambda _channels, chunks=chunks: chunks  # noqa: E731
                trials.append(Trial("me", name, name, label, load, fit=f"{label} {number}"))
    return gather(PERSONAL, Selection(task.name, "", None, task.channels, tuple(trials), ()))


class Draw(NamedTuple):
    """A calibration and its test, as masks of windows. `odd` is the block that was spoilt."""

    examples: Examples
    learnt: np.ndarray
    tested: np.ndarray
    odd: int | None


def draw(examples, n_blocks, rng, spoil=False):
    """`n_blocks` of each label, or None if there are too few.

    Args:
        spoil: Add a block of one label under the other's name, as when a wearer misses a cue.
    """
    learnt, tested, spare = [], [], []
    for label in examples.labels:
        by_file = {}
        for index, trial in enumerate(examples.trials):
            if trial.label == label:
                by_file.setdefault(trial.fit, []).append(index)
        files = [by_file[name] for name in rng.permutation(sorted(by_file))]
        if len(files) > 1:
            cut = min(n_blocks, len(files) - max(1, len(files) // 3))
            pool = [rng.permutation(own).tolist() for own in files[:cut]]
            test = [index for own in files[cut:] for index in own]
        else:
            pool, test = [files[0][: n_blocks + 1]], files[0][n_blocks + 1 :]
        # One block from each recording, before a second from any.
        order = [own[i] for i in range(MOST_BLOCKS) for own in pool if i < len(own)]
        if len(order) < n_blocks or not test:
            return None
        learnt, tested = learnt + order[:n_blocks], tested + test
        spare += order[n_blocks : n_blocks + 1]
    if len(examples.labels) < 2 or (spoil and not spare):
        return None
    trials, odd = [replace(trial, fit=None) for trial in examples.trials], None
    if spoil:
        learnt.append(odd := int(rng.choice(spare)))
        (other,) = set(examples.labels) - {trials[odd].label}
        trials[odd] = replace(trials[odd], label=other)
    # Labels take turns in a calibration.
    labels = [trials[index].label for index in learnt]
    turn = [labels[:place].count(label) for place, label in enumerate(labels)]
    order = [i for _, i in sorted(zip(turn, learnt, strict=True))]
    order += sorted(set(range(len(trials))) - set(order))
    changes = {"trials": tuple(trials), "order": np.array(order)}
    simpler = {name: replace(own, **changes) for name, own in examples.candidates.items()}
    drawn = replace(examples, candidates=simpler, **changes)
    return Draw(drawn, np.isin(examples.trial, learnt), np.isin(examples.trial, tested), odd)


def draws(task):
    """The distinct calibrations of 3 to 6 blocks a label that a few seeds give."""
    found = {}
    with suppress(MuseError):  # Some wearers have no usable block.
        examples = blocks_of(task)
        for n_blocks, spoil, seed in product((3, 4, 6), (False, True), range(4)):
            if one := draw(examples, n_blocks, np.random.default_rng([n_blocks, seed]), spoil):
                found[one.learnt.tobytes(), one.odd] = one
    return found.values()


def outcome(examples, learnt, tested, odd):
    """Test scores without and with the search for odd blocks, and which blocks it named."""
    fold = np.where(tested, 0, np.where(learnt, 1, -1))
    split = Split("recording", examples.trial, fold, np.zeros_like(fold))

    def score():
        held_out = choice.choose_and_judge(PERSONAL, examples, split, 0, 0)[1]
        return held_out.estimate(examples, split).score

    named = set(find_odd_blocks(examples, learnt))
    now = plain = score()
    if named:
        with patch.object(choice, "find_odd_blocks", return_value={}):
            plain = score()
    return plain, now, now > plain + 0.1, now < plain - 0.1, odd in named, bool(named - {odd})


def main(data):
    results = defaultdict(lambda: defaultdict(list))
    for task in tasks(data):
        for one in draws(task):
            wearer = tuple(task.name.split()[:2])
            results[task.group, one.odd is not None][wearer].append(outcome(*one))
    print("Few blocks: means over wearers, learning from all blocks -> without the odd ones")
    for (group, spoilt), wearers in sorted(results.items()):
        means = np.mean([np.mean(own, axis=0) for own in wearers.values()], axis=0)
        print(
            f"  {len(wearers)} wearers {group}, "
            f"{sum(map(len, wearers.values()))} draws, "
            f"{'one block mislabelled' if spoilt else 'as recorded'}:\n"
            "    test score {:.3f} -> {:.3f}; by over 0.1 better in {:.0%}, worse in {:.0%};"
            " mislabelled block named {:.0%}; another named {:.0%}".format(*means)
        )
