"""A simulated wearer who does what the set-up asks."""

from muse_agent.simulator.wearer import Wearer

_GESTURES = {"clench": "jaw_clench", "bite": "bite", "eyebrow_raise": "eyebrow_raise"}


class ObedientWearer(Wearer):
    def __init__(self, **options):
        super().__init__(**options)
        self._cue = None

    def follow(self, step, tone, cue):
        """Take the fields of a set-up's progress."""
        if cue == self._cue:
            return
        self._cue = cue
        if self.activity != "unworn":
            self.activity = "eyes_closed" if step == "eyes_closed" else "eyes_open"
        if tone == "act":
            self.make(_GESTURES[step])
