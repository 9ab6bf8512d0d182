"""The daemon's settings: a TOML file, the command line's overrides, and their checks."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from msgspec import Meta, Struct, field
from msgspec.structs import asdict

from muse_agent.bluetooth.link import Timeouts, is_named
from muse_agent.dsp.iir import Engine
from muse_agent.errors import SettingsError
from muse_agent.mqtt.names import check_id, check_prefix, default_id
from muse_agent.mqtt.settings import BrokerSettings
from muse_agent.protocol.control import check_preset
from muse_agent.remote.commands import MAX_FURTHER_MODELS
from muse_agent.textfile import read_toml

if TYPE_CHECKING:
    from muse_agent.remote.model_store import ModelStores

VERSION = 1
MAX_HEADBANDS = 32

S = TypeVar("S", bound=Struct)
_Megabytes = Annotated[float, Meta(ge=0.01, le=1e9)]
_Markers = Annotated[list[str], Meta(min_length=1, max_length=1000)]


class _Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class FurtherModelSettings(_Table, frozen=True):
    """One `[[headband.models]]`. `markers` are those that a trial model answers; None for all."""

    name: str
    path: Path
    markers: _Markers | None = None

    def __post_init__(self) -> None:
        check_id(self.name, "model name")


class HeadbandSettings(_Table, frozen=True):
    """One `[[headband]]`. None means the nearest Muse, any adapter, and the bundled model."""

    id: str = field(default_factory=default_id)
    device: str | None = None
    adapter: str | None = None
    model: Path | None = None
    profile: Path | None = None
    preset: str | None = None
    sensitivity: Annotated[float, Meta(ge=0.25, le=4)] = 1.0
    pulse: bool = False
    motion: bool = False
    aux: bool = False
    markers: _Markers | None = None
    models: list[FurtherModelSettings] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_id(self.id)
        if len(self.models) > MAX_FURTHER_MODELS:
            raise SettingsError(f"list at most {MAX_FURTHER_MODELS} [[headband.models]] tables.")
        if len({model.name.lower() for model in self.models}) < len(self.models):
            raise SettingsError("two [[headband.models]] have the same name. Give each its own.")
        if self.preset is not None:
            check_preset(self.preset)
        for name in ("device", "adapter"):
            text = getattr(self, name)
            if text is not None and not (text.strip() and text.isprintable() and len(text) < 250):
                raise SettingsError(
                    f"{name} must be a name or an address, on one line. "
                    "Leave it out to take any; 'muse-agent scan' lists the headbands."
                )


class RecorderSettings(_Table, frozen=True):
    enabled: bool = False
    directory: Path | None = None
    max_file_mb: _Megabytes = 10
    max_total_mb: _Megabytes = 1000
    min_free_mb: Annotated[float, Meta(ge=0, le=1e9)] = 200


class RemoteSettings(_Table, frozen=True):
    raw_stream: bool = False
    install_models: bool = False
    control: bool = False


class HomeAssistantSettings(_Table, frozen=True):
    enabled: bool = True
    discovery_prefix: str = "homeassistant"

    def __post_init__(self) -> None:
        check_prefix(self.discovery_prefix)


class LslSettings(_Table, frozen=True):
    enabled: bool = False
    clock: Literal["unix", "lsl"] = "unix"
    markers: str | None = None

    def __post_init__(self) -> None:
        # The name becomes part of a query, in which liblsl does not escape an apostrophe.
        if (name := self.markers) and ("'" in name or len(name) > 200 or not name.isprintable()):
            raise SettingsError(
                "markers must be the name of an LSL stream: one short line with no apostrophe."
            )


class OscSettings(_Table, frozen=True):
    """The first headband sends to `port`, the second to the next port, and so on."""

    enabled: bool = False
    host: Annotated[str, Meta(min_length=1, max_length=253)] = "127.0.0.1"
    port: Annotated[int, Meta(ge=1, le=65536 - MAX_HEADBANDS)] = 5000


def _default_state_directory() -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    return _resolved(Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "muse-edge"))


class Settings(_Table, frozen=True):
    """The whole file. docs/settings.md describes every key."""

    version: int = VERSION
    state_directory: Path = field(default_factory=_default_state_directory)
    engine: Engine = "float"
    mqtt: BrokerSettings = field(default_factory=BrokerSettings)
    headbands: list[HeadbandSettings] = field(
        name="headband", default_factory=lambda: [HeadbandSettings()]
    )
    bluetooth: Timeouts = Timeouts()
    recorder: RecorderSettings = RecorderSettings()
    remote: RemoteSettings = RemoteSettings()
    home_assistant: HomeAssistantSettings = HomeAssistantSettings()
    lsl: LslSettings = LslSettings()
    osc: OscSettings = OscSettings()

    def __post_init__(self) -> None:
        if not 1 <= len(self.headbands) <= MAX_HEADBANDS:
            raise SettingsError(f"list 1 to {MAX_HEADBANDS} [[headband]] tables, or none at all.")
        for index, one in enumerate(self.headbands):
            if one.device is None and len(self.headbands) > 1:
                raise SettingsError(
                    f"headband[{index}] has no device. With several headbands, name the device "
                    "of each; 'muse-agent scan' lists them."
                )
            for other in self.headbands[:index]:
                if one.id == other.id:
                    raise SettingsError(f"two headbands have the id '{one.id}'. Give each its own.")
                if other.device and is_named(one.device, other.device, other.device):
                    raise SettingsError(f"the device {one.device} is listed twice. Remove one.")

    def models_directory(self, id: str) -> Path:
        """Where the models pushed to one headband are kept."""
        return self.state_directory / "models" / id

    def model_stores(self, headband: HeadbandSettings) -> "ModelStores":
        # Imported here, since reading the settings must not load onnxruntime.
        from muse_agent.remote.model_store import ModelStores

        further = {model.name: model.path for model in headband.models}
        return ModelStores(self.models_directory(headband.id), headband.model, further)

    def baseline_path(self, id: str) -> Path:
        """Where one headband's feedback baseline is kept."""
        return self.state_directory / "baselines" / f"{id}.json"

    def recordings_directory(self, id: str) -> Path:
        return (self.recorder.directory or self.state_directory / "recordings") / id


