"""Our events and contact beside what the vendor's SDK wrote into Mind Monitor's files."""

import csv
import io
import zipfile
from collections import Counter
from dataclasses import dataclass, field

from muse_agent.messages import Event, Quality
from muse_agent.model.runner import load_model
from muse_agent.pipeline import Pipeline
from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS, RATE_HZ

GROUPS = {"rest-language": "0*.zip", "games": "games_*.zip"}
MARKS = {"/muse/elements/blink": "blink", "/muse/elements/jaw_clench": "jaw_clench"}
# The vendor marks a clench all the while it lasts, and we stamp its peak.
TOLERANCE_S = {"blink": 0.5, "jaw_clench": 1.0}


@dataclass
class Agreement:
    """Counts by event type, and of (the vendor's HSI, our contact) by second and electrode."""

    theirs: Counter = field(default_factory=Counter)
    ours: Counter = field(default_factory=Counter)
    matched: Counter = field(default_factory=Counter)
    contact: Counter = field(default_factory=Counter)

    def f1(self, kind):
        return 2 * self.matched[kind] / (self.ours[kind] + self.theirs[kind])


def read_marks(path):
    """The sample number of each mark by type, and each sample's four HSI values."""
    marks, fit = {kind: [] for kind in TOLERANCE_S}, []
    with zipfile.ZipFile(path) as archive, archive.open(archive.namelist()[0]) as file:
        rows = csv.reader(io.TextIOWrapper(file))
        header = next(rows)
        raw, hsi, elements = map(header.index, ("RAW_TP9", "HSI_TP9", "Elements"))
        for row in rows:
            if row[raw]:
                fit.append(row[hsi : hsi + 4])
            elif row[elements] in MARKS:
                marks[MARKS[row[elements]]].append(len(fit))
    return marks, fit


def count_matches(ours, theirs, tolerance):
    """The most pairs within `tolerance` that use each of two sorted lists' members once."""
    i = matched = 0
    for mark in theirs:
        while i < len(ours) and ours[i] < mark - tolerance:
            i += 1
        if i < len(ours) and ours[i] <= mark + tolerance:
            i, matched = i + 1, matched + 1
    return matched


def compare(paths):
    agreement = Agreement()
    for path in paths:
        marks, fit = read_marks(path)
        pipeline = Pipeline(load_model(), "test")
        messages = [m for c in open_recording(path, CHANNELS).chunks() for m in pipeline.feed(c)]
        assert pipeline.sample == len(fit), path
        for kind, theirs in marks.items():
            ours = [m.sample for m in messages if isinstance(m, Event) and m.event_type == kind]
            agreement.ours[kind] += len(ours)
            agreement.theirs[kind] += len(theirs)
            agreement.matched[kind] += count_matches(ours, theirs, TOLERANCE_S[kind] * RATE_HZ)
        for quality in (m for m in messages if isinstance(m, Quality)):
            for channel, hsi in zip(CHANNELS, fit[quality.sample - 1], strict=True):
                agreement.contact[int(float(hsi)), quality.contact[channel]] += 1
    return agreement


def report(folder):
    contact = Counter()
    for group, pattern in GROUPS.items():
        found = compare(sorted(folder.glob(pattern)))
        contact += found.contact
        for kind in found.theirs:
            counts = (
                f"vendor {found.theirs[kind]}, ours {found.ours[kind]}, both {found.matched[kind]}"
            )
            score = f", F1 {found.f1(kind):.3f}" if found.theirs[kind] else ""
            print(f"{group} {kind}: {counts}{score}")
    for hsi in sorted({hsi for hsi, _ in contact}):
        print(f"HSI {hsi}:", ", ".join(f"{c} {contact[hsi, c]}" for c in ("good", "fair", "bad")))
