"""The bundled model on real recordings, through the agent's pipeline. `make scores` prints it."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import pairwise, product
from statistics import mean, median
from typing import NamedTuple

import numpy as np

from muse_agent.check.guide import guide
from muse_agent.check.verdict import judge
from muse_agent.messages import Prediction, State
from muse_agent.model.runner import Model, load_model
from muse_agent.pipeline import Pipeline
from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk
from muse_training.datasets import open_dataset
from muse_training.datasets.selection import Source
from muse_training.evaluation.replay import MIN_ANSWERS
from muse_training.recipes import load_recipe
from muse_training.trained_model import train

CLOSED, OPEN = LABELS = ("eyes_closed", "eyes_open")
BASELINES = "physionet/eegmmidb-baselines"
# Fixed before any tuning. No setting was chosen with these recordings in view.
KEPT_OUT = {
    BASELINES: lambda person, name: int(person[1:]) % 3 == 0,
    "muse/desk": lambda person, name: name >= "p0_2020-11-23-11.44",
    "muse/days-a": lambda person, name: name < "20220930",
    "muse/days-b": lambda person, name: name >= "20251114",
    "muse/eyes": lambda person, name: person in ("A1-05", "A2-05", "B_06", "C_5"),
    "muse/rest-language": lambda person, name: person in ("02", "05"),
}
_SPLICES_AT_S = (30, 60, 90, 120)
_SIDE = 30 * RATE_HZ


def gain(factor):
    return lambda uv, t: factor * uv


def mains(hz):
    return lambda uv, t: uv + 200 * np.sin(2 * np.pi * hz * t)


def loose(channel):
    """Mains from rail to rail, as an electrode in the air picks up."""
    row = np.array(CHANNELS)[:, None] == channel
    return lambda uv, t: np.where(row, np.clip(3000 * np.sin(2 * np.pi * 50 * t), -1e3, 1e3), uv)


ALTERATIONS = {
    "as recorded": gain(1),
    "50 Hz mains": mains(50),
    "60 Hz mains": mains(60),
    "gain 0.8": gain(0.8),
    "gain 1.25": gain(1.25),
    "TP9 loose": loose("TP9"),
    "TP10 loose": loose("TP10"),
}


class Run(NamedTuple):
    """What the agent said about one span of one label."""

    person: str
    truth: str
    kept_out: bool
    predictions: list[Prediction]
    states: list[State]


def play(chunks, model=None, alteration="as recorded"):
    """The predictions, and the states."""
    pipeline, messages = Pipeline(model or load_model(), "test"), []
    for chunk in chunks:
        t = (pipeline.received + np.arange(chunk.uv.shape[1])) / RATE_HZ
        messages += pipeline.feed(replace(chunk, uv=ALTERATIONS[alteration](chunk.uv, t)))
    return tuple([m for m in messages if isinstance(m, kind)] for kind in (Prediction, State))


@cache
def trials(data, name):
    """Each trial, with its chunks."""
    return [(t, t.load(CHANNELS)) for t in open_dataset(data / name, muse_montage=True).trials]


@cache
def runs(data, name, alteration="as recorded"):
    """Every trial from a cold start. Baseline people meet a model fitted without the kept-out."""
    kept_out, model = KEPT_OUT[name], None
    if name == BASELINES:
        people = {t.subject for t, _ in trials(data, name) if not kept_out(t.subject, t.recording)}
        source = Source(data / name, people=tuple(sorted(people)))
        model = Model(train(load_recipe("eyes"), source).model)
    return [
        Run(
            trial.subject,
            trial.label if trial.label in LABELS else OPEN,
            kept_out(trial.subject, trial.recording),
            *play(chunks, model, alteration),
        )
        for trial, chunks in trials(data, name)
    ]


def kept_out(runs):
    return [run for run in runs if run.kept_out]


def accuracies(runs):
    """The balanced accuracy of each person who has enough answers, as `evaluate` has it."""
    right = defaultdict(lambda: {label: [] for label in LABELS})
    for run in runs:
        right[run.person][run.truth] += [p.label == run.truth for p in run.predictions if p.label]
    return {
        person: mean(map(mean, own.values()))
        for person, own in right.items()
        if min(map(len, own.values())) >= MIN_ANSWERS
    }


def accuracy(runs):
    """The mean over people; or with one label, the share of answers that give it."""
    if len({run.truth for run in runs}) > 1:
        return mean(accuracies(runs).values())
    return mean(p.label == run.truth for run in runs for p in run.predictions if p.label)


def answered(runs):
    return mean(p.label is not None for run in runs for p in run.predictions)


def confidence(runs):
    return mean(p.confidence for run in runs for p in run.predictions if p.label)


def hours(runs):
    return sum(run.predictions[-1].sample for run in runs) / RATE_HZ / 3600


def closings(runs):
    return sum(state.label == CLOSED for run in runs for state in run.states)


def state_share(runs, label):
    """The share of the time in which `state` was `label`."""
    samples = sum(
        end.sample - state.sample
        for run in runs
        for state, end in pairwise([*run.states, run.predictions[-1]])
        if state.label == label
    )
    return samples / RATE_HZ / 3600 / hours(runs)


def state_delays_s(data, label):
    """By file of days-a, played whole: from the start of a `label` span until `state` has it."""
    delays = {}
    for trial, span in trials(data, "muse/days-a"):
        if trial.label == label:
            chunks = list(open_recording(data / "muse/days-a" / trial.recording).chunks())
            start = _sample_at(chunks, span[0].time_s)
            end = start + sum(chunk.uv.shape[1] for chunk in span)
            states = play(chunks)[1]
            standing = [state for state in states if state.sample <= start][-1:]
            during = standing + [state for state in states if start < state.sample < end]
            first = next((state.sample for state in during if state.label == label), np.inf)
            delays[trial.recording] = max(0, first - start) / RATE_HZ
    return delays


def _sample_at(chunks, time_s):
    return sum(
        int(np.clip((time_s - chunk.time_s) * RATE_HZ, 0, chunk.uv.shape[1])) for chunk in chunks
    )


def flipped(before, after):
    """Of the windows answered in both, the share that differ."""
    pairs = (
        (p.label, q.label)
        for a, b in zip(before, after, strict=True)
        for p, q in zip(a.predictions, b.predictions, strict=True)
    )
    return mean(a != b for a, b in pairs if a and b)


def splice_delays_s(data):
    """By new label: how long `prediction` takes to follow a splice of one person's two recordings.

    A splice after which it never follows counts as infinite.
    """
    uv = {
        (trial.subject, trial.label): np.hstack([chunk.uv for chunk in chunks])
        for trial, chunks in trials(data, "muse/eyes")
    }
    delays = defaultdict(list)
    for person in accuracies(runs(data, "muse/eyes")):
        for old, new in (LABELS, LABELS[::-1]):
            for at in (RATE_HZ * s for s in _SPLICES_AT_S):
                sides = uv[person, old][:, at - _SIDE : at], uv[person, new][:, at : at + _SIDE]
                # The two recordings have different offsets, and a step would be an artefact.
                spliced = np.hstack([side - side.mean(axis=1, keepdims=True) for side in sides])
                later = (p for p in play([Chunk(spliced)])[0] if p.sample > _SIDE)
                first = next((p.sample for p in later if p.label == new), np.inf)
                delays[new].append((first - _SIDE) / RATE_HZ)
    return delays


def check_minutes(data, name):
    """By person: 30 s of each open trial, then 32 s of their closed trial of the same sitting."""
    minutes = defaultdict(list)
    long_enough = [
        (trial, uv - uv.mean(axis=1, keepdims=True))
        for trial, chunks in trials(data, name)
        if (uv := np.hstack([chunk.uv for chunk in chunks])[:, : 32 * RATE_HZ]).shape[1]
        >= 32 * RATE_HZ
    ]
    for (opened, open_uv), (closed, closed_uv) in product(long_enough, repeat=2):
        one_sitting = name != "muse/days-a" or opened.recording == closed.recording
        if (opened.label, closed.label, opened.subject) == (
            OPEN,
            CLOSED,
            closed.subject,
        ) and one_sitting:
            minutes[opened.subject].append(np.hstack([open_uv[:, :_SIDE], closed_uv]))
    return minutes


def report(data):
    _report_state(data)
    _report_predictions(data)
    _report_check(data)


def _parts(data, name):
    every = runs(data, name)
    return (f"{name}, kept out", kept_out(every)), (f"{name}, all", every)


def _report_state(data):
    print("state: false turns to eyes_closed (the aim at a desk: at most 3 an hour)")
    for name in KEPT_OUT:
        for part, own in _parts(data, name):
            opened = [run for run in own if run.truth == OPEN]
            line = (
                f"  {part}: {closings(opened)} in {hours(opened):.2f} h, "
                f"{closings(opened) / hours(opened):.1f} an hour; "
                f"open for {state_share(opened, OPEN):.0%} of open time"
            )
            if closed := [run for run in own if run.truth == CLOSED]:
                found = sum(closings([run]) > 0 for run in closed)
                line += (
                    f"; finds {found} of {len(closed)} closed spells, "
                    f"{state_share(closed, CLOSED):.0%} of closed time"
                )
            print(line)
    delays = state_delays_s(data, CLOSED)
    print(
        f"state: closed within 20 s in {sum(s <= 20 for s in delays.values())} of {len(delays)} "
        f"spells of muse/days-a (the aim: 5): {', '.join(f'{s:.1f}' for s in delays.values())} s"
    )
    delays = ", ".join(f"{s:.1f}" for s in state_delays_s(data, OPEN).values())
    print(f"state: open again, from the start of each open span: {delays} s")


def _report_predictions(data):
    print("prediction: balanced accuracy, or share called open")
    for name in KEPT_OUT:
        for part, own in _parts(data, name):
            people = accuracies(own).values()
            spread = (
                f"; {len(people)} people, {min(people):.2f} to {max(people):.2f}"
                if len(people) > 1
                else ""
            )
            print(
                f"  {part}: {accuracy(own):.3f}, {answered(own):.0%} answered, "
                f"mean confidence {confidence(own):.3f}{spread}"
            )
    answers = [
        (p.confidence, p.label == run.truth)
        for name in (BASELINES, "muse/eyes")
        for run in kept_out(runs(data, name))
        for p in run.predictions
        if p.label
    ]
    for low, high in pairwise((0.5, 0.7, 0.8, 1.0)):
        claimed, right = np.mean([pair for pair in answers if low < pair[0] <= high], axis=0)
        print(f"  people kept out, at a confidence near {claimed:.2f}: {right:.2f} right")
    for label, delays in splice_delays_s(data).items():
        print(f"  median delay to {label} over {len(delays)} splices: {median(delays):.1f} s")


def _report_check(data):
    print("muse-agent check on spliced minutes, beside the whole recordings")
    for name in ("muse/days-a", "muse/days-b", "muse/eyes"):
        for person, minutes in check_minutes(data, name).items():
            own = [run for run in runs(data, name) if run.person == person]
            closed, opened = ([run for run in own if run.truth == truth] for truth in LABELS)
            fed = (Pipeline(load_model(), "test").feed(Chunk(uv)) for uv in minutes)
            verdicts = [judge(guide(iter(one), lambda _: None, audible=False)) for one in fed]
            advice = sorted({line.split(".")[0] for v in verdicts for line in v.advice})
            print(
                f"  {person}: passes {sum(v.works for v in verdicts)} of {len(verdicts)}; state "
                f"closed for {state_share(closed, CLOSED):.0%} of closed time and "
                f"{state_share(opened, CLOSED):.0%} of open time. {'. '.join(advice)}"
            )


def report_alterations(data):
    print("altered signal: accuracy on muse/eyes, and false closings on muse/desk")
    before = runs(data, "muse/eyes")
    for name in list(ALTERATIONS)[1:]:
        after = runs(data, "muse/eyes", name)
        print(
            f"  {name}: {accuracy(after):.3f}, {answered(after):.0%} answered, "
            f"{flipped(before, after):.1%} of answers changed; "
            f"{closings(runs(data, 'muse/desk', name))} closings"
        )
