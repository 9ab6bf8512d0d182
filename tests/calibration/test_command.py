"""`muse-train calibrate` against the real daemon. The signal is simulated."""

import json
import os
import pty
import signal
from itertools import islice

import pytest

from muse_agent.recordings.formats.muse_lsl import write_csv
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


def saved_blocks(folder, missed_cue=None):
    """Four blocks of each label. In block number `missed_cue`, the wearer did the other thing."""
    folder.mkdir()
    lines = ["file,subject,label,day,fit"]
    for number, label in enumerate(("wach", "müde") * 4):
        closed = (label == "müde") != (number == missed_cue)
        wearer = Wearer("eyes_closed" if closed else "eyes_open", seed=10 + number)
        write_csv(folder / f"{number}.csv", list(islice(wearer, 8 * 8)))
        lines.append(f"{number}.csv,me,{label},2020-01-01,1")
    (folder / "labels.csv").write_text("\n".join(lines), "utf-8")
    return "--labels", "wach,müde", "--rounds", "0", *QUICK


def test_a_block_that_disagrees_is_named_and_recorded_again(rig, tmp_path):
    (wearer, subscriber), folder = start(rig), tmp_path / "mine"
    options = saved_blocks(folder, missed_cue=3)
    told = calibrate(rig, folder, *options)
    follow(told, wearer)
    assert told.wait() == 0, told.log
    assert "3.csv disagrees with the other blocks of 'müde'" in told.log
    assert "--rounds 0 --redo" in told.log
    assert len(rows(folder)) == 8

    wearer.state = "müde"
    again = calibrate(rig, folder, *options, "--redo", "--install", "--name", "mood")
    follow(again, wearer)
    assert again.wait() == 0, again.log
    assert again.log.count(".csv disagrees") == 1
    assert "flatters the score" in again.log
    *old, new = rows(folder)
    assert (old[3]["file"], new["label"]) == ("# 3.csv", "müde")
    assert (folder / "3.csv").exists()
    subscriber.wait(f"muse/{ID}/models/mood/prediction", lambda m: m.json["label"] == "müde")
    assert {message["model"] for message in subscriber.payloads(f"muse/{ID}/prediction")} == {
        "eyes"
    }


@pytest.mark.parametrize(("answer", "topic"), [("", "models/personal/"), ("n", "")])
def test_at_a_terminal_it_offers_to_install_beside_the_main_model(rig, tmp_path, answer, topic):
    (_, subscriber), folder = start(rig), tmp_path / "mine"
    options = "--id", ID, "--folder", folder, *saved_blocks(folder), *rig.broker.options()
    keyboard, terminal = pty.openpty()
    with os.fdopen(keyboard, "wb", 0) as keys, os.fdopen(terminal) as stdin:
        keys.write(f"y\n{answer}\n".encode())
        result = run("muse-train", "calibrate", *options, stdin=stdin)
    assert "run this one beside it as 'personal'?" in result.stderr
    subscriber.wait(f"muse/{ID}/{topic}prediction", lambda m: m.json["label"] == "wach")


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
        (("--labels", "calm,focused", "--name", "a/b"), "model name"),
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
