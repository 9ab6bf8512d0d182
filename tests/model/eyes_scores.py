"""The figures of docs/model-card.md. `make scores ARGS='eyes set-up altered'` prints them."""

from functools import cache
from statistics import mean, median
from typing import NamedTuple

import numpy as np

from muse_agent.enrolment.eyes import fit_eyes
from muse_agent.model.runner import Model, load_model
from muse_agent.profile import EyesPart
from muse_agent.samples import RATE_HZ
from muse_training.datasets.selection import Source
from muse_training.evaluation.replay import MIN_ANSWERS
from muse_training.recipes import load_recipe
from muse_training.trained_model import train
from tests.model.eyes_runs import (
    ALTERATIONS,
    BASELINES,
    CLOSED,
    HELD_OUT,
    HOPS_A_SECOND,
    OPEN,
    UNKNOWN,
    Take,
    alternating,
    by_person,
    play,
    read_take,
    takes,
)

BOTH_LABELS = ("muse/eyes", "muse/days-a", BASELINES)
_SET_UP_SAMPLES = 30 * RATE_HZ


@cache
def model_for(data, name):
    """The bundled model learnt from PhysioNet, so those people meet one without the held-out."""
    if name != BASELINES:
        return load_model()
    people = sorted({take.person for take in takes(data, name) if not take.held_out})
    return Model(train(load_recipe("eyes"), Source(data / name, people=tuple(people))).model)


@cache
def runs(data, name, alteration=None):
    return [play(take, model_for(data, name), None, alteration) for take in takes(data, name)]


@cache
def alternating_runs(data, name):
    """For each person, or for each recording of days-a, which has one person."""
    groups = by_person(takes(data, name), lambda t: t.name if name == "muse/days-a" else t.person)
    joined = filter(None, (alternating(own, seed) for seed, own in enumerate(groups.values())))
    return [play(take, model_for(data, name)) for take in joined]


def held_out(runs, wanted=True):
    return [run for run in runs if run.take.held_out == wanted]


def _spans(mask):
    """The start and end of each stretch in which `mask` holds."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def _during(runs, eyes, field):
    return np.concatenate([getattr(run, field)[run.take.truth == eyes] for run in runs])


def open_hours(runs):
    return len(_during(runs, OPEN, "state")) / HOPS_A_SECOND / 3600


def false_closings_s(runs):
    """The length of each closed state that began while the eyes were open."""
    return [
        (end - start) / HOPS_A_SECOND
        for run in runs
        for start, end in _spans(run.state == CLOSED)
        if run.take.truth[start] == OPEN
    ]


def state_share(runs, eyes):
    """The share of the time with those eyes in which `state` said so."""
    return float(np.mean(_during(runs, eyes, "state") == eyes))


def closing_delays_s(runs):
    """For each closed spell, how long `state` took to say so; infinite if it never did."""
    return [
        _first_s(run.state[start:end] == CLOSED)
        for run in runs
        for start, end in _spans(run.take.truth == CLOSED)
    ]


def spells_found(runs):
    return int(np.isfinite(closing_delays_s(runs)).sum())


def opening_delays_s(runs, field):
    """For each closed spell that ended with `field` saying closed, how long it took to say open."""
    return [
        _first_s(said[end:] == OPEN)
        for run in runs
        for _, end in _spans(run.take.truth == CLOSED)
        if (said := getattr(run, field))[end - 1] == CLOSED and OPEN in run.take.truth[end:]
    ]


def _first_s(mask):
    return int(mask.argmax()) / HOPS_A_SECOND if mask.any() else np.inf


def accuracies(runs, field="prediction"):
    """The balanced accuracy of each person who has enough answers, as `evaluate` has it."""
    found = {}
    for person, own in by_person(runs, lambda run: run.take.person).items():
        said = [_during(own, eyes, field) for eyes in (OPEN, CLOSED)]
        right = [each[each != UNKNOWN] == eyes for eyes, each in enumerate(said)]
        if min(map(len, right)) >= MIN_ANSWERS:
            found[person] = mean(float(each.mean()) for each in right)
    return found


def accuracy(runs, field="prediction"):
    """The mean over people; or with open eyes only, the share of answers that say so."""
    if people := accuracies(runs, field):
        return mean(people.values())
    said = _during(runs, OPEN, field)
    return float(np.mean(said[said != UNKNOWN] == OPEN))


def answered(runs):
    return float(np.mean(np.concatenate([run.prediction for run in runs]) != UNKNOWN))


def confidence(runs):
    return float(np.mean(np.concatenate([r.confidence[r.prediction != UNKNOWN] for r in runs])))


class SetUp(NamedTuple):
    """One wearer's set-up, and signal of theirs that it did not see."""

    person: str
    held_out: bool
    part: EyesPart
    unseen: list[Take]

    def runs(self, with_profile=True):
        return [play(take, eyes_part=self.part if with_profile else None) for take in self.unseen]


