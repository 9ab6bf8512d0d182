blueprint:
  name: Lamp that follows a Muse's alpha level
  description: >-
    During a feedback sitting, a lamp slowly brightens as the alpha level rises. It holds its
    brightness while the signal is bad, and after the sitting.
  domain: automation
  input:
    level:
      name: Alpha level
      description: The headband's sensor of that name.
      selector:
        entity:
          filter: { integration: mqtt, domain: sensor }
    lamp:
      name: Lamp
      selector:
        target:
          entity: { domain: light }
    low:
      name: Brightness at level 0
      description: Make this the higher of the two for a lamp that dims as alpha rises.
      default: 5
      selector:
        number: { min: 1, max: 100, unit_of_measurement: "%" }
    high:
      name: Brightness at level 100
      default: 100
      selector:
        number: { min: 1, max: 100, unit_of_measurement: "%" }

mode: restart
variables:
  low: !input low
  high: !input high
triggers:
  - trigger: state
    entity_id: !input level
conditions: "{{ trigger.to_state is not none and trigger.to_state.state | is_number }}"
actions:
  - action: light.turn_on
    target: !input lamp
    data:
      brightness_pct: "{{ (low + (high - low) * (trigger.to_state.state | float) / 100) | round }}"
      # The level changes every five seconds, so one fade ends as the next begins.
      transition: 5
