"""What pylsl's inlets get from the LSL output. liblsl reads LSLAPICFG once, hence a process."""

import json
import os
import subprocess
import sys
import time
import uuid
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from muse_agent.outputs.lsl import Lsl
from muse_agent.samples import Chunk
from tests.outputs.agent import motion, pulse
from tests.support import ROOT


def private_lsl(directory):
    """An environment in which liblsl stays on loopback, in a session of its own."""
    config = directory / "lsl_api.cfg"
    session = f"[lab]\nSessionID = {uuid.uuid4().hex}\n[log]\nlevel = -2\n"
    config.write_text(Path(__file__).with_name("lsl_api.cfg").read_text() + session)
    return {"LSLAPICFG": str(config)}


def send_and_receive():
    """Prints each stream's rows, and their stamps counted from LSL's clock at the first sample."""
    import pylsl

    offset_s = 1_700_000_000 - time.monotonic()
    start_s = pylsl.local_clock()
    lsl, inlets = Lsl("a", lambda: offset_s, pulse=True, motion=True), {}
    for kind in ("EEG", "Pulse", "Motion"):
        inlets[kind] = pylsl.StreamInlet(pylsl.resolve_byprop("type", kind, timeout=60)[0])
        inlets[kind].open_stream(60)
    uv = np.tile(np.arange(48.0), (4, 1))
    uv[2, 12:24] = np.nan
    lsl.on_chunk(Chunk(uv, 1_700_000_000), 0)
    for message in (pulse(), pulse(61), motion(True, 10, -5)):
        lsl.on_message(replace(message, time="2023-11-14T22:13:21.000+00:00"))
    for kind, count in {"EEG": 36, "Pulse": 2, "Motion": 1}.items():
        rows, stamps_s = zip(*(inlets[kind].pull_sample(60) for _ in range(count)), strict=True)
        print(json.dumps([rows, [stamp_s - start_s for stamp_s in stamps_s]]))


@pytest.mark.slow
def test_holes_pulse_and_motion_on_lsls_clock(tmp_path):
    script = "from tests.outputs.test_lsl import send_and_receive; send_and_receive()"
    lines = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | private_lsl(tmp_path), cwd=ROOT
    ).splitlines()
    (eeg, eeg_s), (pulses, pulses_s), (motions, _) = map(json.loads, lines)
    measured = np.r_[:12, 24:48]
    np.testing.assert_array_equal(eeg, np.tile(measured, (4, 1)).T)
    np.testing.assert_allclose(eeg_s, measured / 256, atol=0.02)
    np.testing.assert_array_equal(pulses, [[np.nan], [61]])
    np.testing.assert_allclose(pulses_s, 1, atol=0.02)
    assert motions == [[1, 10, -5]]
