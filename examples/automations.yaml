# For a headband with the id "bedroom". Append to Home Assistant's automations.yaml.

- alias: Toggle the light on a clench
  triggers:
    - trigger: state
      entity_id: event.muse_bedroom_deliberate_gesture
      # Coming back online restores the last gesture, which is not a new one.
      not_from: unavailable
      not_to: [unavailable, unknown]
  conditions: "{{ trigger.to_state.attributes.event_type == 'clench' }}"
  actions:
    - action: light.toggle
      target: { entity_id: light.bedside }

- alias: Light off after a minute with eyes closed
  triggers:
    - trigger: state
      entity_id: sensor.muse_bedroom_state
      to: eyes_closed
      for: { seconds: 60 }
  actions:
    - action: light.turn_off
      target: { entity_id: light.bedside }
