"""Saves a release's interface, and files that it wrote from simulated signal.

This runs once for each release, on that release's code and not on today's. The folder `0.2.0` was
made in a checkout of 9ae077b, with that installed:

    PYTHONPATH=. python PATH/TO/freeze.py NEW_FOLDER

The folder `0.1.0` came from 069a061 in the same way, and holds only what that release had.
"""

import gzip
import json
import shutil
import sys
import tempfile
from contextlib import chdir
from itertools import chain, islice
from pathlib import Path

import live
import surface

from muse_agent.daemon.settings import Settings, load_settings
from muse_agent.outputs.home_assistant import discovery
from muse_agent.simulator.wearer import Wearer
from muse_training.datasets import open_dataset
from muse_training.recipes import BUILT_IN
from tests.calibration.wearer import OPEN_DOOR, Follower, calibrate, follow
from tests.rig.daemon import ID, Rig
from tests.support import run

# Between them the models use every feature and every cleaning step.
MODELS = {
    "logistic": ("alpha_contrast", "each_channel = true\nchannels = ['TP9', 'TP10']"),
    "lda": ("band_statistics", "channels = ['TP9']"),
    "forest": ("band_power", ""),
    "naive_bayes": ("band_density", ""),
    "ib1": ("dct", ""),
    "wdnn": ("higuchi", "cleaning = [{kind = 'fir'}, {kind = 'sobi'}]"),
    "pnn": ("wavelet_energy", ""),
    "rbf": ("potential", "channels = ['TP10']\nwindow_s = 0.25"),
    "mlp": ("band_power", "filter = {low_hz = 2, high_hz = 30}"),
    "bayesian_mlp": ("burg_ar", "channels = ['TP9', 'AF7']"),
}
MARKED_LABELS = """file,subject,label,start_marker,start_s,duration_s,day,fit
converted.csv.gz,me,before,licht_aus,-4,3,2026-12-22,1
converted.csv.gz,me,after,Licht aus,0.5,3,22/12/2026,1
"""
SETTINGS = """version = 1
state_directory = "state"
engine = "q31"

[mqtt]
broker = "mqtts://localhost:8883"
prefix = "home/muse"
username = "muse-agent"
password_file = "password"
ca_file = "ca.pem"
cert_file = "client.pem"
key_file = "client.key"

[[headband]]
id = "rig"
device = "Muse-1A2B"
adapter = "hci1"
preset = "p20"
sensitivity = 1.5
pulse = true
motion = true

[[headband]]
id = "second"
device = "MuseS-3C4D"
model = "models/lda.onnx"

[bluetooth]
connect_timeout_s = 20
call_timeout_s = 5
first_data_timeout_s = 7
stall_timeout_s = 4

[recorder]
enabled = true
directory = "state/recordings"
max_file_mb = 5
max_total_mb = 500
min_free_mb = 100

[remote]
raw_stream = true
install_models = true

[home_assistant]
enabled = false
discovery_prefix = "ha"

[lsl]
enabled = true
clock = "lsl"

[osc]
enabled = true
host = "localhost"
port = 5001
"""


def eyes_open_then_closed():
    return chain(islice(Wearer(seed=3), 48), Wearer("eyes_closed", seed=4))


def replay(path, model, kinds, *options):
    lines = surface.output(
        "muse-agent", "replay", path, "--model", f"models/{model}.onnx", *options
    )
    return [message for message in map(json.loads, lines.splitlines()) if message["type"] in kinds]


def make_calibration(out):
    with tempfile.TemporaryDirectory() as directory, Rig(directory) as rig:
        wearer = Follower({"wach": Wearer(seed=1), "müde": Wearer("eyes_closed", seed=2)})
        rig.bluez.add(eeg=wearer, speed=3)
        rig.run(remote=OPEN_DOOR)
        options = "--labels wach,müde --rounds 3 --block-seconds 5 --countdown-seconds 3"
        session = calibrate(rig, out / "calibration", *options.split(), "--no-install")
        follow(session, wearer)
        assert session.wait() == 0, session.log


def make_models(out):
    (out / "models").mkdir()
    for kind, (feature, more) in MODELS.items():
        recipe = out / f"models/{kind}.toml"
        recipe.write_text(
            f"{more}\nfeatures = [{{kind = '{feature}'}}]\n"
            f"classifier = {{kind = '{kind}', max_rows = 40}}\n".lstrip()
        )
        surface.output(
            "muse-train", "fit", recipe, out / "calibration", "-o", recipe.with_suffix(".onnx")
        )


def make_taught_model():
    options = "calibration", "--labels", "wach,müde", "-o", "models/taught.onnx", "--json"
    return json.loads(surface.output("muse-train", "teach", "models/wdnn.onnx", *options))


