"""Whose each real Muse recording is, and who was held out when the gestures' rules were tuned."""

import re
from collections import defaultdict

import numpy as np

from muse_agent.recordings import open_recording
from muse_agent.samples import CHANNELS

# The first pattern that matches a recording's path names its wearer.
_WEARERS = [
    r".*(games).p3",
    r"everyday/\w+/(\w+-\d)_",
    r"everyday/([\w-]+)/",
    r"((?:athena-days|desk)/p\d)",
    r"(eyes/\w+)_E[CO]",
    r"(mental-state/subject\w)",
    r"(rest-language/\d+)",
    r"(trials)/\w+/(s\d)",
    r"(cued-blinks)/\w+(\d)",
    r"(days-\w)/",
]
_HELD_OUT = re.compile(
    r"desk/p1|athena-days/p[37]|eyes/(C_|B_09)|rest-language/0[456]|mental-state/subject[cd]"
    r"|phone-[1248]|prompts-[12]|days-b|trials/s[34]|cued-blinks/3"
)


def is_held_out(wearer):
    return bool(_HELD_OUT.match(wearer))


def recordings(data):
    """The paths of each wearer's recordings in which nobody was asked for one of the gestures."""
    folder, found = data / "muse", defaultdict(list)
    for path in sorted([*folder.rglob("*.gz"), *folder.rglob("*.zip")]):
        name = path.relative_to(folder).as_posix()
        if match := next(filter(None, (re.match(each, name) for each in _WEARERS)), None):
            found["/".join(match.groups())].append(path)
    return found


def chunks(path):
    return list(open_recording(path, CHANNELS).chunks())


def joined_uv(recordings_chunks):
    """Recordings end to end, each moved to zero so that the joins make no large step."""
    each_uv = (np.hstack([chunk.uv for chunk in chunks]) for chunks in recordings_chunks)
    return np.hstack([uv - np.nanmedian(uv, axis=1, keepdims=True) for uv in each_uv])
