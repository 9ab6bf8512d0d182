import math

import pytest

from muse_agent.model.decision import Cusum, Debouncer, Evidence, Smoothing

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


def states(*answers):
    """The changes of state for answers given four times a second: a label, or "-" for none."""
    settler, changes = Debouncer(Smoothing(settle_s=1)), []
    for i, answer in enumerate("".join(answers), 1):
        label, reason = (None, "artifact") if answer == "-" else (answer, None)
        if settler.update(i * HOP, label, reason):
            changes.append((i, settler.label or settler.reason))
    return changes


def test_the_state_ignores_flickers_and_short_pauses():
    assert states("a" * 8, "bbb", "a", "-" * 12, "a", "b" * 5) == [(5, "a"), (30, "b")]


def test_the_state_is_withdrawn_when_nothing_supports_it():
    assert states("a" * 5, "-" * 60) == [(5, "a"), (25, "artifact")]
    assert states("a" * 5, "bc" * 30) == [(5, "a"), (25, "uncertain")]


# An answer, and the proof's feature: capitals show it, "!" hugely, and "?" is a usable doubt.
ANSWERS = {
    "a": ("a", None, -1.0),
    "A": ("a", None, 1.0),
    "b": ("b", None, -1.0),
    "B": ("b", None, 1.0),
    "!": ("b", None, 100.0),
    "?": (None, "uncertain", 0.0),
    "-": (None, "artifact", None),
}


def proven_states(*answers, start=0):
    """As `states`, where "b" needs 2 s of its feature and doubt is outlasted for 10 s."""
    proof = Cusum("b", "feature", level=0, amount=2, max_excess=1, hold_s=10)
    settler, changes = Debouncer(Smoothing(settle_s=0, proof=proof)), []
    for i, answer in enumerate("".join(answers), 1):
        if settler.update(start + i * HOP, *ANSWERS[answer]):
            changes.append((i, settler.label or settler.reason))
    return changes


def test_only_the_guarded_label_waits_for_its_proof():
    assert proven_states("a", "B" * 8, "bbbb", "a") == [(1, "a"), (9, "b"), (14, "a")]
    assert proven_states("a", "B" * 7, "b" * 7, "B" * 7) == [(1, "a")]


def test_one_burst_proves_nothing():
    assert proven_states("a", "!" * 7) == [(1, "a")]


def test_a_proof_waits_briefly_for_its_label():
    assert proven_states("A" * 400, "B") == [(1, "a"), (401, "b")]
    assert proven_states("A" * 400, "a" * 6, "B") == [(1, "a")]
    assert proven_states("A" * 400, "-" * 20, "B") == [(1, "a"), (420, "artifact")]


def test_a_model_loaded_midway_starts_with_no_proof():
    assert "b" not in dict(proven_states("B" * 8, start=10**6)).values()


def test_doubt_is_outlasted_for_longer_than_a_bad_signal():
    assert proven_states("a", "?b" * 30) == [(1, "a"), (41, "uncertain")]
    assert proven_states("a", "?" * 25, "-", "?" * 10, "a") == [(1, "a")]
    assert proven_states("a", "-" * 30) == [(1, "a"), (21, "artifact")]
