"""Recipes: short TOML files that say how to make a model. The built-in ones lie beside this."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, structs

from muse_agent.dsp.cleaning import AnyCleaner
from muse_agent.dsp.contact import FLAT_UV
from muse_agent.dsp.features import AnyFeature
from muse_agent.errors import MuseError
from muse_agent.model.decision import Smoothing
from muse_agent.model.frontend import Epoch, Frontend, Name
from muse_agent.samples import AUX, CHANNELS, RATE_HZ
from muse_agent.textfile import read_toml, suggestion
from muse_training.classifiers import AnyClassifier
from muse_training.recipes.filter_design import FilterDesign

__all__ = ["BUILT_IN", "FULL", "Channels", "EpochTimes", "Recipe", "load_recipe"]

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}

# A recipe with candidates needs version 2.
_FORMAT_VERSION = 2
# What the recipe itself is called among its candidates.
FULL = "full"
# A list of names, "all" for every channel in the data, or "numbered" for all of a grid whose
# electrodes are known only by number.
Channels = (
    Annotated[tuple[Name, ...], Meta(min_length=1, max_length=128)] | Literal["all", "numbered"]
)


class Candidate(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A simpler alternative to a recipe's model. Keys that it omits come from the recipe."""

    name: Name
    channels: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=128)] | None = None
    each_channel: bool | None = None
    features: Annotated[tuple[AnyFeature, ...], Meta(min_length=1, max_length=16)] | None = None
    classifier: AnyClassifier | None = None


class EpochTimes(Struct, frozen=True, forbid_unknown_fields=True):
    """A recipe's [trial] table, in seconds from the marker. The data supplies what is left out."""

    start_s: Annotated[float, Meta(ge=-5, le=30)] | None = None
    length_s: Annotated[float, Meta(ge=0.125, le=30)] | None = None


class Recipe(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Every step from a recording to a label. docs/training.md describes the keys."""

    version: Annotated[int, Meta(ge=1)] = _FORMAT_VERSION
    name: Annotated[str, Meta(max_length=100)] = ""
    description: Annotated[str, Meta(max_length=1000)] = ""
    task: Name | None = None
    channels: Channels = CHANNELS
    aux: bool = False
    each_channel: bool = False
    window_s: Annotated[float, Meta(ge=0.125, le=30)] = 2.0
    hop_s: Annotated[float, Meta(ge=0.0625, le=30)] = 0.25
    trim_s: Annotated[float, Meta(ge=0, le=3600)] = 0.0
    max_rms_uv: Annotated[float, Meta(gt=0, le=1e6)] = 250.0
    min_rms_uv: Annotated[float, Meta(gt=0, le=1e6)] = FLAT_UV
    max_steady_uv: Annotated[float, Meta(gt=0, le=1e6)] | UnsetType = UNSET
    trial: EpochTimes | None = None
    filter: FilterDesign = FilterDesign()
    cleaning: Annotated[tuple[AnyCleaner, ...], Meta(max_length=4)] = ()
    features: Annotated[tuple[AnyFeature, ...], Meta(min_length=1, max_length=16)]
    classifier: AnyClassifier
    smoothing: Smoothing = Smoothing()
    candidates: Annotated[tuple[Candidate, ...], Meta(max_length=8)] = ()

    def __post_init__(self) -> None:
        self.check()

    def check(self) -> None:
        """Raises ValueError if the settings do not fit together."""
        if self.version > _FORMAT_VERSION:
            raise ValueError(
                f"version {self.version} is newer than this program. Upgrade muse-edge"
            )
        if len({name.casefold() for name in self.channels}) < len(set(self.channels)):
            raise ValueError("a channel is named twice")
        channels = CHANNELS if isinstance(self.channels, str) else self.channels
        if len({FULL, *(candidate.name for candidate in self.candidates)}) <= len(self.candidates):
            raise ValueError(f"each candidate needs a name of its own, other than '{FULL}'")
        self.smoothing.check(self.frontend(channels).feature_names())
        for other in self.simpler(channels).values():
            self.smoothing.check(other.frontend(tuple(other.channels)).feature_names())

    def with_options(self, per_trial: bool = False, aux: bool = False) -> "Recipe":
        """The recipe as `--per-trial` and `--aux` change it."""
        recipe = structs.replace(self, aux=self.aux or aux)
        if not per_trial or self.trial:
            return recipe
        # A threshold that was set for smoothed windows does not suit a single trial.
        smoothing = Smoothing(time_constant_s=0, min_confidence=0)
        return structs.replace(recipe, trial=EpochTimes(), smoothing=smoothing)

    def simpler(self, channels: tuple[str, ...]) -> "dict[str, Recipe]":
        """Each candidate as a recipe on its own part of `channels`, unless that part is empty."""
        found = {}
        for candidate in self.candidates:
            keys = {k: v for k, v in structs.asdict(candidate).items() if v is not None}
            named = {name.casefold() for name in candidate.channels or channels}
            if own := tuple(name for name in channels if name.casefold() in named):
                own += (AUX,) if self.aux and AUX in channels and AUX not in own else ()
                keys |= {"name": self.name, "channels": own, "candidates": ()}
                found[candidate.name] = structs.replace(self, **keys)
        return found

    def frontend(self, channels: tuple[str, ...]) -> Frontend:
        """The agent's side of the recipe, on `channels`."""
        epoch: Epoch | UnsetType = UNSET
        if self.trial:
            start_s, length_s = self.trial.start_s or 0, self.trial.length_s or self.window_s
            epoch = Epoch(round(start_s * RATE_HZ), round(length_s * RATE_HZ))
        return Frontend(
            channels=channels,
            filter=self.filter.cascade(),
            window_samples=round(self.window_s * RATE_HZ),
            hop_samples=round(self.hop_s * RATE_HZ),
            cleaning=self.cleaning,
            features=self.features,
            each_channel=self.each_channel,
            max_rms_uv=self.max_rms_uv,
            min_rms_uv=self.min_rms_uv,
            max_steady_uv=self.max_steady_uv,
            trial=epoch,
        )


def load_recipe(name_or_path: str | Path) -> Recipe:
    """A built-in recipe, or a user's file. Its name defaults to the file's. Raises MuseError."""
    path = BUILT_IN.get(str(name_or_path), Path(name_or_path))
    if not path.is_file() and not path.suffix and path.name == str(name_or_path):
        raise MuseError(f"there is no recipe '{path}'. {suggestion(path.name, BUILT_IN)}")
    recipe = read_toml(path, Recipe)
    return structs.replace(recipe, name=recipe.name or path.stem[:100])
