"""The settings, each headband's agent, and their supervision."""