@cache
def set_ups(data, name):
    if name == "muse/days-a":
        return _days_a_set_ups(takes(data, name))
    if name == "muse/athena-days":
        return [_athena_set_up(data, own) for own in by_person(takes(data, name)).values()]
    # The Muse recordings begin while the band settles, which the real set-up waits for.
    start_s, found = 0 if name == BASELINES else 20, []
    for person, own in by_person(takes(data, name)).items():
        pair = [next(take for take in own if eyes in take.truth) for eyes in (OPEN, CLOSED)]
        part = fit_eyes(*(take.part(start_s, start_s + 30).uv for take in pair))
        unseen = [take.part(start_s + 30) for take in pair]
        found.append(SetUp(person, own[0].held_out, part, unseen))
    return found


def _days_a_set_ups(recordings):
    """One on each recording with both labels, tried on other days. None was held out."""
    return [
        SetUp(
            take.name,
            False,
            fit_eyes(*(take.signal_of(eyes)[:, :_SET_UP_SAMPLES] for eyes in (OPEN, CLOSED))),
            [other for other in recordings if other.name[:8] != take.name[:8]],
        )
        for take in recordings
        if OPEN in take.truth
    ]


def _athena_set_up(data, own):
    """On the first task, with `rest` for closed eyes, which probably only p2's were."""
    first = own[0]
    rest = read_take(data / f"muse/athena-days/{first.person}-day1-rest.edf.gz", CLOSED)
    part = fit_eyes(first.part(20, 50).uv, rest.part(20, 50).uv, first.part(50, 110).uv)
    return SetUp(first.person, first.held_out, part, [rest.part(50), *own[1:]])


def _state_line(runs):
    lengths_s = false_closings_s(runs)
    line = (
        f"{len(lengths_s)} false closings in {60 * open_hours(runs):.0f} min, the longest "
        f"{max(lengths_s, default=0):.0f} s; {state_share(runs, OPEN):.0%} of open time found"
    )
    if delays_s := closing_delays_s(runs):
        found_s = [delay_s for delay_s in delays_s if delay_s < np.inf] or [np.inf]
        line += (
            f"; {spells_found(runs)} of {len(delays_s)} closed spells found, after a median of "
            f"{median(found_s):.1f} s, and {state_share(runs, CLOSED):.0%} of closed time"
        )
    return line


def _prediction_line(runs):
    line = f"accuracy {accuracy(runs):.2f}"
    if len(people := accuracies(runs).values()) > 1:
        line += f" ({len(people)} people, {min(people):.2f} to {max(people):.2f})"
    return f"{line}, {answered(runs):.0%} answered, mean confidence {confidence(runs):.2f}"


def _opening_line(runs):
    delays_s = {field: opening_delays_s(runs, field) for field in ("prediction", "state")}
    medians = (f"{field} {median(s):.1f} s of {len(s)}" for field, s in delays_s.items() if s)
    return f"median delay to open: {', '.join(medians)}"


def _print(title, runs, *lines):
    for group, wanted in (("tuned on", False), ("held out", True)):
        if own := held_out(runs, wanted):
            print(f"{title}, {group}", *(f"  {line(own)}" for line in lines), sep="\n")


def report(data):
    """Without a profile."""
    for name in HELD_OUT:
        _print(name, runs(data, name), _state_line, _prediction_line)
    print(f"muse/days-a, from the cue: {_opening_line(runs(data, 'muse/days-a'))}")
    for name in BOTH_LABELS:
        own = alternating_runs(data, name)
        _print(f"{name}, alternating", own, _state_line, _prediction_line, _opening_line)


def report_set_up(data):
    """The verdicts, and the accepted wearers' unseen signal without and with their profile."""
    for name in (*BOTH_LABELS, "muse/athena-days"):
        for group, wanted in (("tuned on", False), ("held out", True)):
            own = [each for each in set_ups(data, name) if each.held_out == wanted]
            if not (verdicts := by_person(own, lambda each: each.part.verdict)):
                continue
            print(f"{name}, {group}:", ", ".join(f"{len(v)} {k}" for k, v in verdicts.items()))
            if accepted := verdicts["dependable"]:
                _report_accepted(accepted, name != BASELINES)


def _report_accepted(accepted, with_alternation):
    joined = [(alternating(each.unseen, seed), each.part) for seed, each in enumerate(accepted)]
    for title, with_profile in (("without", False), ("with", True)):
        own = [run for each in accepted for run in each.runs(with_profile)]
        print(f"  {title}: {_state_line(own)}; {_prediction_line(own)}")
        if with_alternation:
            own = [play(t, eyes_part=part if with_profile else None) for t, part in joined if t]
            print(f"    alternating: {_prediction_line(own)}; {_opening_line(own)}")


def report_alterations(data):
    for alteration in (None, *ALTERATIONS):
        eyes = runs(data, "muse/eyes", alteration)
        work = runs(data, "muse/athena-days", alteration)
        print(
            f"{alteration or 'as recorded'}: on muse/eyes accuracy {accuracy(eyes):.2f} and "
            f"{spells_found(eyes)} spells found; {len(false_closings_s(work))} false closings "
            "on muse/athena-days"
        )
