"""`muse-agent enrol -o` and `replay --profile`, on other people's recordings."""

import json

import numpy as np
import pytest

from muse_agent.profile.file import read_profile
from muse_agent.samples import CHANNELS, RATE_HZ
from tests.processors.gesture_trials import added, read, trials
from tests.support import ROOT, refusal, run

pytestmark = pytest.mark.slow
CAPTURE = ROOT / "tests/fixtures/simulated_classic.tsv.gz"


def write_csv(path, uv):
    table = np.vstack([np.arange(uv.shape[1]) / RATE_HZ, uv]).T
    np.savetxt(path, table, "%.4f", ",", header=",".join(["timestamps", *CHANNELS]), comments="")
    return path


def replay(kind, *arguments):
    lines = run("muse-agent", "replay", *arguments).stdout.splitlines()
    return [message for message in map(json.loads, lines) if message["type"] == kind]


def test_each_output_gets_its_verdict_and_only_a_usable_one_speaks(data, tmp_path):
    profile = tmp_path / "me.json"
    desk_uv = read(data / "muse/desk/p1_2021-03-26-14.14.36.csv.gz")[:, 30 * RATE_HZ :]
    clenches = write_csv(tmp_path / "c.csv", added(desk_uv, trials(data, "clench")[:6], 1.0)[0])
    said = run(
        "muse-agent", "enrol", "-o", profile, "--clench", clenches, "--bite", clenches
    ).stdout
    assert "Clench:        dependable" in said
    assert "Bite:          try again. These look like clenches" in said
    assert "Eyes:          not set up" in said
    assert len(replay("gesture", clenches, "--profile", profile)) >= 5

    # The same signal twice cannot show closed eyes.
    desk = write_csv(tmp_path / "desk.csv", desk_uv[:, : 40 * RATE_HZ])
    said = run(
        "muse-agent", "enrol", "-o", profile, "--eyes-open", desk, "--eyes-closed", desk
    ).stdout
    assert "Kept from the earlier profile: clench, bite." in said
    usable = {name: part.usable for name, part in read_profile(profile).parts.items()}
    assert usable == {"eyes": False, "clench": True, "bite": False}
    assert any(message["label"] for message in replay("prediction", desk))
    assert not any(message["label"] for message in replay("prediction", desk, "--profile", profile))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--bite CAPTURE", "need -o"),
        ("-o me.json", "a gesture's recording"),
        ("-o me.json --background CAPTURE", "a gesture's recording"),
        ("-o me.json --eyes-open CAPTURE", "both --eyes-open and --eyes-closed"),
        ("eyes -o me.json --bite CAPTURE", "for a running agent"),
        ("-o me.json --bite absent.csv", "absent.csv"),
        ("-o absent/me.json --bite CAPTURE", "absent/me.json"),
        ("-o mine.csv --bite CAPTURE", "mine.csv exists"),
    ],
)
def test_a_mistake_gets_one_line_and_costs_no_file(tmp_path, arguments, cause):
    (tmp_path / "mine.csv").write_text("precious")
    words = [CAPTURE if word == "CAPTURE" else word for word in arguments.split()]
    assert cause in refusal("muse-agent", "enrol", *words, cwd=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"mine.csv": "precious"}


def test_replay_names_a_damaged_profile_and_runs_the_defaults(tmp_path):
    (tmp_path / "me.json").write_text('{"format_version": 1, "eyes"')
    done = run("muse-agent", "replay", CAPTURE, "--profile", tmp_path / "me.json")
    assert "me.json is damaged" in done.stderr
    assert done.stdout == run("muse-agent", "replay", CAPTURE).stdout
    assert "absent.json" in refusal("muse-agent", "replay", CAPTURE, "--profile", "absent.json")
