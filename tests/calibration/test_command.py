"""`muse-train calibrate` against the real daemon. The signal is simulated."""

import json
import signal

import pytest

from muse_agent.simulator.wearer import Wearer
from tests.calibration.wearer import OPEN_DOOR, Follower, calibrate, cues, follow, rows
from tests.rig.daemon import ID
from tests.support import refusal, run

QUICK = ("--block-seconds", "5", "--countdown-seconds", "3")


def start(rig, **remote):
    wearer = Follower({"wach": Wearer(seed=1), "müde": Wearer("eyes_closed", seed=2)})
    rig.bluez.add(eeg=wearer, speed=8)
    subscriber = rig.broker.subscriber()
    rig.run(remote=OPEN_DOOR | remote)
    subscriber.wait(f"muse/{ID}/prediction")
    return wearer, subscriber


def test_an_interrupted_run_keeps_its_blocks_and_a_later_day_adds_to_them(rig, tmp_path):
    (wearer, subscriber), folder = start(rig), tmp_path / "mine"
    first = calibrate(rig, folder, "--labels", "wach, müde", *QUICK)
    follow(first, wearer, until=lambda: len(cues(first)) > 4)
    assert first.stop(signal.SIGINT) == 130
    kept = rows(folder)
    assert [row["label"] for row in kept] == cues(first)[: max(4, len(kept))]
    assert f"blocks ({len(kept)}) are kept" in first.log
    assert len(list(folder.iterdir())) == len(kept) + 1
    block = json.loads(run("muse-agent", "inspect", "--json", folder / kept[0]["file"]).stdout)
    assert block["samples"] == 5 * 256

    # Saved again by a spreadsheet, with a column of the user's own, and another day.
    lines = ["Day;Label;Note;File;Subject"]
    lines += [f"01.02.2020;{row['label']};a, b;{row['file']};{row['subject']}" for row in kept]
    (folder / "labels.csv").write_text("\r\n".join(lines), encoding="utf-16")
    second = calibrate(rig, folder, "--labels", "müde,wach", "--rounds", "2", "--install", *QUICK)
    follow(second, wearer)
    assert second.wait() == 0, second.log
    assert [row["Note"] for row in rows(folder, ";")] == ["a, b"] * len(kept) + [""] * 4
    assert "On 2 whole days" in second.log
    subscriber.wait(f"muse/{ID}/prediction", lambda m: m.json["label"] in wearer.sources)


def test_trial_mode_labels_each_stimulus_with_its_rating(rig, tmp_path):
    (wearer, _), folder = start(rig), tmp_path / "taste"
    options = ("--stimuli", "wach,müde", "--rounds", "3", "--rest-seconds", "1", *QUICK)
    session = calibrate(rig, folder, *options)
    given = []
    for number in range(1, 7):
        follow(session, wearer, until=lambda n=number: session.log.count("Rest (1 s)") == n)
        given.append("3" if number == 6 else {"wach": "5", "müde": "1"}[wearer.state])
        session.popen.stdin.write(f"6\n{given[-1]}\n")
        session.popen.stdin.flush()
    assert session.wait() == 0, session.log
    saved = [(row["stimulus"], row["label"]) for row in rows(folder)]
    assert saved == list(zip(cues(session), given, strict=True))
    assert "Leaving out 3" in session.log
    model = json.loads(run("muse-agent", "inspect", "--json", folder / "me.onnx").stdout)
    assert model["labels"] == ["1", "5"]


def test_a_refusal_names_the_setting(rig, tmp_path):
    start(rig, raw_stream=False)
    session = calibrate(rig, tmp_path / "mine", "--labels", "a,b")
    assert session.wait() == 1
    assert "Set raw_stream = true" in session.log.splitlines()[-1]
    assert not (tmp_path / "mine").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "either --labels or --stimuli"),
        (("--labels", "relaxed"), "takes 2 to 50 names"),
        (("--labels", "calm,Calm"), "a name twice"),
        (("--labels", "calm,=1+1"), "Start a name with a letter"),
        (("--labels", "calm,None"), "means no value"),
        (("--labels", "calm,focussed"), "holds other labels (calm, focused)"),
        (("--stimuli", "sweet"), "holds other labels"),
        (("--labels", "calm,focused"), "no column 'day'"),
    ],
)
def test_mistakes_are_refused_before_anything_is_recorded(mosquitto, tmp_path, options, cause):
    (tmp_path / "labels.csv").write_text("file,subject,label\na.csv,me,calm\nb.csv,me,focused\n")
    command = ("calibrate", "--id", "pi", "--folder", tmp_path, *mosquitto.options())
    assert cause in refusal("muse-train", *command, *options)
