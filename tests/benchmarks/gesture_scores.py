"""The figures of docs/gestures.md, from other people's recordings."""

import logging
import re
from collections import Counter

from muse_agent.errors import RecordingError
from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS, RATE_HZ
from tests.processors import gesture_trials as real
from tests.processors.gesture_trials import GESTURES, LAST_TUNED_TRIAL
from tests.support import DATA

# Every Muse recording in which nobody was asked for one of the gestures.
UNASKED = ("muse/*/*", "files/*", "captures/*/*.tsv", "pulse/athena*", "faults/recordings/*")
HELD_OUT = re.compile(
    r"desk/p0_.*-(11\.39|11\.[45]|12\.)|desk/p1_.*-14\.2|eyes/C_|rest-language/0[56]|subjectd"
    r"|days-a/2022092|days-b/20251115|blink_3"
)
SENSITIVITIES = (1.0, 2.0)
HOST = "muse/desk/p0_2020-11-23-11.44.52.csv.gz"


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


def _unasked(data):
    """The name and chunks of each recording, less the files that are there to be refused."""
    for path in sorted(path for pattern in UNASKED for path in data.glob(pattern)):
        if path.parent.name != "gestures" and path.stem not in ("labels", "expected"):
            try:
                chunks = list(open_recording(path, CHANNELS).chunks())
            except RecordingError:
                continue
            yield path.relative_to(data).as_posix(), chunks


def report_false_alarms(data):
    hours, counts = Counter(), Counter()
    for name, chunks in _unasked(data):
        parts = ["all"] + ["held out"] * bool(HELD_OUT.search(name)) + ["desk"] * ("desk/" in name)
        for sensitivity in SENSITIVITIES:
            found, samples = real.detect(chunks, sensitivity)
            counts.update((sensitivity, part, kind) for part in parts for kind, _, _ in found)
            if sensitivity == 1:
                hours.update(dict.fromkeys(parts, samples / RATE_HZ / 3600))
                for kind, at, _ in found:
                    if kind in GESTURES:
                        print(f"false {kind}: {name} at {at / RATE_HZ:.0f} s")
                if "cued-blinks" in name:
                    print(f"{name}, 50 single blinks: {dict(Counter(f[0] for f in found))}")
    for sensitivity in SENSITIVITIES:
        for part, length in hours.items():
            kinds = (*GESTURES, "double_blink")
            text = ", ".join(f"{kind} {counts[sensitivity, part, kind]}" for kind in kinds)
            print(f"unasked, sensitivity {sensitivity}, {part}, {length:.2f} h: {text}")


def main(data=DATA):
    # The readers warn of each damaged file.
    logging.getLogger("muse_agent").setLevel(logging.ERROR)
    report_trials(data)
    report_false_alarms(data)


if __name__ == "__main__":
    main()
