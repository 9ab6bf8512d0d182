"""Reads new trials as the model that is being taught reads them."""

from muse_agent.errors import MuseError
from muse_agent.model.frontend import Frontend
from muse_agent.model.manifest import Manifest
from muse_agent.samples import RATE_HZ
from muse_agent.textfile import suggestion
from muse_training.classifiers import Wdnn
from muse_training.datasets.selection import Selection, Source, listing, select
from muse_training.recipes import BUILT_IN, EpochTimes, Recipe, load_recipe


def frontend_of(manifest: Manifest) -> Frontend:
    """The part of the manifest that turns signal into the model's input."""
    return Frontend(**{key: getattr(manifest, key) for key in Frontend.__struct_fields__})


def recipe_of(manifest: Manifest, trim_s: float | None) -> Recipe:
    """A recipe with the settings that reading and scoring need besides the front end."""
    if trim_s is None:
        name = str(manifest.evaluation.get("recipe"))
        trim_s = load_recipe(name).trim_s if name in BUILT_IN else 0.0
    return Recipe(
        window_s=manifest.window_samples / RATE_HZ,
        trim_s=trim_s,
        min_rms_uv=manifest.min_rms_uv,
        max_rms_uv=manifest.max_rms_uv,
        trial=EpochTimes() if manifest.trial else None,
        features=manifest.features,
        classifier=Wdnn(),
        smoothing=manifest.smoothing,
    )


def select_for(source: Source, manifest: Manifest, labels: tuple[str, ...] = ()) -> Selection:
    """The trials of `source` on the model's channels; if `labels` are given, only with those."""
    selection = select(
        source, manifest.channels, str(manifest.evaluation.get("task")), bool(manifest.trial)
    )
    if selection.channels != manifest.channels:
        raise MuseError(
            f"the model reads {listing(manifest.channels)}, which {selection.name} lacks. "
            "Give recordings with those channels."
        )
    if labels and (unknown := sorted({t.label for t in selection.trials} - set(labels))):
        raise MuseError(
            f"the model has no label '{unknown[0]}', which the test data has. "
            f"{suggestion(unknown[0], labels)} Or leave it out with --labels."
        )
    return selection
