"""What users' scripts can lean on, as plain data: flags, settings, Python names and entities."""

import inspect
from importlib import import_module

import click
import msgspec
import numpy as np
from click.testing import CliRunner

COMMANDS = {
    "muse-agent": ("muse_agent.cli", "main"),
    "muse-train": ("muse_training.cli", "commands"),
}
MESSAGES = (
    "Message SignalMessage Prediction Bands Quality Event Gesture Pulse Motion Wearing State Status"
)
ESTIMATORS = "BayesianMlp IB1 PooledNaiveBayes ProbabilisticNetwork RbfNetwork WeightedNeighbours"
PYTHON_NAMES = {
    "muse_agent.recordings": "open_recording Recording.chunks",
    "muse_agent.model.runner": "load_model",
    "muse_agent.pipeline": "Pipeline Pipeline.feed Pipeline.flush Pipeline.wait Pipeline.finish "
    "Pipeline.interrupt Pipeline.set_model",
    "muse_agent.samples": "Chunk CHANNELS RATE_HZ",
    "muse_agent.messages": f"{MESSAGES} encode decode",
    "muse_agent.errors": "MuseError SettingsError ModelError RecordingError",
    "muse_agent.dsp.features": "AnyFeature",
    "muse_agent.dsp.features.base": "Feature Feature.names Feature.compute",
    "muse_agent.dsp.spectrum": "Windows",
    "muse_training": "open_dataset Target Hints load_recipe load_features load_windows Samples "
    "FeatureTransformer FeatureTransformer.fit FeatureTransformer.transform fit evaluate "
    "export_model",
    "muse_training.datasets": "open_dataset Dataset Trial DatasetError",
    "muse_training.classifiers": " ".join(
        [ESTIMATORS, "Settings Settings.build AnyClassifier WeightedNeighbours.partial_fit"]
        + [f"{name}.{verb}" for name in ESTIMATORS.split() for verb in ("fit", "predict_proba")]
    ),
}


def command_group(name):
    module, attribute = COMMANDS[name]
    return getattr(import_module(module), attribute)


def output(command, *args):
    """What a command prints. It runs in this process, which saves the imports."""
    result = CliRunner().invoke(
        command_group(command), list(map(str, args)), catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def flags():
    """Each command's parameters, by every spelling."""
    found = {}
    for group in map(command_group, COMMANDS):
        context = click.Context(group)
        for name in group.list_commands(context):
            command = group.get_command(context, name)
            arguments = [p for p in command.params if isinstance(p, click.Argument)]
            found[f"{group.name} {name}"] = {
                spelling: {
                    "required": p.required,
                    "takes_value": not getattr(p, "is_flag", False),
                    "choices": list(getattr(p.type, "choices", [])),
                    "environment": p.envvar,
                }
                for p in command.params
                for spelling in (
                    [f"argument {arguments.index(p) + 1}"]
                    if p in arguments
                    else p.opts + p.secondary_opts
                )
            }
    return found


def arguments(module, name):
    """The parameters of a function or a class in order, or None if it has no signature."""
    target = import_module(module)
    for part in name.split("."):
        target = getattr(target, part)
    try:
        parameters = inspect.signature(target).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        {"name": p.name, "kind": p.kind.name, "required": p.default is p.empty}
        | ({"default": p.default} if isinstance(p.default, str | int | float | None) else {})
        for p in parameters
    ]


def plain(value):
    """A struct as JSON would hold it."""
    return msgspec.json.decode(msgspec.json.encode(value, enc_hook=str))


def estimator_results(name, disturbance=0.0):
    """What one of our estimators makes of a seeded problem.

    Args:
        disturbance: Each input is changed by about this share, as another machine's rounding would.
    """
    estimator, n = getattr(import_module("muse_training.classifiers"), name)(), 40
    if name == "BayesianMlp":
        # It starts from random weights, and needs more rows than it has weights to settle.
        estimator, n = estimator.set_params(random_state=0), 400
    labels = np.arange(n + 20) % 2
    rows = np.random.default_rng(0).normal(size=(n + 20, 4)) + labels[:, None]
    rows *= 1 + disturbance * np.random.default_rng(1).normal(size=rows.shape)
    estimator.fit(rows[:n], labels[:n])
    if name == "WeightedNeighbours":
        estimator.partial_fit(rows[n : n + 10], labels[n : n + 10])
    return estimator.predict_proba(rows[n + 10 :]).round(6).tolist()


def api_results(folder):
    """What a notebook gets from the Python API for a calibration folder."""
    mt = import_module("muse_training")
    dataset = mt.open_dataset(
        folder, target=mt.Target("label", ("a=wach", "b=*")), hints=mt.Hints()
    )
    features, windows = mt.load_features("personal", dataset), mt.load_windows("personal", dataset)
    transformed = mt.FeatureTransformer(mt.load_recipe("personal")).fit_transform(windows.X)
    columns = "y", "groups", "subject", "recording", "trial", "end_s"
    return {
        "trials": [[t.subject, t.recording, t.name, t.label, t.day, t.fit] for t in dataset.trials],
        "names": list(features.names),
        "held_out": features.held_out,
        "columns": {name: getattr(features, name).tolist() for name in columns},
        "features": features.X.mean(axis=0).tolist(),
        "windows": windows.X.std(axis=(0, 2)).tolist(),
        "transformed": transformed.mean(axis=0).tolist(),
    }
