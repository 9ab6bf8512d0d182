"""Builds the agent's models from public data sets and a wearer's own recordings.

The names here are the public API, which docs/python.md describes.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Importing the agent first also switches onnxruntime's telemetry off.
from muse_agent import __version__

if TYPE_CHECKING:
    from muse_agent.recordings.hints import Hints
    from muse_training.api import (
        Epochs,
        Samples,
        evaluate,
        export_model,
        fit,
        load_epochs,
        load_features,
        load_windows,
    )
    from muse_training.datasets import open_dataset
    from muse_training.datasets.target import Target
    from muse_training.recipes import load_recipe
    from muse_training.transformer import FeatureTransformer

__all__ = [
    "Epochs",
    "FeatureTransformer",
    "Hints",
    "Samples",
    "Target",
    "__version__",
    "evaluate",
    "export_model",
    "fit",
    "load_epochs",
    "load_features",
    "load_recipe",
    "load_windows",
    "open_dataset",
]

_ELSEWHERE = {
    "FeatureTransformer": "muse_training.transformer",
    "Hints": "muse_agent.recordings.hints",
    "Target": "muse_training.datasets.target",
    "load_recipe": "muse_training.recipes",
    "open_dataset": "muse_training.datasets",
}


def __getattr__(name: str) -> Any:
    # scikit-learn takes seconds to import, and `muse-train --help` must work without it.
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(_ELSEWHERE.get(name, "muse_training.api")), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
