"""Home Assistant's core with its MQTT and automation integrations. Runs on its own Python.

Arguments: the configuration folder and the broker's port. Each line of input is a JSON object that
may ask for a change. The answer is a line of JSON with all it knows. It stops at the end of input.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, const, core, core_config, loader
from homeassistant.components import device_automation
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.setup import async_setup_component
from homeassistant.util.yaml import load_yaml


async def start(folder, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    assert await bootstrap.async_load_base_functionality(hass)
    await core_config.async_process_ha_core_config(hass, {})
    # They only serve the user interface, and would open ports.
    hass.config.components.update({"http", "file_upload"})
    automations = {"automation": load_yaml(Path(folder, "automations.yaml"))}
    for name in ("homeassistant", "automation", "mqtt"):
        assert await async_setup_component(hass, name, automations)
    if not hass.config_entries.async_entries("mqtt"):
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        other = {"set_ca_cert": "off", "set_client_cert": False, "transport": "tcp"}
        answers = {"broker": "127.0.0.1", "port": port, "other_settings": other}
        result = await hass.config_entries.flow.async_configure(flow["flow_id"], answers)
        assert result["type"] == "create_entry", result
    await hass.async_start()
    return hass


async def automate(hass, triggers):
    """Make an automation of each device trigger, as the editor does. It calls test.<subtype>."""
    automations = [
        {"triggers": [t], "actions": [{"action": f"test.{t['subtype']}"}]} for t in triggers
    ]
    Path(hass.config.path("configuration.yaml")).write_text(json.dumps({"automation": automations}))
    await hass.services.async_call("automation", "reload", blocking=True)


async def main(folder, port):
    complaints, calls, data = [], [], []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: complaints.append(handler.format(record))
    logging.getLogger().addHandler(handler)
    hass = await start(folder, int(port))

    def note(call):
        calls.append(call.service)
        data.append(dict(call.data))

    def offer(domain, service):
        hass.services.async_register(domain, service, note)

    offer("light", "turn_off")
    offer("light", "toggle")
    offer("light", "turn_on")
    entities, registry = entity_registry.async_get(hass), device_registry.async_get(hass)
    while line := await asyncio.to_thread(sys.stdin.readline):
        request = json.loads(line)
        if enable := request.get("enable"):
            entry = entities.async_update_entity(enable, disabled_by=None)
            await hass.config_entries.async_reload(entry.config_entry_id)
        if service := request.get("call"):
            domain, target = request["on"].split(".")[0], {"entity_id": request["on"]}
            await hass.services.async_call(domain, service, target, blocking=True)
        devices = [
            device
            for entry in hass.config_entries.async_entries("mqtt")
            for device in device_registry.async_entries_for_config_entry(registry, entry.entry_id)
        ]
        triggers = []
        if request.get("automate"):
            kind, id = device_automation.DeviceAutomationType.TRIGGER, devices[0].id
            offered = await device_automation.async_get_device_automations(hass, kind, [id])
            triggers = [trigger for trigger in offered[id] if trigger["domain"] == "mqtt"]
            for trigger in triggers:
                offer("test", trigger["subtype"])
            await automate(hass, triggers)
        answer = {
            "version": const.__version__,
            "states": {state.entity_id: state.state for state in hass.states.async_all()},
            "attributes": {state.entity_id: state.attributes for state in hass.states.async_all()},
            "disabled": [entry.entity_id for entry in entities.entities.values() if entry.disabled],
            "devices": [device.name for device in devices],
            "triggers": [trigger["subtype"] for trigger in triggers],
            "calls": calls,
            "data": data,
            "complaints": complaints,
        }
        print(json.dumps(answer, default=str), flush=True)
    await hass.async_stop()


asyncio.run(main(*sys.argv[1:]))
