import math
from itertools import islice

import numpy as np
import pytest
from msgspec import UNSET

from muse_agent.messages import State
from muse_agent.model.decision import (
    Cusum,
    Debouncer,
    Evidence,
    FeatureValues,
    Release,
    Smoothing,
)
from muse_agent.model.runner import Model
from muse_agent.pipeline import Pipeline
from muse_agent.samples import Chunk
from muse_agent.simulator.wearer import Wearer
from tests.remote.models import variant

HOP = 64


def test_without_smoothing_the_rows_are_pooled_by_their_geometric_mean():
    evidence = Evidence(Smoothing(time_constant_s=0), HOP)
    evidence.update(HOP, [[0.01, 0.99]])
    assert evidence.update(2 * HOP, [[0.9, 0.1], [0.5, 0.5]]) == pytest.approx([0.75, 0.25])


def test_evidence_builds_and_fades_with_its_time_constant():
    evidence = Evidence(Smoothing(time_constant_s=2), HOP)
    for sample in range(HOP, 513, HOP):
        yes, no = evidence.update(sample, [[0.9, 0.1]])
    built = math.log(9) * (1 - 1 / math.e)
    assert math.log(yes / no) == pytest.approx(built)
    yes, no = evidence.update(1024, [[0.5, 0.5]])
    assert math.log(yes / no) == pytest.approx(built / math.e)


def test_a_capped_lead_is_undone_as_soon_after_an_hour_as_after_a_minute():
    def hops_to_turn(hops_of_yes):
        evidence = Evidence(Smoothing(time_constant_s=8, gain=8, max_odds=12), HOP)
        for i in range(hops_of_yes):
            yes, no = evidence.update(i * HOP, [[0.99, 0.01]])
        assert yes / no == pytest.approx(12)
        later = range(hops_of_yes, hops_of_yes + 100)
        return sum(evidence.update(i * HOP, [[0.3, 0.7]])[0] > 0.5 for i in later)

    assert 0 < hops_to_turn(240) == hops_to_turn(14400) < 12


def states(*answers, hop=HOP, settle_s=1):
    """The changes of state for one answer each hop: a label, or "-" for none."""
    debouncer, changes = Debouncer(Smoothing(settle_s=settle_s), hop), []
    for i, answer in enumerate("".join(answers), 1):
        label, reason = (None, "artifact") if answer == "-" else (answer, None)
        if debouncer.update(i * hop, label, reason):
            changes.append((i, debouncer.label or debouncer.reason))
    return changes


def test_the_state_ignores_flickers_and_short_pauses():
    assert states("a" * 8, "bbb", "a", "-" * 12, "a", "b" * 5) == [(5, "a"), (30, "b")]


def test_the_state_is_withdrawn_when_nothing_supports_it():
    assert states("a" * 5, "-" * 60) == [(5, "a"), (25, "artifact")]
    assert states("a" * 5, "bc" * 30) == [(5, "a"), (25, "uncertain")]


@pytest.mark.parametrize("hop_s", [0.25, 1, 3, 4, 5, 10, 30])
@pytest.mark.parametrize("settle_s", [0, 1, 4, 5, 20, 100])
def test_a_clean_change_of_label_never_passes_through_uncertain(hop_s, settle_s):
    changes = states("a" * 500, "b" * 500, hop=round(256 * hop_s), settle_s=settle_s)
    labels = [label for _, label in changes]
    assert labels[labels.index("a") :] == ["a", "b"]
    assert (changes[-1][0] - 501) * hop_s < settle_s + hop_s


def test_one_answer_settles_a_model_with_a_long_hop():
    assert states("aab-b", hop=30 * 256) == [(1, "a"), (3, "b"), (4, "artifact"), (5, "b")]


def test_the_pipeline_tells_the_debouncer_its_hop():
    model = Model(variant(hop_samples=30 * 256, smoothing={"time_constant_s": 0}))
    wearers = Wearer("eyes_open", blinks=False), Wearer("eyes_closed")
    uv = np.hstack([chunk.uv for wearer in wearers for chunk in islice(wearer, 8 * 60)])
    found = [m for m in Pipeline(model, "test").feed(Chunk(uv)) if isinstance(m, State)]
    assert [(m.sample / 256, m.label) for m in found] == [(30, "eyes_open"), (90, "eyes_closed")]


