"""A Muse headband as an MQTT sensor. docs/architecture.md names the public Python surface."""

import os

# onnxruntime reads this once, at import, and otherwise reports usage over the network.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.3.0"