def load_settings(
    path: Path | str | None = None,
    *,
    device: str | None = None,
    broker: str | None = None,
    model: Path | str | None = None,
    id: str | None = None,
) -> Settings:
    """The file's settings, or the defaults, under the overrides given. Raises SettingsError."""
    settings = Settings() if path is None else _read(Path(path))
    if len(settings.headbands) > 1 and (device is not None or id is not None):
        raise SettingsError(
            f"--device and --id mean one headband, and {path} lists several. Set them in the file."
        )
    changes = {"device": device, "id": id, "model": Path(model).absolute() if model else None}
    return _changed(
        settings,
        mqtt=_changed(settings.mqtt, broker=broker),
        headbands=[_changed(headband, **changes) for headband in settings.headbands],
    )


def _read(path: Path) -> Settings:
    # The version is checked first, since a newer file's keys would be reported as mistakes.
    version = read_toml(path, dict[str, Any], SettingsError).get("version", VERSION)
    if isinstance(version, int) and version != VERSION:
        raise SettingsError(
            f"{path} has version {version}, and this muse-edge reads version {VERSION}. "
            "Upgrade muse-edge, or correct the number."
        )
    try:
        settings = read_toml(path, Settings, SettingsError)
    except SettingsError as error:
        named = str(error).startswith(str(path))
        raise error if named else SettingsError(f"{path}: {error}") from None

    def beside(name: Path | str | None) -> Path | None:
        """Resolve a path from the settings file's folder, so it means the same under systemd."""
        if "\0" in str(name):
            raise SettingsError(f"{path}: a path holds a NUL character. Take it out.")
        return _resolved(Path(name), path.absolute().parent) if name else None

    files = {key: name for key, name in asdict(settings.mqtt).items() if key.endswith("_file")}
    return _changed(
        settings,
        state_directory=beside(settings.state_directory),
        mqtt=_changed(settings.mqtt, **{k: str(beside(n)) for k, n in files.items() if n}),
        headbands=[
            _changed(
                one,
                model=beside(one.model),
                profile=beside(one.profile),
                models=[_changed(model, path=beside(model.path)) for model in one.models],
            )
            for one in settings.headbands
        ],
        recorder=_changed(settings.recorder, directory=beside(settings.recorder.directory)),
    )


def _resolved(path: Path, base: Path = Path()) -> Path:
    # Path.expanduser raises for a user without a home.
    return base / os.path.expanduser(path)  # noqa: PTH111


def _changed(struct: S, **changes: Any) -> S:
    """A copy, checked again, with those `changes` that are not None."""
    return type(struct)(**asdict(struct) | {k: v for k, v in changes.items() if v is not None})
