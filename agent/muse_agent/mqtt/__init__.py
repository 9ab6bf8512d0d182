"""The one MQTT client, its settings and its topics."""
