"""Follows a sender's message counter through losses, repeats, wrap-arounds and reboots."""

import zlib
from collections.abc import Callable
from dataclasses import replace

from drivers.source import Block

MAX_GAP_S = 600  # a longer jump is a new numbering; a real outage that long shows as silence anyway
_REMEMBERED = 1024
_IN_FLIGHT = 32  # messages that a sender may repeat after it reconnects
# Size of a counter, and the longest step across its end that is more likely a wrap than a reboot.
_WRAPS = ((1 << 8, 8), (1 << 16, 256), (1 << 32, 256))


class SequenceFollower:
    """`note(cause, detail)` hears of everything but the expected next message."""

    def __init__(self, note: Callable[[str, str], None]) -> None:
        self._note = note
        self._last: int | None = None
        self._frames = 0
        self._missed = range(0)
        self._seq_by_checksum: dict[int, int] = {}
        self._stray: tuple[int, Block] | None = None

    def admit(self, seq: int, block: Block) -> list[Block]:
        """The blocks to pass on now, with `lost` set."""
        if self._last is None:
            return [self._accept(seq, block)]
        replayed = seq in (0, 1) and self._last > _IN_FLIGHT  # a recording played again has the same samples too
        if seq != self._last + 1 and not replayed and self._seq_by_checksum.get(_checksum(block)) == seq:
            self._note("repeated", f"ignored a second copy of message {seq}")
            return []
        stray, self._stray = self._stray, None
        step = _step(self._last, seq)
        lost = (step - 1) * max(self._frames, len(block.samples))
        in_order = step > 0 and lost <= MAX_GAP_S * block.rate_hz
        if stray and not in_order and 0 <= seq - stray[0] <= 2:
            return [self._restart(*stray), *self._continue(seq, block)]
        if stray:
            self._note("repeated", f"ignored message {stray[0]}, which was out of sequence")
        if in_order:
            return self._continue(seq, block)
        if seq in self._missed:
            self._note("late", f"ignored message {seq}, which came after {self._last}")
            return []
        if block.snapshot or 0 <= seq <= 1 < self._last:  # the next snapshot may be hours away
            return [self._restart(seq, block)]
        self._stray = seq, block  # a new numbering or a one-off: the next message will tell
        return []

    def _continue(self, seq: int, block: Block) -> list[Block]:
        assert self._last is not None
        if (missed := _step(self._last, seq) - 1) > 0:
            self._note("skipped", f"{missed} message(s) before {seq} never arrived")
            self._missed = range(seq - missed, seq)
            block = replace(block, lost=missed * max(self._frames, len(block.samples)))
        return [self._accept(seq, block)]

    def _restart(self, seq: int, block: Block) -> Block:
        self._note("restarted", f"the count went from {self._last} to {seq}: the sender has restarted")
        self._missed = range(0)
        return self._accept(seq, block)

    def _accept(self, seq: int, block: Block) -> Block:
        self._last, self._frames = seq, len(block.samples)
        self._seq_by_checksum[_checksum(block)] = seq
        if len(self._seq_by_checksum) > _REMEMBERED:
            del self._seq_by_checksum[next(iter(self._seq_by_checksum))]
        return block


def _step(last: int, seq: int) -> int:
    for size, longest in _WRAPS:
        if -size // 2 <= seq < last < size and seq - last + size <= longest:
            return seq - last + size
    return seq - last


def _checksum(block: Block) -> int:
    return zlib.crc32(block.samples.data)
