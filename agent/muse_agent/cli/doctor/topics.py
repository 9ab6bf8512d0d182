"""Which topics an agent with given settings uses, and the lines of an access list for them."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal, NamedTuple

from muse_agent.daemon.extras import home_assistant_features
from muse_agent.daemon.settings import HeadbandSettings, Settings
from muse_agent.messages import encode
from muse_agent.messages.topics import TOPICS
from muse_agent.model.manifest import Manifest
from muse_agent.outputs.home_assistant import BIRTH_TOPIC, config_topic, discovery

# No payload but discovery and raw EEG is much larger than this.
_USUAL_BYTES = 1000


class Use(NamedTuple):
    topic: str
    access: Literal["read", "write", "readwrite"]
    size_bytes: int = _USUAL_BYTES


def in_use(
    settings: Settings, headband: HeadbandSettings, models: Mapping[str | None, Manifest | None]
) -> Iterator[Use]:
    """The topics in use: every row of `TOPICS`, except those whose feature is switched off.

    Args:
        models: The main model under None, and each further one; None for one that does not load.
    """
    remote, main = settings.remote, models.get(None)
    further = {name: manifest for name, manifest in models.items() if name}
    has_commands = remote.raw_stream or remote.install_models
    wanted = _answers(main) | dict.fromkeys(("feedback", "sitting", "controls"), remote.control)
    wanted |= {
        "state": True,
        "summary": settings.home_assistant.enabled,
        "pulse": headband.pulse,
        "motion": headband.motion,
        "enrolment": remote.control or headband.profile is not None,
        "set/#": remote.control,
        "command": has_commands,
        "reply": has_commands,
        "eeg": remote.raw_stream,
    }
    base = f"{settings.mqtt.prefix}/{headband.id}"
    for row in TOPICS:
        if row.name.startswith("models/"):
            kind = row.name.rpartition("/")[2]
            users = [name for name in further if _answers(further[name]).get(kind, True)]
            names = [row.name.replace("+", name) for name in users]
        else:
            names = [row.name] * wanted.get(row.name, True)
        for name in names:
            if row.incoming:
                yield Use(f"{base}/{name}", "read")
            else:
                yield Use(f"{base}/{name}", "readwrite" if "agent" in row.readers else "write")
    if settings.home_assistant.enabled:
        payload = discovery(
            settings.mqtt.prefix,
            headband.id,
            main.labels if main else (),
            models={name: model.labels if model else () for name, model in further.items()},
            **home_assistant_features(settings, headband),
        )
        topic = config_topic(settings.home_assistant.discovery_prefix, headband.id)
        yield Use(topic, "readwrite", len(encode(payload)))
        yield Use(BIRTH_TOPIC, "read")


def access_lines(uses: list[Use], denied: Collection[str]) -> tuple[str, ...]:
    """Lines for Mosquitto's `acl_file`. Reading cannot be tried, so those lines are all given."""
    writing = [f"topic {use.access} {use.topic}" for use in uses if use.topic in denied]
    reading = [f"topic read {use.topic}" for use in uses if use.access == "read"]
    return *writing, *dict.fromkeys(reading)


def _answers(manifest: Manifest | None) -> dict[str, bool]:
    per_trial = bool(manifest and manifest.trial)
    return {"trial": per_trial, "prediction": not per_trial}
