"""The steps of the set-up, in a pipeline that is fed simulated signal."""

import numpy as np
import pytest

from muse_agent.enrolment.guide import NO_SIGNAL, Guide
from muse_agent.enrolment.steps import GESTURES, PLANS
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.samples import RATE_HZ, Chunk
from tests.enrolment.wearer import ObedientWearer


class Run:
    def __init__(self, plan):
        self.pipeline, self.wearer = Pipeline(load_model(), "me"), ObedientWearer()
        self.guide = Guide(self.pipeline.signal, PLANS[plan], self._heard)
        self.pipeline.processors.append(self.guide)
        self.reports, self.fed = [], []
        self.spoil = lambda uv: uv

    def _heard(self):
        progress = self.guide.progress
        self.reports.append(progress)
        self.wearer.follow(progress.step, progress.tone, progress.cue)

    def play(self, seconds, until=lambda: False):
        for _ in range(8 * seconds):
            if until():
                return
            self.fed.append(self.spoil(next(self.wearer).uv))
            self.pipeline.feed(Chunk(self.fed[-1]))

    def reach(self, step):
        self.play(300, lambda: self.guide.progress.step == step)
        assert self.guide.progress.step == step

    def tones(self):
        return [(p.step, p.tone) for p in {p.cue: p for p in self.reports}.values()]


def test_the_whole_set_up_takes_about_three_minutes_and_keeps_each_step():
    run = Run("all")
    run.reach("computing")
    assert 180 < run.pipeline.sample / RATE_HZ < 210
    lengths_s = {step: uv.shape[1] / RATE_HZ for step, uv in run.guide.recorded.items()}
    assert lengths_s == {"eyes_open": 30, "eyes_closed": 30, "background": 60} | dict.fromkeys(
        GESTURES, 22
    )
    last_minute = np.hstack(run.fed)[:, -60 * RATE_HZ :]
    np.testing.assert_array_equal(run.guide.recorded["background"], last_minute)
    assert [run.tones().count((kind, "act")) for kind in GESTURES] == [5, 5, 5]
    # The falling tone is the one that opens the eyes.
    assert [step for step, tone in run.tones() if tone == "end"] == ["clench", "computing"]


def test_the_fit_names_a_noisy_electrode_and_goes_on_without_it():
    run, random = Run("eyes"), np.random.default_rng(0)
    run.spoil = lambda uv: uv + np.array([[0], [150], [0], [0]]) * random.normal(size=uv.shape)
    run.play(15)
    assert run.guide.progress.step == "fit"
    assert "left of the forehead (AF7)" in run.guide.progress.waiting
    run.reach("eyes_open")
    assert run.guide.progress.waiting is None


@pytest.mark.parametrize("trouble", ["link", "contact"])
def test_a_step_that_is_interrupted_starts_again_once_all_is_well(trouble):
    run = Run("eyes")
    run.reach("eyes_closed")
    run.play(20)
    if trouble == "link":
        run.pipeline.interrupt()
    else:
        run.wearer.activity = "unworn"
        run.play(40)
        run.wearer.activity = "eyes_open"
    progress = run.guide.progress
    assert (progress.step, progress.tone) == ("eyes_closed", "trouble")
    assert ("No signal" if trouble == "link" else "put it on") in progress.waiting
    began = run.pipeline.sample
    run.reach("background")
    assert run.pipeline.sample - began > 33 * RATE_HZ
    assert np.abs(run.guide.recorded["eyes_closed"]).max() < 400


def test_lost_packets_and_a_short_gap_are_kept_as_missing():
    run = Run("bite")
    run.reach("background")
    run.play(10)
    run.pipeline.feed(Chunk(np.full((4, 12), np.nan)))
    run.play(10)
    run.pipeline.feed(Chunk(next(run.wearer).uv, gap=True))
    run.reach("computing")
    missing = np.isnan(run.guide.recorded["background"]).all(axis=0)
    assert missing[: 15 * RATE_HZ].sum() == 12
    assert RATE_HZ <= missing[15 * RATE_HZ :].sum() < 1.3 * RATE_HZ
    assert "trouble" not in dict(run.tones()).values()


def test_it_gives_up_when_no_signal_comes():
    run = Run("all")
    for clock_s in range(0, 120, 2):
        run.pipeline.wait(clock_s)
    assert (run.guide.progress.waiting, run.guide.failure) == (NO_SIGNAL, None)
    run.pipeline.wait(126)
    assert NO_SIGNAL in run.guide.failure


def test_it_gives_up_on_a_link_that_keeps_dropping():
    run = Run("eyes")
    run.reach("eyes_open")
    for _ in range(5):
        assert run.guide.failure is None
        run.pipeline.interrupt()
        run.play(10)
    assert "interrupted 5 times" in run.guide.failure


def test_skipping_closed_eyes_drops_the_open_ones_too():
    run = Run("eyes")
    run.reach("eyes_closed")
    run.guide.skip()
    assert run.tones()[-1] == ("background", "end")
    for _ in range(2):
        run.guide.skip()
    assert (run.guide.complete, run.guide.recorded) == (True, {})


def test_a_repeated_step_asks_for_all_five_again():
    run = Run("clench")
    run.play(60, lambda: run.guide.progress.repetition == 3)
    run.guide.repeat()
    run.reach("background")
    assert run.tones().count(("clench", "act")) == 3 + 5
    assert run.guide.recorded["clench"].shape == (4, 22 * RATE_HZ)
