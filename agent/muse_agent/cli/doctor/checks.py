"""What `muse-agent doctor` checks. Nothing here changes the machine or ends another's link."""

import asyncio
import os
import platform
import signal
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

from muse_agent.bluetooth import bluetooth, kernel
from muse_agent.bluetooth.eeg_check import check_eeg
from muse_agent.bluetooth.link import LinkRequest, is_named
from muse_agent.cli.doctor import topics
from muse_agent.daemon.settings import HeadbandSettings, Settings, load_settings
from muse_agent.errors import ModelError, MuseError, install_hint
from muse_agent.model.manifest import Manifest
from muse_agent.mqtt.probe import TopicsDenied, check_broker
from muse_agent.outputs.lsl.library import load_pylsl

if sys.platform == "linux":
    from muse_agent.bluetooth import bluez

# Each check, and the checks that must pass before it can run.
NEEDS: dict[str, tuple[str, ...]] = {
    "architecture": (),
    "onnxruntime": ("architecture",),
    "settings": (),
    "permissions": ("settings",),
    "model": ("onnxruntime", "settings"),
    "broker": ("settings",),
    "dbus": (),
    "adapter": ("dbus",),
    "rfkill": (),
    "headband": ("settings", "adapter"),
    "eeg": ("headband",),
}
if sys.platform != "linux":
    del NEEDS["dbus"], NEEDS["rfkill"]
    NEEDS["adapter"] = ()
SERVICE_SETTINGS = Path("/etc/muse-edge/settings.toml")
_SERVICE_STATE = "/var/lib/muse-edge"
_HIDDEN_FROM_SERVICE = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
_SCAN_S = 6.0
# The import is tried in a process of its own, because a build for a newer processor crashes at
# once.
_TRY_RUNTIME = "import muse_agent, onnxruntime; print(onnxruntime.__version__)"


class Finding(NamedTuple):
    check: str
    outcome: Literal["ok", "FAIL", "skip"]
    detail: str
    # Printed below the detail, each on a line of its own, to be copied.
    lines: tuple[str, ...] = ()


class _Nearby(NamedTuple):
    """A headband in range. One that this machine is connected to has no `rssi_dbm`."""

    name: str
    address: str
    rssi_dbm: int | None = None

    def __str__(self) -> str:
        how = "connected here" if self.rssi_dbm is None else f"at {self.rssi_dbm} dBm"
        return f"{self.name} is {how}"


def examine(config: Path | None, wanted: Collection[str]) -> Iterator[Finding]:
    """Run the `wanted` checks and those that they need."""
    checks, passed = _Checks(config), set()
    chosen = set(wanted)
    for name in reversed(NEEDS):
        if name in chosen:
            chosen.update(NEEDS[name])
    for name in (name for name in NEEDS if name in chosen):
        if missing := [need for need in NEEDS[name] if need not in passed]:
            yield Finding(name, "skip", f"needs {' and '.join(missing)}")
            continue
        try:
            yield Finding(name, "ok", getattr(checks, name)())
            passed.add(name)
        except TopicsDenied as error:
            yield checks.denial(error)
        except MuseError as error:
            yield Finding(name, "FAIL", str(error))


