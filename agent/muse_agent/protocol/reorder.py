"""Puts packets back in the order of their 16-bit counter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

_MODULUS, _HALF = 2**16, 2**15
# How many counters a packet may be overtaken by. This delays the stream only after a loss.
DEPTH = 8
# How many released counters are remembered, to tell a duplicate from a restart.
_MEMORY = 256
# No link survives the loss of this many, so a longer leap forward is a restart.
_LONGEST_LOSS = 1024

Parts = list[bytes]
Release = Callable[[Parts, int | None, float | None], None]


@dataclass(slots=True)
class _Slot:
    parts: Parts
    arrival_s: float | None = None


class _Stray(NamedTuple):
    counter: int
    part: int
    data: bytes
    arrival_s: float | None


class Reorderer:
    """Releases each counter once, in order, when its parts (the channels) have come or are lost.

    A stream starts and ends with a whole counter, since channels do not start or stop together.

    Args:
        n_parts: How many packets share a counter.
        release: Called with a counter's parts, empty for a lost one; with how many counters were
            lost whole just before it, None if that is unknown, as at the start or after a
            restart; and with when its last part came.
    """

    def __init__(self, n_parts: int, release: Release) -> None:
        self._n_parts = n_parts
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
        if all(slot.parts) or self._next < self._newest - DEPTH:
            self._advance(self._newest - DEPTH)

    def flush(self) -> None:
        """End the stream: release what has come, and forget the counter."""
        if self._stray:
            self._jump()
        self._finish()

    def _unwrap(self, counter: int) -> int:
        return self._next + (counter - self._next + _HALF) % _MODULUS - _HALF

    def _anchor(self, counter: int) -> None:
        # The first packet to come may have overtaken others.
        self._next, self._newest, self._lost = counter - DEPTH, counter, None

    def _add_stray(self, new: _Stray) -> None:
        """One packet far from the count is damage or a latecomer; two that agree are a jump."""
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
        whole = [index for index, slot in self._slots.items() if all(slot.parts)]
        self._advance(max(whole, default=self._next))
        self._slots.clear()

    def _advance(self, give_up_below: int) -> None:
        # The counters that start a stream are timed together, by the packet that releases them.
        first = self._slots.get(self._newest) if self._lost is None else None
        while self._slots:
            slot = self._slots.get(self._next)
            whole = slot is not None and all(slot.parts)
            if not whole and self._next >= give_up_below:
                return
            if slot and (whole or (self._lost is not None and any(slot.parts))):
                self._release(slot.parts, self._lost, (first or slot).arrival_s)
                self._lost = 0
            else:
                # Remembered, so that its latecomers are not taken for a restart.
                self._slots.setdefault(self._next, _Slot([b""] * self._n_parts))
                if self._lost is not None:
                    self._lost += 1
            self._slots.pop(self._next - _MEMORY, None)
            self._next += 1