def make_recordings(out):
    for firmware in ("classic", "athena"):
        with tempfile.TemporaryDirectory() as directory, Rig(directory) as rig:
            rig.bluez.add(firmware, eeg=eyes_open_then_closed())
            path = out / f"{firmware}.tsv.gz"
            options = "--seconds", 12, "--pulse", "--motion"
            run("muse-agent", "record", path, *options, env=rig.env, input="")
    with tempfile.TemporaryDirectory() as directory, Rig(directory) as rig:
        recorder = {"enabled": True, "max_file_mb": 0.01}
        band, subscriber = rig.bluez.add(eeg=eyes_open_then_closed()), rig.broker.subscriber()
        daemon = rig.run("--device", band.name, remote=OPEN_DOOR, recorder=recorder)
        subscriber.wait(f"muse/{ID}/prediction", lambda m: m.json["sample"] > 6 * 256)
        subscriber.publish(f"muse/{ID}/marker", "Licht aus")
        for kind in ("lda", "logistic"):
            run("muse-train", "push", f"models/{kind}.onnx", "--id", ID, *rig.broker.options(None))
        subscriber.wait(f"muse/{ID}/prediction", lambda m: m.json["sample"] > 12 * 256)
        daemon.stop()
        shutil.copytree(Path(directory, "state"), out / "state")
    for ending in ("csv.gz", "edf"):
        source = f"state/recordings/{ID}"
        surface.output("muse-agent", "convert", source, f"converted.{ending}", "--markers")
    Path("marked.csv").write_text(MARKED_LABELS)


def observe_live():
    with tempfile.TemporaryDirectory() as directory, Rig(directory) as rig:
        return live.observe(rig)


def results(out):
    answers, everything = ("prediction", "state"), ("prediction", "state", "bands", "quality")
    everything += ("pulse", "motion")
    teaching, kinds = make_taught_model(), [*MODELS, "taught"]
    replays = {f"classic.tsv.gz {kind}": replay("classic.tsv.gz", kind, answers) for kind in kinds}
    block = min(Path("calibration").glob("*.csv.gz"))
    converted = "converted.csv.gz", "converted.edf"
    for path in ("classic.tsv.gz", "athena.tsv.gz", f"state/recordings/{ID}", block, *converted):
        replays[f"{path} logistic"] = replay(path, "logistic", everything)
    replays["classic.tsv.gz mlp --engine q31"] = replay(
        "classic.tsv.gz", "mlp", answers, "--engine", "q31"
    )
    recipes = sorted(out.glob("recipes/*.toml")) + sorted(out.glob("models/*.toml"))
    ranking = json.loads(surface.output("muse-train", "compare", "calibration", *recipes, "--json"))
    evaluation = surface.output(
        "muse-train", "evaluate", "models/logistic.onnx", "calibration", "--json"
    )
    inspection = surface.output("muse-agent", "inspect", "classic.tsv.gz", "--json")
    return {
        "replays": replays,
        "metrics": {metrics["recipe"]: metrics for metrics in ranking},
        "evaluate": json.loads(evaluation),
        "inspect": json.loads(inspection),
        "personal": replay_personal(),
        "teach": teaching,
        "api": surface.api_results("calibration"),
        "marked": [
            [trial.label, trial.span.start_s, trial.span.end_s]
            for trial in open_dataset("marked.csv").trials
        ],
        "live": observe_live(),
        "estimators": {n: surface.estimator_results(n) for n in surface.ESTIMATORS.split()},
    }


def make_metrics():
    with tempfile.TemporaryDirectory() as directory:
        options = "-o", Path(directory, "personal.onnx"), "--report", directory
        surface.output("muse-train", "fit", "recipes/personal.toml", "calibration", *options)
        shutil.copy(Path(directory, "metrics.json"), ".")


def replay_personal():
    """The answers of the model that `calibrate` fitted with the recipe `personal`."""
    lines = surface.output(
        "muse-agent", "replay", "classic.tsv.gz", "--model", "calibration/me.onnx"
    )
    return [m for m in map(json.loads, lines.splitlines()) if m["type"] in ("prediction", "state")]


def interface(out):
    defaults = surface.plain(Settings(state_directory=Path("state")))
    del defaults["state_directory"], defaults["headband"][0]["id"]
    settings = json.dumps(surface.plain(load_settings("settings.toml")))
    return {
        "flags": surface.flags(),
        "python": {
            module: {name: surface.arguments(module, name) for name in names.split()}
            for module, names in surface.PYTHON_NAMES.items()
        },
        "default_settings": defaults,
        "settings": json.loads(settings.replace(str(out), ".")),
        "home_assistant": discovery("muse", ID, ["eyes_closed", "eyes_open"], True, True),
    }


if __name__ == "__main__":
    out = Path(sys.argv[1]).resolve()
    shutil.copytree("docs/schemas", out / "schemas")
    (out / "recipes").mkdir()
    for name in BUILT_IN:
        (out / f"recipes/{name}.toml").write_text(surface.output("muse-train", "recipes", name))
    (out / "settings.toml").write_text(SETTINGS)
    with chdir(out):
        Path("interface.json").write_text(json.dumps(interface(out), indent=1) + "\n")
        make_calibration(out)
        make_models(out)
        make_metrics()
        make_recordings(out)
        Path("results.json.gz").write_bytes(gzip.compress(json.dumps(results(out)).encode()))
