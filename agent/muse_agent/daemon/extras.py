"""Builds what the settings switch on. Each part is imported only then."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from muse_agent.daemon.settings import HeadbandSettings, Settings
from muse_agent.mqtt.client import Broker
from muse_agent.outputs.base import Output

if TYPE_CHECKING:
    from muse_agent.outputs.recorder import Recorder

log = logging.getLogger(__name__)


def optional_outputs(
    settings: Settings,
    headband: HeadbandSettings,
    broker: Broker,
    wall_offset_s: Callable[[], float],
    on_marker: Callable[[str, float], None],
) -> list[Output]:
    """`wall_offset_s` gives what is added to the monotonic clock to stamp the signal."""
    id, sensors = headband.id, {"pulse": headband.pulse, "motion": headband.motion}
    outputs: list[Output] = []
    if settings.home_assistant.enabled:
        from muse_agent.outputs.home_assistant import HomeAssistant

        prefix = settings.home_assistant.discovery_prefix
        worn_file = settings.state_directory / "worn" / f"{id}.json"
        features = home_assistant_features(settings, headband)
        outputs.append(HomeAssistant(broker, id, prefix, worn_file, **features))
    if settings.lsl.enabled:
        from muse_agent.outputs.lsl import Lsl

        outputs.append(Lsl(id, wall_offset_s if settings.lsl.clock == "lsl" else None, **sensors))
    if settings.lsl.markers:
        from muse_agent.outputs.lsl.markers import MarkerInlet

        outputs.append(MarkerInlet(id, settings.lsl.markers, on_marker))
    if settings.osc.enabled:
        from muse_agent.outputs.osc import Osc

        port = settings.osc.port + settings.headbands.index(headband)
        outputs.append(Osc(settings.osc.host, port))
    return outputs


def home_assistant_features(settings: Settings, headband: HeadbandSettings) -> dict[str, bool]:
    """Which optional entities the settings ask for."""
    sensors = {"pulse": headband.pulse, "motion": headband.motion}
    return sensors | {"control": settings.remote.control, "recording": settings.recorder.enabled}


def recorder_for(
    settings: Settings,
    id: str,
    header: Callable[[], dict[str, Any]],
    samples: Callable[[], int],
) -> "Recorder | None":
    """The recorder, if the settings enable it. `Recorder` describes `header` and `samples`."""
    wanted = settings.recorder
    if not wanted.enabled:
        return None
    from muse_agent.outputs.recorder import Recorder
    from muse_agent.outputs.recorder.files import RotatingFiles

    directory = settings.recordings_directory(id)
    files = RotatingFiles(
        directory,
        max_file_bytes=wanted.max_file_mb * 1e6,
        max_total_bytes=wanted.max_total_mb * 1e6 / len(settings.headbands),
        min_free_bytes=wanted.min_free_mb * 1e6,
    )
    recorder = Recorder(files, lambda: header() | {"id": id, "engine": settings.engine}, samples)
    log.info("%s: recording raw packets to %s", id, directory)
    return recorder
