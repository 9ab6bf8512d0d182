"""A headband's entities and device triggers in Home Assistant. No label is part of a template."""

from collections.abc import Iterable
from typing import Any, get_args

from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.messages import Contact, GestureType, Link
from muse_agent.outputs.home_assistant.summary import ABSTENTIONS
from muse_agent.samples import CHANNELS

Component = dict[str, Any]

_DIAGNOSTIC = {"entity_category": "diagnostic"}
_DISABLED = {"enabled_by_default": False}
_MAX_STATE_CHARACTERS = 255
_WEARING_FIELDS = ("start", "label_s", "unlabelled_s", "bands", "blinks_per_min", "mean_bpm")


def entities(base: str, states: Iterable[str], pulse: bool, motion: bool) -> dict[str, Component]:
    """Those of the headband whose topics begin with `base`, by key."""
    summary = f"{base}/summary"
    found = _signal(summary, states) | _health(summary) | _events(base) | _wearing(base)
    if pulse:
        found["pulse"] = _number(summary, "Pulse", "get('bpm')", "bpm", icon="mdi:heart-pulse")
    if motion:
        found |= _motion(summary)
    return found


def triggers(base: str) -> dict[str, Component]:
    """One for each gesture, by key."""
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
        "state": _choice(summary, "State", "value_json.state", options, icon="mdi:head"),
        "worn": _binary(summary, "Worn", "'ON' if value_json.worn else 'OFF'", icon="mdi:head"),
        "blink_rate": _number(
            summary, "Blink rate", "get('blinks_per_min')", "blinks/min", icon="mdi:eye"
        ),
    }
    for band in BANDS_HZ:
        name, field = f"{band.title()} power", f"bands_percent.get('{band}')"
        found[band] = _number(summary, name, field, "%", icon="mdi:sine-wave", **_DISABLED)
    return found


def _health(summary: str) -> dict[str, Component]:
    # Home Assistant reserves the state `unavailable` for an agent that is offline.
    link = "'no_bluetooth' if value_json.link == 'unavailable' else value_json.link"
    problem = "value_json.get('problem')"
    found = {
        "battery": _number(summary, "Battery", "battery_percent", "%", device_class="battery"),
        "link": _choice(summary, "Link", link, [*get_args(Link), "no_bluetooth"], icon="mdi:link"),
        "problem": _binary(
            summary,
            "Problem",
            f"'ON' if {problem} else 'OFF'",
            device_class="problem",
            json_attributes_topic=summary,
            json_attributes_template=_template(f"{{'text': {problem}}} | to_json"),
        ),
        "problem_text": _sensor(
            summary,
            "Problem text",
            f"({problem} or 'OK') | truncate({_MAX_STATE_CHARACTERS}, leeway=0)",
            icon="mdi:alert-circle-outline",
        ),
    }
    for channel in CHANNELS:
        found[f"contact_{channel.lower()}"] = _choice(
            summary, f"Contact {channel}", f"value_json.contact.get('{channel}')", get_args(Contact)
        )
    return {key: entity | _DIAGNOSTIC for key, entity in found.items()}


def _events(base: str) -> dict[str, Component]:
    event, gesture = f"{base}/event", f"{base}/gesture"
    return {
        "deliberate_gesture": _event(
            gesture,
            "Deliberate gesture",
            "gesture",
            get_args(GestureType),
            icon="mdi:gesture",
            qos=1,
        ),
        "gesture": _event(
            event,
            "Gesture",
            "event_type",
            ["double_blink", "jaw_clench"],
            icon="mdi:gesture-double-tap",
        ),
        "blink": _event(event, "Blink", "event_type", ["blink"], icon="mdi:eye", **_DISABLED),
    }


def _wearing(base: str) -> dict[str, Component]:
    topic = f"{base}/wearing"
    fields = ", ".join(f"'{name}': value_json.{name}" for name in _WEARING_FIELDS)
    return {
        "last_wearing": _sensor(
            topic,
            "Last wearing",
            "(value_json.length_s / 60) | round(1)",
            device_class="duration",
            unit_of_measurement="min",
            json_attributes_topic=topic,
            json_attributes_template=_template(f"{{{fields}}} | to_json"),
        ),
        "last_worn": _sensor(topic, "Last worn", "value_json.time", device_class="timestamp"),
    }


def _motion(summary: str) -> dict[str, Component]:
    moving = "{true: 'ON', false: 'OFF'}.get(value_json.get('moving'))"
    return {
        "moving": _binary(summary, "Moving", moving, device_class="moving"),
        "pitch": _number(summary, "Head pitch", "get('pitch_deg')", "°", icon="mdi:angle-acute"),
        "roll": _number(summary, "Head roll", "get('roll_deg')", "°", icon="mdi:angle-acute"),
    }


def _template(expression: str) -> str:
    return f"{{{{ {expression} }}}}"


def _sensor(topic: str, name: str, value: str, **keys: Any) -> Component:
    entity = {"name": name, "state_topic": topic, "value_template": _template(value)}
    return {"platform": "sensor", **entity, **keys}


def _binary(topic: str, name: str, value: str, **keys: Any) -> Component:
    return _sensor(topic, name, value, platform="binary_sensor", **keys)


def _number(topic: str, name: str, field: str, unit: str, **keys: Any) -> Component:
    keys |= {"unit_of_measurement": unit, "state_class": "measurement"}
    return _sensor(topic, name, f"value_json.{field}", **keys)


def _choice(topic: str, name: str, value: str, options: Iterable[str], **keys: Any) -> Component:
    return _sensor(topic, name, value, device_class="enum", options=list(options), **keys)


def _event(topic: str, name: str, field: str, types: Iterable[str], **keys: Any) -> Component:
    # Passes the type alone: time and sample would each time make a new row of attributes.
    passed = _template(f"{{'event_type': value_json.{field}}} | to_json")
    return {
        "platform": "event",
        "name": name,
        "state_topic": topic,
        "event_types": list(types),
        "value_template": f"{{% if value_json.{field} in {list(types)} %}}{passed}{{% endif %}}",
        **keys,
    }
