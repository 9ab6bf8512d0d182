"""Leads the wearer through the blocks.

Time is counted in samples received, so the cues wait whenever the signal stalls.
"""

import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager

import click

from muse_agent import sound
from muse_agent.dsp.concealment import Concealer
from muse_agent.dsp.contact import is_worn
from muse_agent.dsp.iir import STANDARD_FILTER
from muse_agent.dsp.recent import RecentSignal
from muse_agent.errors import MuseError
from muse_agent.messages import Contact, Quality
from muse_agent.processors.contact import judge_contact
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk
from muse_agent.viewers.advice import fit_hint
from muse_training.calibration.plan import RATINGS, Plan

FIT_STEADY_S = 3
# Some foreheads never give a good contact, so after this long "worn" is enough.
FIT_PERFECT_S = 20
FIT_PATIENCE_S = 90
REFIT_PATIENCE_S = 30
MAX_ATTEMPTS = 3
# The headband counts as taken off after this long without contact. Less may be only a nudge.
_OFF_S = 2
_MIN_WORN_SHARE = 0.75


def say(text: str = "") -> None:
    click.echo(text, err=True)


class Listener:
    """A stream of raw EEG, taken a second at a time, and its contact as the agent judges it."""

    def __init__(self, chunks: Iterator[Chunk]) -> None:
        self.contact: dict[str, Contact] = {}
        self.worn = False
        self._recent = RecentSignal(STANDARD_FILTER, len(CHANNELS), 4 * RATE_HZ, "float")
        self.lost_s = 0.0
        self._chunks = chunks
        self._concealer = Concealer()
        self._rest: Chunk | None = None
        self._next_s: float | None = None

    def second(self) -> list[Chunk]:
        """The next second of signal as it was received, with NaN for what was lost."""
        pieces, wanted = [], RATE_HZ
        while wanted:
            chunk = self._rest or next(self._chunks)
            piece = Chunk(chunk.uv[:, :wanted], chunk.time_s, chunk.gap)
            count = piece.uv.shape[1]
            if piece.gap and piece.time_s is not None and self._next_s is not None:
                self.lost_s += max(0.0, piece.time_s - self._next_s)
            for whole in self._concealer.feed(piece):
                if whole.gap:
                    self._recent.reset()
                self._recent.extend(whole.uv, whole.holes)
            self._next_s = None if piece.time_s is None else piece.time_s + count / RATE_HZ
            left = chunk.uv[:, count:]
            self._rest = Chunk(left, self._next_s) if left.size else None
            pieces.append(piece)
            wanted -= count
        self.contact = judge_contact(self._recent, CHANNELS)
        self.worn = bool(self.contact) and is_worn(self.contact)
        return pieces


