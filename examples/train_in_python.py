"""From a data set to a model with the Python API, and our features in scikit-learn.

    python examples/train_in_python.py [DATA]

DATA needs three people or more, as `muse-train fetch mental-state` gives. Without it this makes up
some signal, whose scores say nothing about EEG. It writes example.onnx and example-report/.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import muse_training as mt


def main(folder: Path) -> None:
    dataset = mt.open_dataset(folder)
    recipe = mt.load_recipe("personal")
    # The last person stays out of every choice, for one test at the end.
    *known, unseen = sorted({trial.subject for trial in dataset.trials})

    features = mt.load_features(recipe, dataset, people=known)
    print(f"Features: {features.X.shape}, such as {features.names[0]}; by {features.held_out}")

    # Any classifier on our features. Windows overlap, so always split by `groups`.
    windows = mt.load_windows(recipe, dataset, people=known)
    pipeline = make_pipeline(mt.FeatureTransformer(recipe), StandardScaler(), SVC())
    folds = GroupKFold(min(5, len(set(windows.groups))))
    scores = cross_val_score(
        pipeline, windows.X, windows.y, groups=windows.groups, cv=folds, scoring="balanced_accuracy"
    )
    print(f"An SVM on single windows: {scores.mean():.2f}")

    # The recipe's own classifier, which the agent can run.
    trained = mt.fit(recipe, dataset, people=known)
    print(f"The recipe, held out: {trained.metrics.balanced_accuracy:.2f}")
    path = mt.export_model(trained, "example.onnx", report="example-report")
    result = mt.evaluate(path, dataset, people=[unseen])
    print(f"{path} on {unseen}: {result.balanced_accuracy}, {result.answered:.0%} answered")


def simulate(folder: Path) -> Path:
    """Noise with a rhythm for each label, saved as muse-lsl would, and a labels.csv."""
    rng, times_s = np.random.default_rng(0), np.arange(12 * 256)[:, None] / 256
    lines = ["file,subject,label"]
    for person in "abcd":
        for label, hertz in (("slow", 10), ("fast", 18)):
            uv = rng.normal(0, 10, (len(times_s), 4)) + 8 * np.sin(2 * np.pi * hertz * times_s)
            name, header = f"{person}-{label}.csv", "timestamps,TP9,AF7,AF8,TP10"
            table = np.hstack([times_s, uv])
            np.savetxt(folder / name, table, "%.4f", ",", header=header, comments="")
            lines.append(f"{name},{person},{label}")
    (folder / "labels.csv").write_text("\n".join(lines), "utf-8")
    return folder


if __name__ == "__main__":
    if sys.argv[1:]:
        main(Path(sys.argv[1]))
    else:
        print("The signal is simulated, so these scores say nothing about EEG.")
        with TemporaryDirectory() as temporary:
            main(simulate(Path(temporary)))
