"""The files of each release, and what it means for today's results to keep to them."""

import gzip
import json
import math
from pathlib import Path

import pytest


class Release:
    """What `freeze.py` saved from one release."""

    def __init__(self, version):
        self.version = version
        self.folder = folder = Path(__file__).with_name(version)
        self.interface = json.loads((folder / "interface.json").read_text("utf-8"))
        self.results = json.loads(gzip.decompress((folder / "results.json.gz").read_bytes()))
        self.recipes = {path.stem: path for path in sorted(folder.glob("*/*.toml"))}
        self.schemas = {
            path.stem: json.loads(path.read_text("utf-8"))
            for path in sorted(folder.glob("schemas/*.json"))
        }


RELEASES = [Release("0.1.0"), Release("0.2.0")]
FOLDER = RELEASES[0].folder
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)


def each_case(cases_of):
    """Run a test for each `case` that the function `cases_of` finds in each `release`."""
    pairs = [
        pytest.param(release, case, id=f"{release.version} {case}")
        for release in RELEASES
        for case in cases_of(release)
    ]
    assert pairs
    return pytest.mark.parametrize(("release", "case"), pairs)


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
