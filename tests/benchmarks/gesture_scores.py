"""The figures of docs/gestures.md, from other people's recordings."""

import csv
import logging
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from muse_agent.enrolment.gestures import fit_gesture, listen
from muse_agent.messages import Gesture, Quality
from muse_agent.processors.face.rules import Matcher, Rule
from muse_agent.samples import RATE_HZ, Chunk
from tests.processors import gesture_trials as real
from tests.processors import people
from tests.processors.gesture_trials import GESTURES, LAST_TUNED_TRIAL
from tests.processors.vendor_marks import count_matches
from tests.support import DATA

HOST = "muse/desk/p0_2020-11-23-11.44.52.csv.gz"
HOUR = 3600 * RATE_HZ
# The set-up sees a wearer's signal up to the first of these, and the test takes what follows.
SETUP_END, TEST_END = 86 * RATE_HZ, 132 * RATE_HZ
SETUPS = [*product(GESTURES, (1, 0.3)), ("bite", 0.15), ("eyebrow_raise", 0.15)]


def _describe(score, each):
    held_out = [trial.number for trial in each if trial.number > LAST_TUNED_TRIAL]
    return (
        f"{len(score.caught)} of {len(each)}"
        f" (held out: {len(set(held_out) & set(score.caught))} of {len(held_out)}),"
        f" slowest {score.slowest_s:.2f} s, other messages {dict(score.others)}"
    )


def report_trials(data):
    host_uv = real.read(data / HOST)
    settings = {
        "between mirrored rest": real.mirrored,
        "spliced into desk work": lambda trial: real.spliced(trial, host_uv),
        "all signal halved": lambda trial: real.scaled(real.mirrored(trial), 0.5),
        "all signal doubled": lambda trial: real.scaled(real.mirrored(trial), 2),
        "act halved": lambda trial: real.act_scaled(real.mirrored(trial), 0.5),
        "act doubled": lambda trial: real.act_scaled(real.mirrored(trial), 2),
        "5 % lost singly": lambda trial: real.lossy(real.mirrored(trial), 0.05),
        "5 % lost in fours": lambda trial: real.lossy(real.mirrored(trial), 0.05, burst=4),
    }
    for gesture in (*GESTURES, "blink"):
        each = real.trials(data, gesture)
        scores = {name: real.score(gesture, map(way, each)) for name, way in settings.items()}
        scores["end to end"] = real.score_joined(gesture, each)
        if gesture in GESTURES:
            halved = map(settings["act halved"], each)
            scores["act halved, sensitivity 2"] = real.score(gesture, halved, 2.0)
        for name, score in scores.items():
            print(f"{gesture}, {name}: {_describe(score, each)}")


@dataclass
class Wearer:
    name: str
    paths: list
    chunks: list

    def __post_init__(self):
        self.group = "held out" if people.is_held_out(self.name) else "tuned on"
        self.uv = people.joined_uv(self.chunks)


def report_false_gestures(wearers):
    hours, counts = Counter(), Counter()
    for wearer in wearers:
        for path, chunks in zip(wearer.paths, wearer.chunks, strict=True):
            groups = [wearer.group, *(name for name in ("desk", "everyday") if name in path.parts)]
            for sensitivity in 1, 2:
                found, samples = real.detect(chunks, sensitivity)
                for group in groups:
                    hours[sensitivity, group] += samples / HOUR
                    counts.update((sensitivity, group, kind) for kind, _, _ in found)
                for kind, at, _ in found:
                    if kind in GESTURES and sensitivity == 1:
                        print(f"false {kind}: {wearer.name}, {path.name} at {at / RATE_HZ:.0f} s")
    print("people:", dict(Counter(wearer.group for wearer in wearers)))
    for (sensitivity, group), length in sorted(hours.items()):
        text = ", ".join(
            f"{k} {counts[sensitivity, group, k]}" for k in (*GESTURES, "double_blink")
        )
        print(f"unasked, sensitivity {sensitivity}, {group}, {length:.2f} h: {text}")


