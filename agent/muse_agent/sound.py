"""The tones that guide a wearer whose eyes are shut."""

import shutil
import subprocess
import sys
import tempfile
import threading
import wave
from pathlib import Path

import numpy as np

BEGIN_HZ, END_HZ = (880,), (660, 440)
# The notes of each tone that the set-up asks for. The page plays the same ones (setup.js).
SET_UP_HZ = {"step": (523, 784), "act": BEGIN_HZ, "trouble": (330, 330, 330), "end": END_HZ}
_RATE_HZ = 22_050
_NOTE_S = 0.2
# The players that come with macOS, PulseAudio, PipeWire and ALSA.
_PLAYERS = ("afplay", "paplay", "pw-play", "aplay")


def play(notes_hz: tuple[int, ...]) -> bool:
    """Play the notes and wait for their end. With no player, ring the bell and return False."""
    with tempfile.TemporaryDirectory() as directory:
        path = str(Path(directory, "tone.wav"))
        _write_wave(path, notes_hz)
        if sys.platform == "win32":
            import winsound

            winsound.PlaySound(path, winsound.SND_FILENAME)
            return True
        if any(_ran(player, path) for player in _PLAYERS if shutil.which(player)):
            return True
    print("\a", end="", file=sys.stderr, flush=True)
    return False


def start(notes_hz: tuple[int, ...]) -> None:
    """Play the notes in the background."""
    threading.Thread(target=play, args=(notes_hz,)).start()


def _write_wave(path: str, notes_hz: tuple[int, ...]) -> None:
    time_s = np.arange(int(_NOTE_S * _RATE_HZ)) / _RATE_HZ
    # Each note swells and fades. A click would startle, and the flinch would be recorded.
    notes = [np.hanning(len(time_s)) * np.sin(2 * np.pi * hz * time_s) for hz in notes_hz]
    with wave.open(path, "wb") as file:
        file.setparams((1, 2, _RATE_HZ, 0, "NONE", ""))
        file.writeframes((16_000 * np.concatenate(notes)).astype("<i2").tobytes())


def _ran(player: str, path: str) -> bool:
    try:
        command = [player, path]
        result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=5)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return result.returncode == 0
