"""The entities and device triggers that show what a headband measures."""

import re
from collections.abc import Iterable
from typing import get_args

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.messages import Contact, GestureType, Link
from muse_agent.outputs.home_assistant.components import (
    DIAGNOSTIC,
    DISABLED,
    Component,
    attributes,
    binary,
    choice,
    event,
    number,
    on_if,
    sensor,
    text,
)
from muse_agent.outputs.home_assistant.summary import ABSTENTIONS, IDLE_STATES
from muse_agent.samples import CHANNELS

_WEARING_FIELDS = ("start", "label_s", "unlabelled_s", "bands", "blinks_per_min", "mean_bpm")


def entities(base: str, states: Iterable[str], pulse: bool, motion: bool) -> dict[str, Component]:
    """The entities of the headband whose topics begin with `base`, by key."""
    summary = f"{base}/summary"
    found = _signal(summary, states) | _health(summary) | _events(base) | _wearing(base)
    if pulse:
        found["pulse"] = number(summary, "Pulse", "get('bpm')", "bpm", icon="mdi:heart-pulse")
    if motion:
        found |= _motion(summary)
    return found


def model_sensor(base: str, name: str, states: Iterable[str]) -> Component:
    """The state of a further model. Its name is an id, which is safe inside a template."""
    value = f"value_json.get('models', {{}}).get('{name}')"
    options = [*states, *ABSTENTIONS, *IDLE_STATES]
    return choice(f"{base}/summary", f"Model {name}", value, options, icon="mdi:head-cog")


def triggers(base: str) -> dict[str, Component]:
    """A device trigger for each gesture, by key."""
    return {
        f"on_{gesture}": {
            "platform": "device_automation",
            "automation_type": "trigger",
            "type": "gesture",
            "subtype": gesture,
            "topic": f"{base}/gesture",
            "value_template": "{{ value_json.gesture }}",
            "payload": gesture,
            "qos": 1,
        }
        for gesture in get_args(GestureType)
    }


def _signal(summary: str, states: Iterable[str]) -> dict[str, Component]:
    options = [*states, *ABSTENTIONS]
    found = {
        "state": choice(summary, "State", "value_json.state", options, icon="mdi:head"),
        "worn": binary(summary, "Worn", on_if("value_json.worn"), icon="mdi:head"),
        "blink_rate": number(
            summary, "Blink rate", "get('blinks_per_min')", "blinks/min", icon="mdi:eye"
        ),
    }
    for band in BANDS_HZ:
        name, field = f"{band.title()} power", f"bands_percent.get('{band}')"
        found[band] = number(summary, name, field, "%", icon="mdi:sine-wave", **DISABLED)
    return found


def _health(summary: str) -> dict[str, Component]:
    # Home Assistant reserves the state `unavailable` for an agent that is offline.
    link = "'no_bluetooth' if value_json.link == 'unavailable' else value_json.link"
    problem = "value_json.get('problem')"
    found = {
        "battery": number(summary, "Battery", "battery_percent", "%", device_class="battery"),
        "link": choice(summary, "Link", link, [*get_args(Link), "no_bluetooth"], icon="mdi:link"),
        "problem": binary(
            summary,
            "Problem",
            on_if(problem),
            device_class="problem",
            **attributes(summary, text="problem"),
        ),
        "problem_text": text(
            summary, "Problem text", f"{problem} or 'OK'", icon="mdi:alert-circle-outline"
        ),
    }
    for channel in CHANNELS:
        found[f"contact_{channel.lower()}"] = choice(
            summary, f"Contact {channel}", f"value_json.contact.get('{channel}')", get_args(Contact)
        )
    return {key: entity | DIAGNOSTIC for key, entity in found.items()}


def _events(base: str) -> dict[str, Component]:
    events, gestures = f"{base}/event", f"{base}/gesture"
    id_slug = re.sub(r"[^a-z0-9]+", "_", f"muse_{base.rpartition('/')[2]}_gesture".lower())
    return {
        "deliberate_gesture": event(
            gestures,
            "Deliberate gesture",
            "gesture",
            get_args(GestureType),
            icon="mdi:gesture",
            qos=1,
        ),
        # The key and the entity id say "gesture", and users' automations rely on them. The name
        # avoids that word, since people do these things all day without meaning to.
        "gesture": event(
            events,
            "Facial activity",
            "event_type",
            ["double_blink", "jaw_clench"],
            icon="mdi:face-recognition",
            default_entity_id=f"event.{id_slug}",
        ),
        "blink": event(events, "Blink", "event_type", ["blink"], icon="mdi:eye", **DISABLED),
    }


def _wearing(base: str) -> dict[str, Component]:
    topic = f"{base}/wearing"
    return {
        "last_wearing": sensor(
            topic,
            "Last wearing",
            "(value_json.length_s / 60) | round(1)",
            device_class="duration",
            unit_of_measurement="min",
            **attributes(topic, *_WEARING_FIELDS, "models"),
        ),
        "last_worn": sensor(topic, "Last worn", "value_json.time", device_class="timestamp"),
        "time_worn": number(
            f"{base}/summary",
            "Time worn",
            "get('total_worn_min')",
            "min",
            device_class="duration",
            state_class="total_increasing",
            suggested_display_precision=0,
        ),
    }


def _motion(summary: str) -> dict[str, Component]:
    moving = "{true: 'ON', false: 'OFF'}.get(value_json.get('moving'))"
    return {
        "moving": binary(summary, "Moving", moving, device_class="moving"),
        "pitch": number(summary, "Head pitch", "get('pitch_deg')", "°", icon="mdi:angle-acute"),
        "roll": number(summary, "Head roll", "get('roll_deg')", "°", icon="mdi:angle-acute"),
    }
