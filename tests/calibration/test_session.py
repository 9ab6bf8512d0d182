"""The parts of a calibration, on simulated signal and with no broker."""

import wave
from collections import Counter
from itertools import islice

import numpy as np
import pytest

from muse_agent import sound
from muse_agent.errors import MuseError
from muse_agent.samples import RATE_HZ, Chunk
from muse_agent.simulator.wearer import Wearer
from muse_training.calibration import personal
from muse_training.calibration.folder import Folder
from muse_training.calibration.plan import Plan
from muse_training.calibration.session import Session, Signal
from muse_training.recipes import load_recipe

PLAN = Plan(("a", "b"), rated=False, countdown_s=5, block_s=20, rest_s=5)


def session(*streams, audible=False):
    """Each time it listens, it gets the next of `streams`."""
    waiting = list(streams)
    return Session(PLAN, lambda: (chunk for chunk in waiting.pop(0)), audible)


def loose_forehead(chunks):
    for chunk, air in zip(chunks, Wearer("unworn"), strict=False):
        yield Chunk(np.where([[False], [True], [False], [False]], air.uv, chunk.uv))


def test_the_default_takes_five_minutes_and_every_round_holds_every_label():
    rounds = PLAN.rounds_in(5)
    assert rounds * PLAN.round_s == 300
    orders = {tuple(PLAN.cues(rounds, seed)) for seed in range(20)}
    assert len(orders) > 10
    assert all(set(order[at : at + 2]) == {"a", "b"} for order in orders for at in range(0, 12, 2))


def test_seconds_hold_every_sample_once_however_the_stream_is_cut():
    random = np.random.default_rng(0)
    uv = random.normal(0, 10, (4, 20 * RATE_HZ))
    cuts = np.sort(random.choice(np.arange(1, uv.shape[1]), 15, replace=False))
    signal = Signal(Chunk(part) for part in np.split(uv, cuts, axis=1))
    seconds = [np.hstack([chunk.uv for chunk in signal.second()]) for _ in range(20)]
    np.testing.assert_array_equal(seconds, np.split(uv, 20, axis=1))


def test_the_fit_check_names_a_loose_electrode_and_refuses_a_headband_on_the_table(capsys):
    session(loose_forehead(Wearer())).check_fit()
    assert "Adjust: left forehead" in capsys.readouterr().err
    with pytest.raises(MuseError, match="no steady contact"):
        session(Wearer("unworn")).check_fit()


def test_a_block_is_repeated_after_a_dropout_or_without_contact(capsys):
    def dropout():
        for index, chunk in enumerate(Wearer()):
            yield Chunk(chunk.uv, index / 8 + 15 * (index >= 80), gap=index == 80)

    good = list(islice(Wearer(seed=7), 25 * 8))
    streams = (dropout(), Wearer(), Wearer("unworn"), Wearer(), good)
    chunks, label = session(*streams).block("a", "1 of 1")
    assert label == "a"
    assert capsys.readouterr().err.count("will be repeated") == 2
    np.testing.assert_array_equal([c.uv for c in chunks], [c.uv for c in good[5 * 8 :]])


def test_a_block_begins_and_ends_with_its_own_tone(monkeypatch):
    heard = []
    monkeypatch.setattr(sound, "start", heard.append)
    session(Wearer(), audible=True).block("a", "1 of 1")
    assert heard == [sound.BEGIN_HZ, sound.END_HZ]


def test_a_tone_goes_to_the_first_player_that_works_or_else_rings(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert not sound.play(sound.BEGIN_HZ)
    assert capsys.readouterr().err == "\a"
    for name, script in (("paplay", "exit 1"), ("aplay", f'/bin/cp "$1" {tmp_path}/heard.wav')):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    assert sound.play(sound.BEGIN_HZ)
    with wave.open(str(tmp_path / "heard.wav")) as file:
        samples, rate_hz = np.frombuffer(file.readframes(-1), "<i2"), file.getframerate()
    assert abs(np.fft.rfft(samples, rate_hz)).argmax() == 880


def record(path, sources, rounds=6, subject=None):
    folder = Folder(path, subject, PLAN)
    for cue in PLAN.cues(rounds, seed=0):
        folder.add(list(islice(sources[cue], 10 * 8)), cue, cue)
    return folder


def test_states_that_do_not_differ_are_said_not_to_work(tmp_path):
    same = Wearer()
    metrics = personal.fit(
        load_recipe("personal"), record(tmp_path, {"a": same, "b": same})
    ).metrics
    assert not personal.works(metrics)
    assert personal.verdict(metrics).startswith("It does not work")


def test_an_electrode_that_never_touches_is_left_out(tmp_path):
    sources = {"a": loose_forehead(Wearer()), "b": loose_forehead(Wearer("eyes_closed", seed=1))}
    metrics = personal.fit(load_recipe("personal"), record(tmp_path, sources)).metrics
    assert metrics.channels == ("TP9", "AF8", "TP10")
    assert (metrics.held_out, metrics.groups) == ("recording", 12)


def test_wearers_who_share_a_folder_get_a_model_each(tmp_path):
    sources = {"a": Wearer(), "b": Wearer("eyes_closed", seed=1)}
    ann = record(tmp_path, sources, rounds=2, subject="Ann")
    assert Folder(tmp_path, None, PLAN).subject == Folder(tmp_path, "ANN", PLAN).subject == "Ann"
    bo = record(tmp_path, sources, rounds=1, subject="b/o")
    assert Counter(row.label for row in bo.rows()) == {"a": 1, "b": 1}
    assert bo.model_path.parent == tmp_path
    assert list(personal.fit(load_recipe("personal"), ann).metrics.people) == ["Ann"]
    with pytest.raises(MuseError, match="two usable blocks each"):
        personal.fit(load_recipe("personal"), bo)
    with pytest.raises(MuseError, match="--subject"):
        Folder(tmp_path, None, PLAN)
