"""The trial recipes beside pyRiemann, on the same epochs and splits of other people's runs.

Each figure is the mean AUC of the held-out runs. pyRiemann's pipelines are those of the
eeg-notebooks that published these recordings.
"""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pyriemann.classification import MDM
from pyriemann.estimation import ERPCovariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

import muse_training as mt
from muse_agent.dsp.spectrum import Windows
from muse_agent.model.runner import Model
from muse_training.reports.text import columns
from tests.support import DATA
from tests.training.marked import REAL, parsed_once, real_folder

BASELINES = {
    "xDAWN tangent space": lambda: make_pipeline(
        XdawnCovariances(2, estimator="oas"), TangentSpace(), LogisticRegression(max_iter=1000)
    ),
    "ERP minimum distance": lambda: make_pipeline(ERPCovariances(estimator="oas"), MDM()),
}


def by_run(runs, truth, scores):
    return float(np.mean([roc_auc_score(truth[runs == r], scores[runs == r]) for r in set(runs)]))


def baseline(build, learnt, tested):
    """The scores of `tested`; if it is `learnt` itself, with each run held out in turn."""
    scores = np.empty(len(tested.y))
    for run in set(tested.recording):
        own, rest = tested.recording == run, learnt.recording != run
        model = build().fit(learnt.X[rest], learnt.y[rest])
        if isinstance(model[-1], MDM):
            # Its probabilities saturate, which would tie trials that its distances still rank.
            scores[own] = -np.diff(model.transform(tested.X[own]) ** 2)[:, 0]
        else:
            scores[own] = model.decision_function(tested.X[own])
    return by_run(tested.recording, tested.y, scores)


def exported(trained, epochs):
    """The ONNX model's probability of its second label."""
    model = Model(trained.model)
    return model.predict(model.manifest.inputs(Windows(epochs.X))[:, 0])[:, 1].astype(float)


def choosing(runs, is_target, share, repetitions, threshold, rng):
    """Of 4,000 simulated choices among four options: the share right, and the share that name an
    option although none was attended to. Each draws its trials from one run."""
    odds, right, false = np.log(share / (1 - share)), 0, 0
    for run in rng.choice(sorted(set(runs)), 4000):
        others = rng.choice(odds[(runs == run) & ~is_target], (4, repetitions)).sum(axis=1)
        target = rng.choice(odds[(runs == run) & is_target], repetitions).sum()
        right += target > max(threshold, *others[1:])
        false += others.max() > threshold
    return f"{right / 4000:.2f}, {false / 4000:.2f}"


def main(folder):
    sets = {name: parsed_once(real_folder(DATA, name, folder / name)) for name in REAL}
    epochs = {name: mt.load_epochs("evoked", sets[name]) for name in REAL if "flicker" not in name}
    fits = {name: mt.fit("evoked", sets[name]) for name in epochs if name != "p300-later"}
    later = epochs["p300-later"]
    later_shares = exported(fits["p300"], later)
    table = []
    for name, tested in epochs.items():
        ours = (
            fits[name].metrics.auc
            if name in fits
            else by_run(later.recording, later.y, later_shares)
        )
        learnt = epochs[name.removesuffix("-later")]
        table.append([name, ours, *(baseline(b, learnt, tested) for b in BASELINES.values())])
    means = np.mean([row[1:] for row in table], axis=0).tolist()
    print(columns([["AUC", "evoked", *BASELINES], *table, ["Mean", *means]]), end="\n\n")

    flicker = [
        [name, *(mt.fit("flicker", sets[name], aux=aux).metrics.auc for aux in (False, True))]
        for name in ("flicker", "flicker-none")
    ]
    print(columns([["AUC", "Four electrodes", "With AUX"], *flicker]), end="\n\n")

    held, rng = fits["p300"].held_out, np.random.default_rng(0)
    days = {
        "p300": (held.fold, held.truth == 1, held.smoothed[:, 1]),
        "p300-later": (later.recording, later.y == "target", later_shares),
    }
    cases = [(5, 0), (10, 0), (10, 3), (15, 3)]
    rows = [[name, *(choosing(*day, *case, rng) for case in cases)] for name, day in days.items()]
    heading = [f"{n} repetitions, none at {threshold}" for n, threshold in cases]
    print(columns([["Simulated choices: right, false", *heading], *rows]))
    if means[0] < max(means[1:]):
        raise SystemExit("evoked is behind pyRiemann on average")


if __name__ == "__main__":
    if not DATA.is_dir():
        print(f"Skipped: real recordings are not at {DATA}; set MUSE_EDGE_DATA")
    else:
        logging.disable(logging.WARNING)
        with TemporaryDirectory() as temporary:
            main(Path(temporary))