def _outcomes(uv, placed, kind, parts=None):
    """For each trial, whether it gave its gesture and no other, and whether `quality` warned."""
    messages = real.face_pipeline(parts=parts).feed(Chunk(uv))
    qualities = [m for m in messages if isinstance(m, Quality)]
    for trial in placed:
        near = range(trial.start - RATE_HZ // 4, trial.end + RATE_HZ // 2)
        given = [m.gesture for m in messages if isinstance(m, Gesture) and m.sample in near]
        before = [m for m in qualities if m.sample <= trial.start][-1:]
        yield given == [kind], any(kind in m.unheard or not m.worn for m in before)


def _shares(outcomes):
    """The share caught: in all, while `quality` gave no warning, and while it gave one."""
    cases = {"all": (False, True), "no warning": (False,), "warned": (True,)}
    caught = {name: [c for c, warned in outcomes if warned in case] for name, case in cases.items()}
    return ", ".join(f"{name} {np.mean(c):.0%} of {len(c)}" for name, c in caught.items() if c)


def report_without_setup(data, hosts):
    for kind in GESTURES:
        unseen = real.trials(data, kind)[LAST_TUNED_TRIAL:]
        for strength in 1, 0.5, 0.3:
            outcomes = defaultdict(list)
            for host in hosts:
                test = real.added(host.uv[:, SETUP_END:], unseen, strength)
                outcomes[host.group] += _outcomes(*test, kind)
            for group, each in sorted(outcomes.items()):
                print(f"no set-up, {kind} at {strength}, {group}: {_shares(each)}")


def _bursts(wearer):
    """The bursts of each stretch without a gap, and the hours, of all that the set-up never saw."""
    bursts, samples, seen = [], 0, SETUP_END
    for chunks in wearer.chunks:
        starts = [n for n, chunk in enumerate(chunks) if n == 0 or chunk.gap]
        for start, stop in pairwise([*starts, None]):
            uv = np.hstack([chunk.uv for chunk in chunks[start:stop]])
            uv, seen = uv[:, seen:], max(0, seen - uv.shape[1])
            bursts.append(listen(uv).bursts)
            samples += uv.shape[1]
    return bursts, samples / HOUR


def _false_and_hours(kind, part, bursts, hours):
    rules = {kind: Rule(kind, part)}
    return np.array([sum(sum(map(Matcher(rules).gives_gesture, each)) for each in bursts), hours])


def _set_up(kind, host, five, strength, start):
    """The gestures lie in the host's signal from `start` on. The rest is the ordinary activity."""
    five_uv, _ = real.added(host.uv[:, start:], five, strength)
    taken = slice(start, start + five_uv.shape[1])
    return fit_gesture(kind, five_uv, np.delete(host.uv[:, :SETUP_END], taken, axis=1))


def report_with_setup(data, hosts, cases=SETUPS):
    """Each wearer sets up four times, with other trials and signal, and is tested later on."""
    later = {host.name: _bursts(host) for host in hosts}
    desk = [name for name in later if name.startswith("desk")]
    for kind, strength in cases:
        trials = real.trials(data, kind)
        outcomes, verdicts, false = defaultdict(list), defaultdict(Counter), defaultdict(int)
        for host, first in product(hosts, range(0, LAST_TUNED_TRIAL, 5)):
            part = _set_up(kind, host, trials[first : first + 5], strength, 4 * first * RATE_HZ)
            verdict = "twice" if part.twice else part.verdict
            if verdict == "try_again" and "Contact is poor" in part.reason:
                verdict = "adjust the fit"
            verdicts[host.group][verdict] += 1
            if part.usable:
                key = host.group, verdict
                outcomes[key] += _test(kind, part, host, trials[LAST_TUNED_TRIAL:], strength)
                for place, name in ("own", host.name), *(("desk", name) for name in desk):
                    false[key, place] += _false_and_hours(kind, part, *later[name])
        for group, counts in sorted(verdicts.items()):
            print(f"set-up, {kind} at {strength}, {group}: {dict(counts)}")
            for key in sorted(key for key in outcomes if key[0] == group):
                own, at_desk = (np.divide(*false[key, place]) for place in ("own", "desk"))
                print(
                    f"    {key[1]}: {_shares(outcomes[key])};"
                    f" false an hour: {at_desk:.2f} at a desk, {own:.2f} in their own signal"
                )


def _test(kind, part, host, trials, strength):
    host_uv = host.uv[:, SETUP_END:]
    if not part.twice:
        return _outcomes(*real.added(host_uv, trials, strength), kind, {kind: part})
    outcomes = []
    for n in range(0, len(trials), 2):
        uv, pair = real.added(host_uv[:, 4 * n * RATE_HZ :], trials[n : n + 2], strength, 2.5)
        outcomes += _outcomes(uv, pair[1:], kind, {kind: part})
    return outcomes


def report_refusals(data, wearers):
    """Set-ups from recordings that hold no gesture, or another one. None should be usable."""
    usable, tried = Counter(), Counter()
    for wearer in wearers:
        cases = [("no gesture", None, people.joined_uv([chunks])) for chunks in wearer.chunks]
        if wearer.uv.shape[1] >= SETUP_END:
            cases += [
                ("another kind", made, real.added(wearer.uv, real.trials(data, made)[-5:], s)[0])
                for made in (*GESTURES, "blink")
                for s in (1, 0.3)
            ]
        for case, made, uv in cases:
            for kind in set(GESTURES) - {made}:
                tried[case, wearer.group] += 1
                if fit_gesture(kind, uv, None).usable:
                    usable[case, wearer.group] += 1
                    print(f"accepted as {kind}: {made or case} of {wearer.name}")
    for key, count in sorted(tried.items()):
        print(f"set-up from {', '.join(key)}: {usable[key]} of {count} accepted")


def report_blinks(data):
    with (data / "muse/everyday/marks.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["file"].startswith("firm-blinks/b")]
    marks = [float(row["second"]) * RATE_HZ for row in rows]
    for pattern in "cued-blinks/*", "everyday/firm-blinks/*", "everyday/moving/*":
        for path in sorted((data / "muse").glob(pattern)):
            found, _ = real.detect(people.chunks(path))
            print(f"{path.parent.name}/{path.name}: {dict(Counter(f[0] for f in found))}")
            if path.name == "b.csv.gz":
                blinks = [at for name, at, _ in found if name == "blink"]
                print(f"    {count_matches(blinks, marks, RATE_HZ / 4)} of {len(marks)} marked")


def load_wearers(data):
    return [
        Wearer(name, paths, [people.chunks(path) for path in paths])
        for name, paths in people.recordings(data).items()
    ]


def main(data=DATA):
    # The readers warn of each damaged file.
    logging.getLogger("muse_agent").setLevel(logging.ERROR)
    wearers = load_wearers(data)
    # These two were told to move or to blink all the time.
    hosts = [
        wearer
        for wearer in wearers
        if wearer.uv.shape[1] >= TEST_END and not wearer.name.startswith(("moving", "cued"))
    ]
    report_trials(data)
    report_blinks(data)
    report_false_gestures(wearers)
    print("people to whom gestures are added:", dict(Counter(host.group for host in hosts)))
    report_without_setup(data, hosts)
    report_with_setup(data, hosts)
    report_refusals(data, wearers)


if __name__ == "__main__":
    main()
