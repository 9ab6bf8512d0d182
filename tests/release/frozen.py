"""The files of release 0.1.0, and what it means for today's results to keep to them."""

import gzip
import json
import math
from pathlib import Path

FOLDER = Path(__file__).with_name("0.1.0")
INTERFACE = json.loads((FOLDER / "interface.json").read_text("utf-8"))
RESULTS = json.loads(gzip.decompress((FOLDER / "results.json.gz").read_bytes()))


def changes(old, new, tolerance=1e-6, where=""):
    """Each place where `new` departs from `old`. An object may gain keys; nothing else may move."""
    if isinstance(old, dict) and isinstance(new, dict):
        kept = [key for key in old if key in new]
        return [f"{where}/{key} is gone" for key in old if key not in new] + [
            line
            for key in kept
            for line in changes(old[key], new[key], tolerance, f"{where}/{key}")
        ]
    if isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return [f"{where} had {len(old)} items, and has {len(new)}"]
        pairs = enumerate(zip(old, new, strict=True))
        return [line for i, pair in pairs for line in changes(*pair, tolerance, f"{where}/{i}")]
    if isinstance(old, float) and isinstance(new, float):
        same = math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance)
    else:
        same = old == new
    return [] if same else [f"{where} was {old!r}, and is {new!r}"]


def without(mapping, *keys):
    return {key: value for key, value in mapping.items() if key not in keys}
