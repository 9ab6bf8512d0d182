"""Puts packets back in the order of their 16-bit counter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

_MODULUS, _HALF = 2**16, 2**15
# A packet may arrive this many counter values late and still be used. The wait delays the stream
# only after a loss.
DEPTH = 8
# How many released counters are remembered, to tell a duplicate from a restart.
_MEMORY = 256
# A link would drop before it lost this many counter values in a row, so a longer leap forward means
# that the counter has restarted.
_LONGEST_LOSS = 1024
# Once a part has been missing from this many counters in a row, we stop waiting for it until it
# comes again.
_SILENT_AFTER = 8

Parts = list[bytes]
Release = Callable[[Parts, int | None, float | None], None]


@dataclass(slots=True)
class _Slot:
    parts: Parts
    arrival_s: float | None = None
    # Sets of parts are kept as bits, since they are compared for every packet.
    present: int = 0


class _Stray(NamedTuple):
    counter: int
    part: int
    data: bytes
    arrival_s: float | None


class Reorderer:
    """Releases each counter once, in order, when its parts (the channels) have come or are lost.

    A stream starts and ends with a counter that has all its parts, because channels do not start or
    stop together. A channel that stays silent is left out of that rule, so that the others still
    stream.

    Args:
        n_parts: How many packets share a counter.
        release: Called with three arguments. The first is a counter's parts, where a lost part is
            empty. The second is how many whole counters were lost just before, or None if that is
            unknown, as at the start or after a restart. The third is when the last part arrived.
        n_optional: How many further parts there may be. They are waited for only once they have
            come, and do not decide where a stream starts, ends or has lost a counter.
    """

    def __init__(self, n_parts: int, release: Release, n_optional: int = 0) -> None:
        self._n_parts = n_parts + n_optional
        self._required = self._awaited = 2**n_parts - 1
        self._heard = 0
        self._misses = [0] * self._n_parts
        self._release = release
        self._slots: dict[int, _Slot] = {}
        self._stray: _Stray | None = None
        self._next = self._newest = 0
        self._lost: int | None = None

    def add(self, counter: int, part: int, data: bytes, arrival_s: float | None) -> None:
        if not self._slots:
            self._anchor(counter)
        index = self._unwrap(counter)
        slot = self._slots.get(index)
        if slot is None and self._next <= index <= self._newest + 2 * DEPTH:
            slot = self._slots[index] = _Slot([b""] * self._n_parts)
            self._newest = max(self._newest, index)
        if slot is None or slot.parts[part] not in (b"", data):
            self._add_stray(_Stray(counter, part, data, arrival_s))
            return
        self._stray = None
        slot.parts[part], slot.arrival_s = data, arrival_s
        bit = 1 << part
        slot.present |= bit
        self._awaited |= bit
        self._heard |= bit
        self._misses[part] = 0
        if not self._awaited & ~slot.present or self._next < self._newest - DEPTH:
            self._advance(self._newest - DEPTH)

    def hurry(self) -> None:
        """Stop waiting for any packet whose own channel has since sent a later one."""
        if self._lost is None:
            return
        sent = 0
        for index in range(self._newest, self._next, -1):
            sent |= slot.present if (slot := self._slots.get(index)) else 0
            if not self._awaited & ~sent:
                self._advance(index)
                return

    def has_heard(self, part: int) -> bool:
        """Whether this part has come at all since the last `flush`."""
        return bool(self._heard >> part & 1)

    def flush(self) -> None:
        """End the stream: release what has come, and forget the counter."""
        if self._stray:
            self._jump()
        self._finish()
        self._awaited, self._heard, self._misses = self._required, 0, [0] * self._n_parts

    def _unwrap(self, counter: int) -> int:
        return self._next + (counter - self._next + _HALF) % _MODULUS - _HALF

    def _anchor(self, counter: int) -> None:
        # The first packet to come may have overtaken others.
        self._next, self._newest, self._lost = counter - DEPTH, counter, None

    def _add_stray(self, new: _Stray) -> None:
        """Handle a packet whose counter is far from the expected one.

        A single such packet is damaged or late. Two with nearby counters show that the counter has
        jumped.
        """
        old = self._stray
        if old and old[:3] == new[:3]:
            return
        if old and (new.counter - old.counter + DEPTH) % _MODULUS <= 2 * DEPTH:
            self._jump()
            self.add(*new)
        else:
            self._stray = new

    def _jump(self) -> None:
        assert self._stray
        stray, self._stray = self._stray, None
        index = self._unwrap(stray.counter)
        is_loss = DEPTH < index - self._newest - 1 <= _LONGEST_LOSS
        if is_loss:
            self._advance(self._newest + 1)
        self._finish()
        if is_loss and self._lost is not None:
            self._lost += index - DEPTH - self._next
            self._next, self._newest = index - DEPTH, index
            self._slots[index] = _Slot([b""] * self._n_parts)
        self.add(*stray)

    def _finish(self) -> None:
        whole = [index for index, slot in self._slots.items() if self._is_whole(slot)]
        self._advance(max(whole, default=self._next - 1) + 1)
        self._slots.clear()

    def _is_whole(self, slot: _Slot) -> bool:
        """Whether it has every required part that is not silent."""
        present = slot.present & self._required
        return bool(present) and not self._awaited & self._required & ~present

    def _advance(self, give_up_below: int) -> None:
        # A stream's first counter is released when the next counter's packet arrives, and takes
        # that packet's arrival time. If we had to wait for a lost packet, that time would be too
        # late and the clock would take minutes to recover, so the counter keeps its own time.
        newest = self._slots.get(self._newest) if self._lost is None else None
        while self._slots:
            slot = self._slots.get(self._next)
            is_ready = slot is not None and not self._awaited & ~slot.present
            if not is_ready and self._next >= give_up_below:
                return
            usable = slot if slot and slot.present & self._required else None
            if usable and not is_ready:
                self._count_misses(usable)
            if usable and (self._lost is not None or self._is_whole(usable)):
                timed = newest if newest and self._newest - self._next <= 1 else usable
                self._release(usable.parts, self._lost, timed.arrival_s)
                self._lost = 0
            else:
                # Keep an empty slot, so that this counter's late packets do not look like a
                # restart.
                self._slots.setdefault(self._next, _Slot([b""] * self._n_parts))
                if self._lost is not None:
                    self._lost += 1
            self._slots.pop(self._next - _MEMORY, None)
            self._next += 1

    def _count_misses(self, slot: _Slot) -> None:
        for part, data in enumerate(slot.parts):
            self._misses[part] += not data
            if self._misses[part] >= _SILENT_AFTER:
                self._awaited &= ~(1 << part)
