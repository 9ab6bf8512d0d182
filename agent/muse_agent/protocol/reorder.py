"""Puts packets back in the order of their 16-bit counter."""

from collections.abc import Callable

_MODULUS = 2**16
# How many counters a packet may be overtaken by. This delays the stream only after a loss.
DEPTH = 8
# How many released counters are remembered, to tell a duplicate from a restart.
_MEMORY = 256
# No link survives the loss of this many, so a longer leap forward is a restart.
_LONGEST_LOSS = 1024

Parts = list[bytes | None]


class Reorderer:
    """Releases each counter once, in order, when all of its parts (the channels) have come.

    Args:
        n_parts: How many packets share a counter.
        release: Called with a counter's parts, joined, and with how many counters were lost
            just before it: None if that is unknown, as at the start or after a restart.
    """

    def __init__(self, n_parts: int, release: Callable[[bytes, int | None], None]) -> None:
        self._n_parts = n_parts
        self._release = release
        self._slots: dict[int, Parts] = {}
        self._stray: tuple[int, int, bytes] | None = None
        self._next = self._newest = 0
        self._lost: int | None = None

    def add(self, counter: int, part: int, data: bytes) -> None:
        if not self._slots:
            self._anchor(counter)
        index = self._unwrap(counter)
        parts = self._slots.get(index)
        if parts is None and self._next <= index <= self._newest + 2 * DEPTH:
            parts = self._slots[index] = [None] * self._n_parts
            self._newest = max(self._newest, index)
        if parts is None or parts[part] not in (None, data):
            self._add_stray(counter, part, data)
            return
        self._stray = None
        parts[part] = data
        self._advance(self._newest - DEPTH)

    def flush(self) -> None:
        """End the stream: release what is complete, and forget the counter."""
        if self._stray:
            self._jump()
        self._advance(self._newest + 1)
        self._slots.clear()

    def _unwrap(self, counter: int) -> int:
        return self._next + (counter - self._next + _MODULUS // 2) % _MODULUS - _MODULUS // 2

    def _anchor(self, counter: int) -> None:
        # The first packet to come may have overtaken others.
        self._next, self._newest, self._lost = counter - DEPTH, counter, None

    def _add_stray(self, counter: int, part: int, data: bytes) -> None:
        """One packet far from the count is damage or a latecomer; two that agree are a jump."""
        stray = self._stray
        if stray == (counter, part, data):
            return
        if stray and (counter - stray[0] + DEPTH) % _MODULUS <= 2 * DEPTH:
            self._jump()
            self.add(counter, part, data)
        else:
            self._stray = counter, part, data

    def _jump(self) -> None:
        assert self._stray
        stray, self._stray = self._stray, None
        self._advance(self._newest + 1)
        index = self._unwrap(stray[0])
        self._slots.clear()
        if DEPTH < index - self._next <= _LONGEST_LOSS and self._lost is not None:
            self._lost += index - DEPTH - self._next
            self._next, self._newest = index - DEPTH, index
            self._slots[index] = [None] * self._n_parts
        self.add(*stray)

    def _advance(self, give_up_below: int) -> None:
        while self._slots:
            parts = self._slots.get(self._next)
            if parts is not None and None not in parts:
                self._release(b"".join(parts), self._lost)  # type: ignore[arg-type]
                self._lost = 0
            elif self._next >= give_up_below:
                return
            else:
                # Remembered, so that its latecomers are not taken for a restart.
                self._slots.setdefault(self._next, [None] * self._n_parts)
                if self._lost is not None:
                    self._lost += 1
            self._slots.pop(self._next - _MEMORY, None)
            self._next += 1
