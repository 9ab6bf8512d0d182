"""Builds the entries of a discovery payload, which Home Assistant calls components.

A `value` is an expression of its template language. No label or other text of a user's is ever
part of one.
"""

from collections.abc import Iterable
from typing import Any

Component = dict[str, Any]

DIAGNOSTIC = {"entity_category": "diagnostic"}
DISABLED = {"enabled_by_default": False}
_MAX_STATE_CHARACTERS = 255


def template(expression: str) -> str:
    return f"{{{{ {expression} }}}}"


def sensor(topic: str, name: str, value: str, **keys: Any) -> Component:
    entity = {"name": name, "state_topic": topic, "value_template": template(value)}
    return {"platform": "sensor", **entity, **keys}


def text(topic: str, name: str, value: str, **keys: Any) -> Component:
    """A text sensor, cut to the longest state that Home Assistant accepts."""
    return sensor(topic, name, f"({value}) | truncate({_MAX_STATE_CHARACTERS}, leeway=0)", **keys)


def binary(topic: str, name: str, value: str, **keys: Any) -> Component:
    return sensor(topic, name, value, platform="binary_sensor", **keys)


def on_if(condition: str) -> str:
    return f"'ON' if {condition} else 'OFF'"


def number(topic: str, name: str, field: str, unit: str, **keys: Any) -> Component:
    keys = {"unit_of_measurement": unit, "state_class": "measurement"} | keys
    return sensor(topic, name, f"value_json.{field}", **keys)


def choice(topic: str, name: str, value: str, options: Iterable[str], **keys: Any) -> Component:
    options = list(dict.fromkeys(options))
    return sensor(topic, name, value, device_class="enum", options=options, **keys)


def event(topic: str, name: str, field: str, types: Iterable[str], **keys: Any) -> Component:
    # Only the type is passed on, since a time or a sample would make a new row of attributes in
    # Home Assistant's database for each event.
    passed = template(f"{{'event_type': value_json.{field}}} | to_json")
    return {
        "platform": "event",
        "name": name,
        "state_topic": topic,
        "event_types": list(types),
        "value_template": f"{{% if value_json.{field} in {list(types)} %}}{passed}{{% endif %}}",
        **keys,
    }


def attributes(topic: str, *fields: str, **renamed: str) -> dict[str, str]:
    """The keys that give an entity these fields of the topic's payload as its attributes."""
    sources = {field: field for field in fields} | renamed
    pairs = ", ".join(f"'{name}': value_json.get('{field}')" for name, field in sources.items())
    return {
        "json_attributes_topic": topic,
        "json_attributes_template": template(f"{{{pairs}}} | to_json"),
    }
