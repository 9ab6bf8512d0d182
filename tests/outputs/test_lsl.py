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
from tests.outputs.agent import event, feedback, gesture, motion, pulse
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
    lsl.on_message(feedback(None))
    for kind in ("EEG", "Pulse", "Motion", "Markers", "Feedback"):
        inlets[kind] = pylsl.StreamInlet(pylsl.resolve_byprop("type", kind, timeout=60)[0])
        inlets[kind].open_stream(60)
    uv = np.tile(np.arange(48.0), (4, 1))
    uv[2, 12:24] = np.nan
    lsl.on_chunk(Chunk(uv, 1_700_000_000), 0)
    for message in (
        pulse(),
        pulse(61),
        motion(True, 10, -5),
        event("blink"),
        gesture("bite"),
        feedback(70),
        feedback(None),
    ):
        lsl.on_message(replace(message, time="2023-11-14T22:13:21.000+00:00"))
    for kind, count in {"EEG": 36, "Pulse": 2, "Motion": 1, "Markers": 2, "Feedback": 2}.items():
        rows, stamps_s = zip(*(inlets[kind].pull_sample(60) for _ in range(count)), strict=True)
        print(json.dumps([rows, [stamp_s - start_s for stamp_s in stamps_s]]))


def send_with_a_silent_channel_and_aux():
    """Prints the labels and the last row of the EEG stream."""
    import pylsl

    lsl, uv = Lsl("a"), np.tile([[1.0], [np.nan], [3], [4], [5]], 64)
    for _ in range(4):
        lsl.on_chunk(Chunk(uv), 0)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("type", "EEG", timeout=60)[0])
    inlet.open_stream(60)
    lsl.on_chunk(Chunk(uv), 0)
    info = inlet.info(60)
    difference_s = float(info.desc().child_value("unix_minus_lsl_s"))
    row, stamp_s = inlet.pull_sample(60)
    print(
        json.dumps([info.get_channel_labels(), row, stamp_s - difference_s - pylsl.local_clock()])
    )


def printed_by(function, directory):
    script = f"from tests.outputs.test_lsl import *; {function.__name__}()"
    environment = os.environ | private_lsl(directory)
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=ROOT)
    return [json.loads(line) for line in output.splitlines()]


@pytest.mark.slow
def test_aux_is_a_fifth_channel_and_a_silent_one_holds_no_other_back(tmp_path):
    ((labels, row, age_s),) = printed_by(send_with_a_silent_channel_and_aux, tmp_path)
    assert labels == ["TP9", "AF7", "AF8", "TP10", "AUX"]
    np.testing.assert_array_equal(row, [1, np.nan, 3, 4, 5])
    assert -60 < age_s < 0


@pytest.mark.slow
def test_holes_and_every_message_on_lsls_clock(tmp_path):
    streams = printed_by(send_and_receive, tmp_path)
    (eeg, eeg_s), (pulses, pulses_s), (motions, _), (markers, markers_s), (levels, _) = streams
    assert markers == [["blink"], ["bite"]]
    np.testing.assert_allclose(markers_s, 1, atol=0.02)
    np.testing.assert_array_equal(levels, [[70, 3.5], [np.nan, np.nan]])
    measured = np.r_[:12, 24:48]
    np.testing.assert_array_equal(eeg, np.tile(measured, (4, 1)).T)
    np.testing.assert_allclose(eeg_s, measured / 256, atol=0.02)
    np.testing.assert_array_equal(pulses, [[np.nan], [61]])
    np.testing.assert_allclose(pulses_s, 1, atol=0.02)
    assert motions == [[1, 10, -5]]
