"""OSC as a python-osc server receives it, which is what Mind Monitor's sample scripts use."""

import sys
import threading
from collections import defaultdict
from contextlib import closing, contextmanager

import numpy as np
import pytest
from pythonosc.dispatcher import Dispatcher
from pythonosc.osc_server import BlockingOSCUDPServer

from muse_agent.errors import SettingsError
from muse_agent.outputs.lsl import Lsl
from muse_agent.outputs.osc import Osc
from muse_agent.samples import Chunk
from tests.outputs.agent import bands, event, feedback, gesture, motion, pulse, quality, status
from tests.rig.mosquitto import HOST, wait_until


@contextmanager
def osc_server(port=0):
    """Yields its port, and the arguments received by path."""
    received, dispatcher = defaultdict(list), Dispatcher()
    dispatcher.set_default_handler(lambda path, *values: received[path].append(values))
    with BlockingOSCUDPServer((HOST, port), dispatcher) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield server.server_address[1], received
        finally:
            server.shutdown()


def test_paths_types_and_scale_are_mind_monitors():
    counts = np.array([[0, 2048, 4095, 2049], [1, np.nan, 3, 4], [1000, 2000, 3000, 9000]])
    with osc_server() as (port, received), closing(Osc(HOST, port)) as osc:
        osc.on_chunk(Chunk((counts.T - 2048) * 0.48828125), 0)
        osc.on_motion("acceleration_g", np.array([[0.0, 0.5, 1.0]]), None)
        osc.on_motion("rotation_dps", np.array([[1.0, 2.0, 3.0]]), None)
        for message in (bands(alpha=0.5, gamma=0), quality(AF7="fair", TP10="bad"), event("blink")):
            osc.on_message(message)
        for message in (
            event("jaw_clench"),
            gesture("clench"),
            pulse(),
            pulse(61),
            motion(True, 9),
            feedback(None),
            feedback(70),
        ):
            osc.on_message(message)
        osc.on_message(status(battery_percent=None))
        osc.on_message(status())
        wait_until(lambda: "/muse/batt" in received)
    eeg = np.minimum(counts[::2], 4095) * 1650 / 4095
    np.testing.assert_allclose(received["/muse/eeg"], eeg, atol=1e-3)
    # 100 µV² on our scale is 68.1 on Mind Monitor's.
    np.testing.assert_allclose(received["/muse/elements/alpha_absolute"], [[1.833] * 4], atol=1e-3)
    assert np.isfinite(received["/muse/elements/gamma_absolute"]).all()
    exact = {
        "/muse/acc": [(0.0, 0.5, 1.0)],
        "/muse/gyro": [(1.0, 2.0, 3.0)],
        "/muse/elements/horseshoe": [(1.0, 2.0, 1.0, 4.0)],
        "/muse/elements/touching_forehead": [(1,)],
        "/muse/elements/blink": [(1,)],
        "/muse/elements/jaw_clench": [(1,)],
        "/muse/gesture/clench": [(1,)],
        "/muse/has_pulse": [(0,), (1,)],
        "/muse/pulse": [(61.0,)],
        "/muse/motion": [(1, 9.0, 0.0)],
        "/muse/feedback/has_level": [(0,), (1,)],
        "/muse/feedback/level": [(70.0,)],
        "/muse/feedback/db": [(3.5,)],
        "/muse/batt": [(8160, 0, 0, 0)],
    }
    assert repr({path: received[path] for path in exact}) == repr(exact)  # 1 is not 1.0 in OSC.


def test_a_receiver_may_be_named_and_may_start_later():
    with osc_server() as (port, _):
        pass
    with closing(Osc("localhost", port)) as osc:
        for _ in range(3):
            osc.on_message(event("blink"))
        with osc_server(port) as (_, received):
            wait_until(lambda: osc.on_message(event("blink")) or received)
    assert list(received) == ["/muse/elements/blink"]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pythonosc.osc_message_builder", None)
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(SettingsError, match="'osc' extra"):
        Osc(HOST, 9)
    with pytest.raises(SettingsError, match="'lsl' extra"):
        Lsl("a")


def test_a_channel_that_stays_silent_holds_the_others_back_for_only_a_second():
    uv = np.tile([[0.0], [np.nan], [0], [0]], 32)
    with osc_server() as (port, received), closing(Osc(HOST, port)) as osc:
        for _ in range(8):
            osc.on_chunk(Chunk(uv), 0)
        osc.on_message(status())
        wait_until(lambda: "/muse/batt" in received)
    assert np.isnan(received["/muse/eeg"]).tolist() == [[False, True, False, False]] * 32
