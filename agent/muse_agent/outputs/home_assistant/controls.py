"""The entities for the switches, the wearer's set-up and feedback sittings."""

from collections.abc import Iterable

from muse_agent.outputs.home_assistant.components import (
    Component,
    attributes,
    binary,
    on_if,
    sensor,
    text,
)

# How long a sitting lasts that is started with the button.
SITTING_MIN = 10
_SITTING_FIELDS = ("start", "length_s", "usable_share", "median_db", "baseline", "outcome", "note")


def switches(base: str, recording: bool, models: Iterable[str]) -> dict[str, Component]:
    """The switches. `recording` says whether the settings enable the recorder."""

    def switch(name: str, what: str, field: str, icon: str) -> Component:
        return sensor(
            f"{base}/controls",
            name,
            f"'on' if value_json.{field} else 'off'",
            platform="switch",
            command_topic=f"{base}/set/{what}",
            payload_on="on",
            payload_off="off",
            qos=1,
            icon=icon,
        )

    found = {
        "connection": switch("Connection", "connected", "connected", "mdi:bluetooth"),
        "gestures": switch("Gestures", "gestures", "gestures", "mdi:gesture"),
    }
    if recording:
        found["recording"] = switch("Recording", "recording", "recording", "mdi:record-rec")
    for name in models:
        field = f"models.get('{name}')"
        found[f"run_{name}"] = switch(f"Run {name}", f"models/{name}", field, "mdi:head-cog")
    return found


def set_up(base: str) -> dict[str, Component]:
    """Whether the wearer has a profile, and why any output is not usable under it."""
    topic, icon = f"{base}/enrolment", "mdi:account-check"
    failed = "value_json.verdicts | dictsort | rejectattr('1.verdict', 'eq', 'dependable') | list"
    each = "{{ name | replace('_', ' ') }}: {{ part.reason or part.verdict }} "
    reasons = (
        f"{{% set reasons %}}{{% for name, part in {failed} %}}{each}{{% endfor %}}{{% endset %}}"
    )
    fine = "('OK' if value_json.set_up else 'Not set up. The defaults are in use.')"
    advice = text(
        topic, "Set-up advice", f"value_json.problem or reasons | trim or {fine}", icon=icon
    )
    return {
        "set_up": binary(
            topic, "Set up", on_if("value_json.set_up"), icon=icon, **attributes(topic, "verdicts")
        ),
        "set_up_advice": advice | {"value_template": reasons + advice["value_template"]},
    }


def sittings(base: str) -> dict[str, Component]:
    controls, result = f"{base}/controls", f"{base}/sitting"

    def button(name: str, payload: str, icon: str) -> Component:
        command = {"command_topic": f"{base}/set/sitting", "payload_press": payload, "qos": 1}
        return {"platform": "button", "name": name, "icon": icon, **command}

    level = {"icon": "mdi:sine-wave"}
    return {
        "start_sitting": button("Start sitting", str(SITTING_MIN), "mdi:play"),
        "stop_sitting": button("Stop sitting", "stop", "mdi:stop"),
        "new_baseline": button("New baseline", "baseline", "mdi:tune")
        | {"entity_category": "config"},
        "sitting": binary(
            controls,
            "Sitting",
            on_if("value_json.sitting"),
            device_class="running",
            **attributes(controls, "has_baseline", "refused"),
        ),
        "level": sensor(
            f"{base}/summary",
            "Alpha level",
            "value_json.get('level')",
            state_class="measurement",
            **level,
        ),
        "last_sitting": sensor(
            result,
            "Last sitting",
            "value_json.median_level",
            suggested_display_precision=0,
            **attributes(result, *_SITTING_FIELDS),
            **level,
        ),
    }