class Calibration:
    """Guides the wearer. It prints to standard error, and reads ratings from standard input.

    Args:
        eeg: Opens a stream that begins now. Each block has its own, so none holds stale signal.
    """

    def __init__(
        self, plan: Plan, eeg: Callable[[], Generator[Chunk, None, None]], audible: bool
    ) -> None:
        self._plan, self._eeg, self._audible = plan, eeg, audible
        self._terminal = sys.stderr.isatty()

    def check_fit(self) -> None:
        """Give advice until the headband fits. Raises MuseError if it is never put on."""
        say("Checking the fit. Sit still.")
        advice, good_s, worn_s = "", 0, 0
        with self._listening() as signal:
            for elapsed_s in range(FIT_PATIENCE_S):
                signal.second()
                if not (contact := signal.contact):
                    continue
                worn_s = worn_s + 1 if signal.worn else 0
                good_s = good_s + 1 if set(contact.values()) == {"good"} else 0
                quality = Quality(id="", time=None, sample=0, worn=signal.worn, contact=contact)
                if advice != (advice := fit_hint(quality)):
                    say(f"  {advice}")
                if good_s >= FIT_STEADY_S:
                    return
                if worn_s >= FIT_STEADY_S and elapsed_s >= FIT_PERFECT_S:
                    say("  The fit is not perfect, but will do.")
                    return
        raise MuseError(
            f"the headband had no steady contact in {FIT_PATIENCE_S} s. "
            "Put it on, dampen the skin under the electrodes, and try again."
        )

    def refit(self) -> bool:
        """Have the headband taken off and put back. False if the signal shows that it stayed on."""
        say("\nHalfway. Take the headband off for a few seconds, leaving it switched on.")
        off_s = 0
        with self._listening() as signal:
            for _ in range(REFIT_PATIENCE_S):
                signal.second()
                off_s = off_s + 1 if signal.contact and not signal.worn else 0
                if off_s >= _OFF_S:
                    break
            else:
                say("  It seems to have stayed on, so the rest counts as the same fit.")
                return False
        say("Now put it back on.")
        self.check_fit()
        return True

    def explain(self, n_blocks: int) -> None:
        """Say what is coming, and play the tones once."""
        plan = self._plan
        minutes = max(1, round(n_blocks / len(plan.names) * plan.round_s / 60))
        say(f"\n{n_blocks} blocks of {plan.block_s} s follow, about {minutes} min in all.")
        say("Keep your head and jaw still. Ctrl-C stops, and keeps the finished blocks.")
        if self._audible:
            say("One high tone begins a block. Two falling tones end it: look at the screen then.")
            if not (sound.play(sound.BEGIN_HZ) and sound.play(sound.END_HZ)):
                say("No sound player works here, so the terminal's bell rings instead.")

    def block(self, cue: str, heading: str) -> tuple[list[Chunk], str]:
        """Record one block, and return its signal and label. A spoilt block is cued again."""
        for _ in range(MAX_ATTEMPTS):
            if chunks := self._attempt(cue, heading):
                return chunks, _ask_rating(cue) if self._plan.rated else cue
            say("  Contact or signal was lost for too long, so that one will be repeated.")
            self.check_fit()
        raise MuseError(
            f"the signal was lost in {MAX_ATTEMPTS} blocks in a row. "
            "Tighten the headband, move closer to the receiver, and try again."
        )

    def _attempt(self, cue: str, heading: str) -> list[Chunk] | None:
        plan, chunks, worn_s = self._plan, [], 0
        with self._listening() as signal:
            say(f"\n{heading}: {click.style(cue, bold=True)}")
            for _ in self._count(signal, plan.countdown_s, "Get ready"):
                pass
            signal.lost_s = 0.0
            self._sound(sound.BEGIN_HZ)
            for second in self._count(signal, plan.block_s, f"Now: {cue}"):
                chunks += second
                worn_s += signal.worn
            self._sound(sound.END_HZ)
            if worn_s < _MIN_WORN_SHARE * (plan.block_s + signal.lost_s):
                return None
            for _ in self._count(signal, plan.rest_s * plan.rated, "Rest"):
                pass
        return chunks

    def _count(self, signal: Listener, seconds: int, text: str) -> Iterator[list[Chunk]]:
        """Count down: in place on a terminal, as one plain line otherwise."""
        for left_s in range(seconds, 0, -1):
            if self._terminal:
                click.echo(f"\r  {text} ({left_s} s)  \b", nl=False, err=True)
            elif left_s == seconds:
                say(f"  {text} ({left_s} s)")
            yield signal.second()
        if self._terminal and seconds:
            say(f"\r  {text}{' ' * 9}")

    @contextmanager
    def _listening(self) -> Iterator[Listener]:
        with closing(self._eeg()) as chunks:
            yield Listener(chunks)

    def _sound(self, notes_hz: tuple[int, ...]) -> None:
        if self._audible:
            sound.start(notes_hz)


def _ask_rating(cue: str) -> str:
    text = f"  Rate {cue} from {RATINGS[0]} (lowest) to {RATINGS[-1]} (highest)"
    rating: str = click.prompt(text, type=click.Choice(RATINGS), show_choices=False, err=True)
    return rating