class _Checks:
    """Each method says what it found, or raises MuseError with the cause and the fix."""

    def __init__(self, config: Path | None) -> None:
        self._config = config
        self._for_service = config is not None and config.absolute() == SERVICE_SETTINGS
        self._settings = Settings()
        self._uses: list[topics.Use] = []
        self._adapters: set[str] = set()
        self._found: list[tuple[LinkRequest, _Nearby]] = []

    def architecture(self) -> str:
        machine = platform.machine()
        if sys.maxsize < 2**32:
            raise MuseError(
                f"this Python is 32-bit (on {machine}), and onnxruntime has no 32-bit build. "
                f"Install the 64-bit {'Raspberry Pi OS' if sys.platform == 'linux' else 'Python'}."
            )
        return f"{machine}, 64-bit, Python {platform.python_version()}"

    @cached_property
    def _runtime_trial(self) -> subprocess.CompletedProcess[str]:
        command = [sys.executable, "-P", "-c", _TRY_RUNTIME]
        return subprocess.run(command, capture_output=True, text=True, errors="replace")

    def onnxruntime(self) -> str:
        result = self._runtime_trial
        if not result.returncode:
            return f"version {result.stdout.strip()}"
        cause = (result.stderr.strip() or f"exit code {result.returncode}").splitlines()[-1]
        if result.returncode < 0:
            cause = signal.strsignal(-result.returncode) or cause
        raise MuseError(
            f"it does not load ({cause[:200]}). Install the version in deploy/constraints.txt."
        )

    def settings(self) -> str:
        if self._for_service:
            os.environ.setdefault("STATE_DIRECTORY", _SERVICE_STATE)
            if not os.access(SERVICE_SETTINGS, os.R_OK) and SERVICE_SETTINGS.exists():
                raise MuseError(
                    f"this user cannot read {SERVICE_SETTINGS}. "
                    "Run 'sudo -u muse-edge muse-agent doctor'."
                )
        settings = self._settings = load_settings(self._config)
        if settings.lsl.enabled or settings.lsl.markers:
            load_pylsl()
        if settings.osc.enabled and not find_spec("pythonosc"):
            raise MuseError(f"[osc] needs python-osc. {install_hint('osc')}")
        ids = ", ".join(headband.id for headband in settings.headbands)
        return f"{self._config or 'the defaults'}, for {ids}"

    def permissions(self) -> str:
        settings, user = self._settings, _user()
        written = []
        for headband in settings.headbands:
            written += [settings.models_directory(headband.id)] * settings.remote.install_models
            written += [settings.state_directory] * settings.remote.control
            written += [settings.recordings_directory(headband.id)] * settings.recorder.enabled
        login = {
            name: Path(file)
            for name in ("password_file", "ca_file", "cert_file", "key_file")
            if (file := getattr(settings.mqtt, name))
        }
        for directory in written:
            found = next(p for p in (directory, *directory.parents) if os.path.lexists(p))
            if not (found.is_dir() and os.access(found, os.W_OK | os.X_OK)):
                raise MuseError(
                    f"{user} cannot write in {found}. Make it a folder, and chown it to {user}."
                )
        # The messages name the setting and not its value, because people sometimes put the secret
        # itself where its path belongs.
        for name, path in login.items():
            if not os.access(path, os.R_OK):
                raise MuseError(f"{user} cannot read the {name}. Check its path and rights.")
            # Windows keeps its rights elsewhere, and reports every file as open to all.
            secret = name in ("password_file", "key_file") and sys.platform != "win32"
            if secret and path.stat().st_mode & 0o004:
                raise MuseError(f"every user can read the {name}. Run 'chmod o-r' on it.")
        models = [headband.model for headband in settings.headbands if headband.model]
        models += [model.path for headband in settings.headbands for model in headband.models]
        for path in (*written, *models, *login.values()) if self._for_service else ():
            if any(path.resolve().is_relative_to(place) for place in _HIDDEN_FROM_SERVICE):
                raise MuseError(
                    f"the service's sandbox hides {path}. "
                    f"Move it to {SERVICE_SETTINGS.parent} or {_SERVICE_STATE}."
                )
        return f"{user} can use the files and folders in the settings"

    def model(self) -> str:
        found = []
        for headband in self._settings.headbands:
            stores = self._settings.model_stores(headband)
            for name in None, *stores.names():
                try:
                    manifest = stores.get(name).load().manifest
                except ModelError as error:
                    raise MuseError(f"the model '{name}': {error}" if name else error) from None
                found.append(f"{name or manifest.name} ({', '.join(manifest.labels[:10])})")
        return "; ".join(dict.fromkeys(found))

    def broker(self) -> str:
        settings = self._settings
        for headband in settings.headbands:
            self._uses += topics.in_use(settings, headband, self._manifests(headband))
        sizes_bytes = {use.topic: use.size_bytes for use in self._uses if use.access != "read"}
        return check_broker(settings.mqtt, [one.id for one in settings.headbands], sizes_bytes)

    def denial(self, error: TopicsDenied) -> Finding:
        user = self._settings.mqtt.username
        where = f"under 'user {user}'" if user else "above any line that begins with 'user'"
        detail = (
            f"{error} In Mosquitto's acl_file, add these lines {where}. "
            "Those for reading cannot be tried, and may be there already."
        )
        return Finding("broker", "FAIL", detail, topics.access_lines(self._uses, error.topics))

    def _manifests(self, headband: HeadbandSettings) -> dict[str | None, Manifest | None]:
        """What the models are, as far as that can be known. Other checks report what is wrong."""
        found: dict[str | None, Manifest | None] = dict.fromkeys(m.name for m in headband.models)
        with suppress(MuseError):
            self.onnxruntime()
            stores = self._settings.model_stores(headband)
            found = dict.fromkeys([None, *stores.names()])
            for name in found:
                with suppress(ModelError):
                    found[name] = stores.get(name).load().manifest
        return found

    if sys.platform == "linux":

        def dbus(self) -> str:
            self._survey()
            return f"BlueZ answers, and {_user()} may use it"

        def adapter(self) -> str:
            wanted, objects = {h.adapter for h in self._settings.headbands}, self._survey()
            self._adapters = {bluez.working_adapter(objects, name) for name in wanted}
            return f"{', '.join(sorted(self._adapters))}, powered on"

        def rfkill(self) -> str:
            if block := kernel.block(self._adapters):
                raise MuseError(block)
            return "no adapter in use is blocked"

        def _connected(self) -> list[_Nearby]:
            return [_Nearby(n, a) for _, n, a in bluez.connected_headbands(self._survey())]

        def _survey(self) -> bluez.Objects:
            return asyncio.run(bluez.survey(self._settings.bluetooth.call_timeout_s))

    else:

        def adapter(self) -> str:
            for wanted in {headband.adapter for headband in self._settings.headbands}:
                self._scan(0.5, wanted)
            return f"Bluetooth is on, and {_user()} may use it"

        def _connected(self) -> list[_Nearby]:
            return []

    def headband(self) -> str:
        scans: dict[str | None, list[_Nearby]] = {}
        for headband in self._settings.headbands:
            device, adapter = headband.device, headband.adapter
            # A headband does not advertise while a running agent holds it.
            if adapter not in scans and not _named(device, self._connected()):
                scans[adapter] = self._scan(_SCAN_S, adapter)
            near = self._connected() + scans.get(adapter, [])
            if not (found := _named(device, near)):
                others = f" In range: {', '.join(one.name for one in near)}." if near else ""
                holder = "any phone" if sys.platform == "linux" else "any phone or muse-agent"
                raise MuseError(
                    f"{device or 'a Muse'} was not seen. Switch it on, bring it closer, "
                    f"and disconnect it from {holder}.{others}"
                )
            self._found.append((LinkRequest(found.address, adapter, headband.preset), found))
        return "; ".join(str(found) for _, found in self._found)

    def eeg(self) -> str:
        for target, found in self._found:
            connected = any(one.address == found.address for one in self._connected())
            asyncio.run(check_eeg(found.name, target, self._settings.bluetooth, connected))
        return "; ".join(f"{found.name} sends EEG" for _, found in self._found)

    def _scan(self, seconds: float, adapter: str | None) -> list[_Nearby]:
        seen = asyncio.run(bluetooth(self._settings.bluetooth).scan(seconds, adapter))
        return [_Nearby(one.name, one.address, one.rssi_dbm) for one in seen]


def _named(device: str | None, headbands: list[_Nearby]) -> _Nearby | None:
    return next((one for one in headbands if is_named(device, one.name, one.address)), None)


def _user() -> str:
    if sys.platform == "win32":
        return os.environ.get("USERNAME", "this user")
    import pwd

    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return f"user {os.geteuid()}"
