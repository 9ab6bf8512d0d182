"""What it takes to repeat a fit: the whole recipe, and the software."""

import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import msgspec
import tomli_w

from muse_agent import __version__
from muse_training.recipes import Recipe

_LIBRARIES = ("numpy", "scipy", "PyWavelets", "scikit-learn", "skl2onnx", "onnx", "onnxruntime")
# Matches a list written with one number on each line. It reads better on a single line.
_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")


def versions() -> dict[str, str]:
    """The version of everything that takes part in computing a score or a model."""
    found = {"muse-edge": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        # A library may be installed under another name, as onnxruntime-gpu is.
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def recipe_toml(recipe: Recipe) -> str:
    """A file that gives the same recipe, even if a default should change."""
    text = tomli_w.dumps(_without_none(msgspec.to_builtins(recipe)))
    return _NUMBERS.sub(lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]", text)


def _without_none(value: Any) -> Any:
    """TOML has no null: a key that is left out has that meaning."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return list(map(_without_none, value)) if isinstance(value, list | tuple) else value