def test_labels_that_never_settle_still_end_a_slow_state():
    assert states("a" * 50, ("b" * 30 + "c" * 30) * 3, settle_s=10)[-2:] == [
        (41, "a"),
        (81, "uncertain"),
    ]


# An answer, and the CUSUM's feature: capitals show it, "!" hugely, and "?" is a usable doubt.
# "v" shows the feature, and the veto too.
ANSWERS = {
    "a": ("a", None, FeatureValues(-1)),
    "A": ("a", None, FeatureValues(1)),
    "b": ("b", None, FeatureValues(-1)),
    "B": ("b", None, FeatureValues(1)),
    "!": ("b", None, FeatureValues(100)),
    "v": ("b", None, FeatureValues(1, veto=1)),
    "?": (None, "uncertain", FeatureValues(0)),
    "-": (None, "artifact", None),
}


def proven_states(*answers, start=0, release=UNSET, labels="ab"):
    """As `states`, where "b" needs 2 s of its feature and doubt is outlasted for 10 s."""
    cusum = Cusum("b", "feature", level=0, amount=2, max_excess=1, hold_s=10, release=release)
    debouncer, changes = Debouncer(Smoothing(settle_s=0, proof=cusum), HOP, labels), []
    for i, answer in enumerate("".join(answers), 1):
        if debouncer.update(start + i * HOP, *ANSWERS[answer]):
            changes.append((i, debouncer.label or debouncer.reason))
    return changes


def test_only_the_guarded_label_waits_for_its_cusum():
    assert proven_states("a", "B" * 8, "bbbb", "a") == [(1, "a"), (9, "b"), (14, "a")]
    assert proven_states("a", "B" * 7, "b" * 7, "B" * 7) == [(1, "a")]


def test_one_burst_proves_nothing():
    assert proven_states("a", "!" * 7) == [(1, "a")]


def test_a_cusum_waits_briefly_for_its_label():
    assert proven_states("A" * 400, "B") == [(1, "a"), (401, "b")]
    assert proven_states("A" * 400, "a" * 6, "B") == [(1, "a")]
    assert proven_states("A" * 400, "-" * 20, "B") == [(1, "a"), (420, "artifact")]


def test_a_model_loaded_midway_starts_with_an_empty_cusum():
    assert "b" not in dict(proven_states("B" * 8, start=10**6)).values()


def test_doubt_is_outlasted_for_longer_than_a_bad_signal():
    assert proven_states("a", "?b" * 30) == [(1, "a"), (41, "uncertain")]
    assert proven_states("a", "?" * 25, "-", "?" * 10, "a") == [(1, "a")]
    assert proven_states("a", "-" * 30) == [(1, "a"), (21, "artifact")]


# Four windows of "b" or "a" end the state, or two of "v".
RELEASE = Release(level=0, amount=1, veto="veto", veto_weight=3)
PROVEN = [(1, "a"), (9, "b")]


def released_states(*answers, **options):
    return proven_states("a", "B" * 8, *answers, release=RELEASE, **options)


def test_the_loss_of_the_feature_ends_the_state_though_the_answer_stays():
    assert released_states("bbbb") == [*PROVEN, (13, "a")]
    assert released_states("bbbBBB" * 5) == PROVEN


def test_a_veto_ends_the_state_however_long_it_has_stood():
    assert released_states("!" * 1000, "vv") == [*PROVEN, (1011, "a")]
    assert released_states("vBB" * 10) == PROVEN


def test_a_veto_delays_the_state():
    assert proven_states("a", "B" * 7, "v", "B" * 3, release=RELEASE) == [(1, "a"), (12, "b")]


def test_another_answer_alone_does_not_end_a_state_that_has_a_release():
    assert released_states("A" * 39) == PROVEN
    assert released_states("A" * 40) == [*PROVEN, (49, "uncertain")]


def test_a_released_state_must_be_proven_afresh():
    assert released_states("vv", "B" * 8) == [*PROVEN, (11, "a"), (19, "b")]


def test_among_three_labels_a_release_names_none():
    assert released_states("vv", labels="abc") == [*PROVEN, (11, "uncertain")]


def test_a_strong_veto_speaks_for_the_other_label():
    assert proven_states("BBv" * 100, release=RELEASE) == [(3, "a")]
