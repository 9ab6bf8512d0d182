import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.rig.daemon import rig  # noqa: F401
from tests.rig.mosquitto import mosquitto  # noqa: F401
from tests.support import DATA

# A background job ignores SIGINT, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if {"rig", "mosquitto"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data() -> Path:
    """Other people's recordings, read in place."""
    if not DATA.is_dir():
        reason = f"real recordings are not at {DATA}; set MUSE_EDGE_DATA"
        if os.environ.get("MUSE_EDGE_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return DATA
