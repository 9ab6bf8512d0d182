"""The one message from which Home Assistant learns a headband's device and its entities."""

from collections.abc import Iterable, Mapping
from typing import Any

from muse_agent import __version__
from muse_agent.outputs.home_assistant import controls
from muse_agent.outputs.home_assistant.entities import entities, model_sensor, triggers


def config_topic(discovery_prefix: str, id: str) -> str:
    return f"{discovery_prefix}/device/muse-edge-{id}/config"


def discovery(
    prefix: str,
    id: str,
    states: Iterable[str],
    pulse: bool = False,
    motion: bool = False,
    *,
    models: Mapping[str, Iterable[str]] | None = None,
    control: bool = False,
    recording: bool = False,
    profile: bool = False,
) -> dict[str, Any]:
    """The payload for a main model with these `states`.

    Args:
        models: The states of each further model, by its name.
        control, recording: Whether the settings enable control, and the recorder.
        profile: Whether the wearer's set-up is shown even without control.
    """
    base, models = f"{prefix}/{id}", models or {}
    found = entities(base, states, pulse, motion)
    found |= {f"model_{name}": model_sensor(base, name, models[name]) for name in models}
    if control:
        found |= controls.switches(base, recording, models) | controls.sittings(base)
    if control or profile:
        found |= controls.set_up(base)
    components = {key: {"unique_id": f"muse-edge-{id}.{key}", **found[key]} for key in found}
    return {
        "device": {"identifiers": [f"muse-edge-{id}"], "name": f"Muse {id}", "model": "Muse"},
        "origin": {"name": "muse-edge", "sw_version": __version__},
        "availability_topic": f"{base}/availability",
        "components": components | triggers(base),
    }
