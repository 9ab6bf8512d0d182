"""The experiment of docs/trials.md, from pictures to live answers, on the rig.

The screen, the wearer and the response are all simulated. That tests the path, and says nothing
about accuracy.
"""

import json
import re
import runpy
import shutil
import time

import numpy as np
import pytest

from muse_agent.samples import RATE_HZ, Chunk
from muse_agent.simulator.wearer import Wearer
from tests.rig.daemon import ID
from tests.support import ROOT, run

show_pictures = runpy.run_path(str(ROOT / "examples/show_pictures.py"))["main"]


class SimulatedViewer:
    """Stands in for the screen, and for a wearer with a huge response 0.45 s after each disc."""

    def __init__(self, stopped=False):
        self.stopped, self.shown, self._discs_s = stopped, [], []

    def ask(self, text):
        self.shown.append(text)

    def show(self, label):
        self.shown += [label] if label else []
        if label == "disc":
            self._discs_s.append(time.monotonic())

    def __iter__(self):
        started_s, sample = time.monotonic(), 0
        for chunk in Wearer(blinks=False):
            times_s = started_s + (sample + np.arange(chunk.uv.shape[1])) / RATE_HZ
            sample += len(times_s)
            after_s = times_s - np.array(self._discs_s)[:, None]
            yield Chunk(chunk.uv + 60 * np.exp(-(((after_s - 0.45) / 0.07) ** 2)).sum(axis=0))


def show(broker, viewer, *options):
    where = "--broker", "127.0.0.1", "--port", broker.port, "--id", ID
    show_pictures([str(word) for word in (*where, *options)], lambda _pictures: viewer)


def test_from_pictures_through_fit_to_live_answers_with_a_simulated_response(rig, tmp_path, capsys):
    viewer, folder = SimulatedViewer(), tmp_path / "experiment"
    band, heard = rig.bluez.add(eeg=viewer), rig.broker.subscriber(f"muse/{ID}/#")
    rig.run("--device", band.name, recorder={"enabled": True}, remote={"install_models": True})
    heard.wait(f"muse/{ID}/prediction", count=8)
    folder.mkdir()
    for name in ("1", "2"):
        show(rig.broker, viewer, "--run", name, "--trials", 30, "--labels", folder / "labels.csv")
    time.sleep(2)  # The recorder writes in batches.
    shutil.copytree(tmp_path / "state/recordings" / ID, folder / "recording")

    model = tmp_path / "pictures.onnx"
    run("muse-train", "fit", "evoked", folder, "-o", model, "--report", folder)
    metrics = json.loads((folder / "metrics.json").read_text())
    assert (metrics["windows"], metrics["held_out"], metrics["groups"]) == (60, "day", 2)
    assert metrics["better_than_chance"]

    run("muse-train", "push", model, "--name", "pictures", "--id", ID, *rig.broker.options())
    viewer.shown.clear()
    show(rig.broker, viewer, "--trials", 18)
    heard.wait(f"muse/{ID}/models/pictures/trial", count=18)
    trials = heard.payloads(f"muse/{ID}/models/pictures/trial")
    assert [trial["marker"] for trial in trials] == viewer.shown[1:]
    assert sum(trial["label"] == trial["marker"] for trial in trials) >= 17
    assert "disc: answered disc" in capsys.readouterr().out


def test_nothing_flashes_unless_the_wearer_accepts_the_warning(mosquitto, tmp_path):
    viewer, heard = SimulatedViewer(stopped=True), mosquitto.subscriber()
    show(mosquitto, viewer, "--run", "1", "--labels", tmp_path / "labels.csv")
    (warning,) = viewer.shown
    assert "seizures" in warning
    assert (heard.messages(), (tmp_path / "labels.csv").exists()) == ([], False)


@pytest.mark.parametrize(("share", "choice"), [(0.8, "lamp"), (0.55, None), (1.0, "lamp")])
def test_the_page_s_sum_names_an_option_only_on_enough_evidence(share, choice):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/trials.md").read_text(), re.S)[1], names)
    once = [
        {"marker": "lamp", "probabilities": {"disc": share, "square": 1 - share}},
        {"marker": "fan", "probabilities": {"disc": 0.4, "square": 0.6}},
        {"marker": "fan", "probabilities": None},
    ]
    assert names["choose"](once * 10) == choice
