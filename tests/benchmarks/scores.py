"""The figures of the model card and the pages on gestures and calibration, from real recordings."""

import logging
import sys

from tests.benchmarks import gesture_scores
from tests.evaluation import personal_scores
from tests.model import eyes_scores
from tests.processors import feedback_scores, vendor_marks
from tests.support import DATA

PARTS = {
    "eyes": eyes_scores.report,
    "set-up": eyes_scores.report_set_up,
    "gestures": gesture_scores.main,
    "blinks": lambda data: vendor_marks.report(data / "muse/rest-language"),
    "personal": personal_scores.main,
    "feedback": feedback_scores.main,
    "altered": eyes_scores.report_alterations,
}

if __name__ == "__main__":
    names = sys.argv[1:] or PARTS
    if not set(names) <= PARTS.keys():
        sys.exit(f"The parts are {', '.join(PARTS)}. Name some, or none for all.")
    if not DATA.is_dir():
        sys.exit(f"The real recordings are not at {DATA}. Set MUSE_EDGE_DATA to their folder.")
    # The readers warn of each damaged file.
    logging.disable(logging.WARNING)
    for name in names:
        print(f"\n== {name}", flush=True)
        PARTS[name](DATA)
