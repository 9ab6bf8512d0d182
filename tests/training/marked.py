"""Folders of marked trials: other people's real runs, and simulated ones to test the machinery."""

from dataclasses import replace
from functools import cache

import numpy as np

from muse_agent.samples import CHANNELS
from muse_training.datasets import open_dataset
from tests.training.simulated import simulate

# The files of each set, and the labels of the markers 1 and 2.
REAL = {
    "p300": ("p300/s1-sess1-*", ("other", "target")),
    "p300-later": ("p300/s1-sess2-*", ("other", "target")),
    "p300-weak": ("p300/s3-*", ("other", "target")),
    "n170": ("n170/s1-*", ("house", "face")),
    "flicker": ("ssvep/s1-*", ("30 Hz", "20 Hz")),
    "flicker-none": ("ssvep/s4-*", ("30 Hz", "20 Hz")),
}


def real_runs(data, name):
    return sorted((data / "muse/trials").glob(REAL[name][0]))


def real_folder(data, name, folder, runs=slice(None), end_s=""):
    """A labels.csv whose rows give only a start marker, unless there is an `end_s`."""
    rows = [
        f"{run},{run.name[:2]},{label},{marker},{end_s}"
        for run in real_runs(data, name)[runs]
        for marker, label in enumerate(REAL[name][1], 1)
    ]
    folder.mkdir(exist_ok=True)
    (folder / "labels.csv").write_text("\n".join(["file,subject,label,start_marker,end_s", *rows]))
    return folder


def parsed_once(folder):
    """The data set, with each run's signal kept for every recipe that reads it."""
    dataset = open_dataset(folder, per_trial=True)
    wholes = {trial.recording: cache(trial.whole) for trial in dataset.trials}
    trials = (replace(trial, whole=wholes[trial.recording]) for trial in dataset.trials)
    return replace(dataset, trials=tuple(trials))


def simulated_run(seed, n_trials, step_samples, response_uv):
    """Noise of shape (4, samples), each marker's sample, and its number. A bump follows each 2."""
    rng = np.random.default_rng(seed)
    onsets = 256 + step_samples * np.arange(n_trials) + rng.integers(0, 20, n_trials)
    numbers = rng.permutation(np.arange(n_trials) % 2) + 1
    uv = simulate(seed, None, onsets[-1] / 256 + 4)
    for onset in onsets[numbers == 2]:
        uv[:, onset + 60 : onset + 100] += response_uv * np.hanning(40)
    return uv, onsets, numbers


def write_run(path, uv, onsets, numbers, lost=slice(0)):
    """As muse-lsl saves it, without the rows that are `lost`."""
    markers = np.zeros(uv.shape[1])
    markers[onsets] = numbers
    rows = np.column_stack([1.7e9 + np.arange(uv.shape[1]) / 256, uv.T, markers])
    header = ",".join(("timestamps", *CHANNELS, "Marker0"))
    np.savetxt(
        path, np.delete(rows, lost, 0), ["%.4f"] * 5 + ["%d"], ",", header=header, comments=""
    )


def simulated_folder(folder, n_runs=3, n_trials=24, step_samples=128, response_uv=30, times=","):
    """Runs 0.csv, 1.csv... of one person. `times` fills in start_s and end_s."""
    folder.mkdir(exist_ok=True)
    lines = ["file,subject,label,start_marker,start_s,end_s"]
    for run in range(n_runs):
        write_run(folder / f"{run}.csv", *simulated_run(run, n_trials, step_samples, response_uv))
        lines += [f"{run}.csv,ann,plain,1,{times}", f"{run}.csv,ann,odd,2,{times}"]
    (folder / "labels.csv").write_text("\n".join(lines) + "\n")
    return folder
