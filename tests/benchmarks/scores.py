"""The figures of docs/model-card.md, from other people's recordings."""

import sys

from tests.detectors import vendor_marks
from tests.model import eyes_scores
from tests.support import DATA

if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"The real recordings are not at {DATA}. Set MUSE_EDGE_DATA to their folder.")
    eyes_scores.report(DATA)
    vendor_marks.report(DATA / "muse/rest-language")
