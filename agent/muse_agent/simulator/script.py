"""What the demo's simulated wearer does, round and round."""

from collections.abc import Iterator
from itertools import count

from muse_agent.samples import RATE_HZ, Chunk
from muse_agent.simulator.wearer import Activity, Gesture, Wearer

LENGTH_S = 40
# Every few rounds the headband stays off this much longer, which ends a wearing.
_ROUNDS, _BREAK_S = 4, 20
_ACTIVITIES: dict[int, Activity] = {0: "eyes_open", 8: "eyes_closed", 22: "eyes_open", 34: "unworn"}
_GESTURES: dict[int, Gesture] = {
    2: "blink",
    4: "double_blink",
    6: "bite",
    22: "blink",
    24: "blink",
    27: "eyebrow_raise",
    30: "jaw_clench",
}


def _in_round(second: int) -> int:
    """The second within the script. Every few rounds, the last (unworn) second lasts longer."""
    second %= _ROUNDS * LENGTH_S + _BREAK_S
    return (
        min(second, LENGTH_S - 1)
        if second < LENGTH_S + _BREAK_S
        else (second - _BREAK_S) % LENGTH_S
    )


def doing(second: int) -> str:
    """What happens in that second of the script, in words."""
    second = _in_round(second)
    activity = _ACTIVITIES[max(start for start in _ACTIVITIES if start <= second)]
    return ", ".join(filter(None, [activity, _GESTURES.get(second)])).replace("_", " ")


def signal() -> Iterator[Chunk]:
    wearer = Wearer(blinks=False)
    for second in map(_in_round, count()):
        wearer.activity = _ACTIVITIES.get(second, wearer.activity)
        if gesture := _GESTURES.get(second):
            wearer.make(gesture)
        samples = 0
        while samples < RATE_HZ:
            yield (chunk := next(wearer))
            samples += chunk.uv.shape[1]
