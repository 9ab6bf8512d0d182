"""PhysioNet's eegmmidb (eyes, movement and imagery) and eegmat (mental arithmetic)."""

import logging
from pathlib import Path

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.edf import Edf
from muse_agent.recordings.hints import Hints
from muse_training.datasets.base import (
    Dataset,
    Trial,
    TrialMarker,
    choose_task,
    matching,
    trial_in,
    usual_channels,
)
from muse_training.datasets.signals import Span

log = logging.getLogger(__name__)

_TERMS = "From PhysioNet (Goldberger et al., Circulation 101(23), 2000), under ODC-By 1.0."
EEGMMIDB_CREDIT = (
    "EEG Motor Movement/Imagery Dataset: Schalk, McFarland, Hinterberger, Birbaumer and Wolpaw, "
    f"IEEE Trans. Biomed. Eng. 51(6), 2004, doi:10.13026/C28G6P. {_TERMS}"
)
EEGMAT_CREDIT = (
    "EEG During Mental Arithmetic Tasks: Zyma, Tukaev, Seleznov, Kiyono, Popov, Chernykh and "
    f"Shpenkov, Data 4(1):14, 2019, doi:10.13026/C2JQ1P. {_TERMS}"
)
EEGMMIDB_RUNS = {
    "eyes": (1, 2),
    "imagery": (4, 8, 12),
    "imagery-feet": (6, 10, 14),
    "movement": (3, 7, 11),
    "movement-feet": (5, 9, 13),
}
_EYES = {1: "eyes_open", 2: "eyes_closed"}
_HANDS = {"T1": "left_fist", "T2": "right_fist"}
_FEET = {"T1": "both_fists", "T2": "both_feet"}
# The files end in padding.
_EEGMMIDB_PADDING_S, _EEGMAT_PADDING_S = 1.0, 2.0


def read_eegmmidb(files: list[Path], task: str | None, hints: Hints) -> Dataset | None:
    runs = [(file, m[1], int(m[2])) for file, m in matching(files, r"s(\d{3})r(\d\d)\.edf")]
    numbers = {run for _, _, run in runs}
    tasks = tuple(name for name, own in EEGMMIDB_RUNS.items() if numbers & set(own))
    if not tasks:
        return None
    task = choose_task("eegmmidb", task, tasks)
    runs = [(file, person, run) for file, person, run in runs if run in EEGMMIDB_RUNS[task]]
    trials: list[Trial] = []
    for file, person, run in runs:
        subject, name = f"S{person}", f"S{person}R{run:02}"
        if task == "eyes":
            whole = Span(file, end_s=-_EEGMMIDB_PADDING_S, hints=hints)
            trials.append(trial_in(whole, subject, name, name, _EYES[run]))
        else:
            trials += _cued(file, subject, name, _FEET if task.endswith("feet") else _HANDS, hints)
    channels = usual_channels([file for file, _, _ in runs], hints)
    return Dataset("eegmmidb", EEGMMIDB_CREDIT, channels, tuple(trials), task, tasks)


def _cued(file: Path, subject: str, run: str, labels: dict[str, str], hints: Hints) -> list[Trial]:
    try:
        cues = [cue for cue in Edf(file).annotations() if cue.text in labels]
    except RecordingError as error:
        log.warning("Skipped %s", error)
        return []
    if not cues:
        log.warning("Skipped %s: it has no T1 or T2 cues. Download it again.", file)
    return [
        trial_in(
            Span(file, at_s, at_s + lasts_s, hints),
            subject,
            run,
            f"{run} cue {n}",
            labels[text],
            marker=TrialMarker(text, at_s, open_ended=False),
        )
        for n, (at_s, lasts_s, text) in enumerate(cues, 1)
    ]


def read_eegmat(files: list[Path], _task: str | None, hints: Hints) -> Dataset | None:
    found = matching(files, r"subject(\d\d)_([12])\.edf")
    trials = []
    for file, match in found:
        subject, label = f"Subject{match[1]}", "rest" if match[2] == "1" else "arithmetic"
        name = f"{subject}_{match[2]}"
        span = Span(file, end_s=-_EEGMAT_PADDING_S, hints=hints)
        trials.append(trial_in(span, subject, name, name, label))
    if not trials:
        return None
    return Dataset(
        "eegmat", EEGMAT_CREDIT, usual_channels([f for f, _ in found], hints), tuple(trials)
    )
