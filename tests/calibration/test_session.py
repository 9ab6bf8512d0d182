"""The parts of a calibration, on simulated signal and with no broker."""

import wave
from collections import Counter
from itertools import chain, islice

import numpy as np
import pytest
from msgspec import structs

from muse_agent import sound
from muse_agent.errors import MuseError
from muse_agent.samples import RATE_HZ, Chunk
from muse_agent.simulator.wearer import Wearer
from muse_training.calibration import personal
from muse_training.calibration.folder import Folder
from muse_training.calibration.plan import Plan
from muse_training.calibration.session import Calibration, Listener
from muse_training.recipes import load_recipe

PLAN = Plan(("a", "b"), rated=False, countdown_s=5, block_s=20, rest_s=5)


def session(*streams, audible=False):
    """Each time it listens, it gets the next of `streams`."""
    waiting = list(streams)
    return Calibration(PLAN, lambda: (chunk for chunk in waiting.pop(0)), audible)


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
    signal = Listener(Chunk(part) for part in np.split(uv, cuts, axis=1))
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


def test_a_refit_counts_only_if_the_headband_comes_off(capsys):
    off = chain(islice(Wearer(), 5 * 8), Wearer("unworn"))
    assert session(off, chain(islice(Wearer("unworn"), 5 * 8), Wearer())).refit()
    assert "put it back on" in capsys.readouterr().err
    assert not session(Wearer()).refit()
    assert [PLAN.midway(n_blocks) for n_blocks in (2, 4, 6, 12)] == [None, 2, 2, 6]


def test_a_lost_packet_is_saved_as_missing_and_spoils_no_block():
    def lossy():
        for index, chunk in enumerate(Wearer()):
            uv = chunk.uv.copy()
            uv[index % 4, :12] = np.nan if index % 10 == 5 else uv[index % 4, :12]
            yield Chunk(uv)

    chunks, _ = session(lossy()).block("a", "1 of 1")
    assert sum(np.isnan(chunk.uv).sum() for chunk in chunks) == 16 * 12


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


@pytest.mark.slow
def test_states_that_do_not_differ_are_said_not_to_work(tmp_path):
    same = Wearer()
    metrics = personal.fit(
        load_recipe("personal"), record(tmp_path, {"a": same, "b": same})
    ).metrics
    assert not personal.works(metrics)
    assert personal.verdict(metrics).startswith("It does not work")


@pytest.mark.slow
def test_an_electrode_that_never_touches_is_left_out(tmp_path):
    sources = {"a": loose_forehead(Wearer()), "b": loose_forehead(Wearer("eyes_closed", seed=1))}
    recipe = structs.replace(load_recipe("personal"), candidates=())
    metrics = personal.fit(recipe, record(tmp_path, sources)).metrics
    assert metrics.channels == ("TP9", "AF8", "TP10")
    assert (metrics.held_out, metrics.groups) == ("recording", 12)


@pytest.mark.slow
def test_whole_fits_are_held_out(tmp_path):
    sources = {"a": Wearer(), "b": Wearer("eyes_closed", seed=1)}
    record(tmp_path, sources, rounds=1)
    folder = record(tmp_path, sources, rounds=1)
    folder.next_fit()
    for cue in "abba":
        folder.add(list(islice(sources[cue], 10 * 8)), cue, cue)
    assert [row.fit for row in folder.rows()] == list("11112222")
    _, metrics, held_out, _ = personal.fit(load_recipe("personal"), folder)
    assert "On 2 whole fits" in personal.verdict(metrics)
    fits = [held_out.trials[index].fit for index in held_out.trial]
    assert set(zip(fits, held_out.fold, strict=True)) == {("1", 0), ("2", 1)}


def test_an_escaped_subject_stays_escaped_and_an_old_table_gains_the_fit(tmp_path):
    old = "My blocks\r\nFile;Subject;Label;Day\r\nold.csv;'=1+1;a;2026-01-01\r\n"
    (tmp_path / "labels.csv").write_text(old, newline="")
    folder = Folder(tmp_path, None, PLAN)
    folder.next_fit()
    folder.add(list(islice(Wearer(), 8)), "b", "b")
    _, header, _, added = (tmp_path / "labels.csv").read_text().splitlines()
    assert (header, added.split(";")[1]) == ("File;Subject;Label;Day;fit", "'=1+1")
    assert [(row.subject, row.fit) for row in folder.rows()] == [("=1+1", None), ("=1+1", "2")]


@pytest.mark.slow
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
